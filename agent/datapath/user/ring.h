/* A packet socket on one interface, with a receive ring.
 *
 * The ring's slots are small, so that a node with many ports needs little memory. A frame that does
 * not fit one still takes a slot, which keeps the order, and waits whole in the socket's queue. */
#ifndef AGENT_DATAPATH_USER_RING_H
#define AGENT_DATAPATH_USER_RING_H

#include "agent/datapath/offload.h"

#define RING_HEADROOM (PROGRAM_MAX_GROWTH + 64) /* Also for a VLAN tag; keeps the alignment. */
#define RING_BUFFER_SIZE (RING_HEADROOM + OFFLOAD_MAX_FRAME)

struct ring {
    int fd; /* Frames sent on it start with a virtio_net_hdr. */
    uint8_t *slots;
    unsigned next;
};

enum ring_result {
    RING_EMPTY,
    RING_FRAME,
    RING_TOO_LONG, /* Of this frame and the next kind, only the size is known. */
    RING_LOST,     /* The socket's queue was full. */
};

int ring_open(struct ring *ring, int ifindex, struct epc_error *error);
void ring_close(struct ring *ring);

/* Copies the next frame into 'buffer', with its outer VLAN tag in place. */
enum ring_result ring_receive(struct ring *ring, uint8_t buffer[RING_BUFFER_SIZE],
                              struct packet *packet);

/* An interface that goes down leaves an error, which keeps the socket readable until cleared. */
void ring_clear_error(struct ring *ring);

/* Frames that found the ring full since the last call. */
uint32_t ring_take_drops(struct ring *ring);

#endif
