/* A packet socket on one interface, with a receive ring.
 *
 * The ring's slots are small, so that a node with many ports needs little memory. A frame that does
 * not fit one still takes a slot, which keeps the order, and waits whole in the socket's queue. */
#ifndef AGENT_DATAPATH_USER_RING_H
#define AGENT_DATAPATH_USER_RING_H

#include "agent/datapath/offload.h"

#define RING_HEADROOM (PROGRAM_MAX_GROWTH + 64) /* Also for a VLAN tag; keeps the alignment. */
#define RING_BUFFER_SIZE (RING_HEADROOM + OFFLOAD_MAX_FRAME)
#define RING_USUAL_SLOTS 512

struct ring {
    int fd; /* Frames sent on it start with a virtio_net_hdr. */
    uint8_t *slots;
    unsigned n_slots; /* A power of two. */
    unsigned next;
};

enum ring_result {
    RING_EMPTY,
    RING_FRAME,
    RING_TOO_LONG, /* Of this frame and the next kind, only the size is known. */
    RING_LOST,     /* The socket's queue was full. */
};

/* With no slots, the socket only sends. */
int ring_open(struct ring *ring, int ifindex, unsigned n_slots, struct epc_error *error);
void ring_close(struct ring *ring);

/* Shares an interface's flows among rings. '*group' is negative for the first of them. */
int ring_join(struct ring *ring, int *group, struct epc_error *error);

/* Copies the next frame into 'buffer', with its outer VLAN tag in place. */
enum ring_result ring_receive(struct ring *ring, uint8_t buffer[RING_BUFFER_SIZE],
                              struct packet *packet);

/* Frames that found the ring full since the last call. */
uint32_t ring_take_drops(struct ring *ring);

/* Only the machine's root may exceed net.core.rmem_max and wmem_max. Others get that much. */
void socket_enlarge_queues(int fd, int bytes);

/* An interface that goes down leaves an error, which keeps a socket readable until cleared. */
void socket_clear_error(int fd);

#endif
