/* AF_XDP on one interface: a program that hands it every frame, and a socket for each queue.
 *
 * A frame comes with nothing but its bytes, so it must be as it would be on a wire: its checksum
 * finished, its VLAN tag in place, and no longer than the MTU. The program ends with the process.
 */
#ifndef AGENT_DATAPATH_USER_XDP_H
#define AGENT_DATAPATH_USER_XDP_H

#include <sys/socket.h>

#include "agent/datapath/user/ring.h"
#include "agent/netdev/netdev.h"

struct xdp_port {
    struct netdev netdev;
    unsigned n_queues;
    int sockets; /* A BPF map. */
    int link;
};

int xdp_port_open(struct xdp_port *port, int ifindex, struct epc_error *error);
void xdp_port_close(struct xdp_port *port);

/* One thread uses it at a time. */
struct xdp_queue;

int xdp_queue_open(const struct xdp_port *port, unsigned number, struct xdp_queue **queue,
                   struct epc_error *error);
void xdp_queue_close(struct xdp_queue *queue);
int xdp_queue_fd(const struct xdp_queue *queue);

/* As ring_receive() and ring_take_drops(). */
enum ring_result xdp_receive(struct xdp_queue *queue, uint8_t buffer[RING_BUFFER_SIZE],
                             struct packet *packet);
uint32_t xdp_take_drops(struct xdp_queue *queue);

/* As sendmmsg(). Each message is one piece, whose virtio_net_hdr is left out. */
int xdp_send(struct xdp_queue *queue, const struct mmsghdr *messages, unsigned count);

#endif
