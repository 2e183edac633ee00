/* The way out of the user data plane. It gathers short frames so that one system call sends many,
 * decides how an offloaded frame leaves, and counts each frame once: as sent or as dropped. */
#ifndef AGENT_DATAPATH_USER_OUTBOX_H
#define AGENT_DATAPATH_USER_OUTBOX_H

#include "agent/datapath/user/xdp.h"

struct outbox;

/* Where a frame goes. 'fd' is a packet socket that expects a virtio_net_hdr. */
struct egress {
    int fd;
    struct xdp_queue *xdp; /* If not NULL, it takes the frames that wait. */
    const struct datapath_link *link;
    struct port_counters *counters;
};

/* 'drops' is indexed by drop reason, and must outlive the outbox. */
struct outbox *outbox_create(uint64_t *drops);
void outbox_destroy(struct outbox *outbox);

/* Sends 'packet', at the latest in the next outbox_flush(). May finish its checksum in place. */
void outbox_put(struct outbox *outbox, const struct egress *egress, struct packet *packet);
void outbox_flush(struct outbox *outbox);

/* Sends a finished frame at once, ahead of any that wait. A failure is returned, not counted. */
int outbox_send_now(const struct egress *egress, const uint8_t *data, size_t size);

#endif
