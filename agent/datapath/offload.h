/* Work that a sender has left to the hardware: a checksum to finish, and a large TCP or UDP frame
 * to cut into segments. A pipeline may have put any headers in front, so nothing here parses from
 * the start of the frame: the transport header is where the checksum starts, and IP headers are
 * found by looking back from there. */
#ifndef AGENT_DATAPATH_OFFLOAD_H
#define AGENT_DATAPATH_OFFLOAD_H

#include <linux/virtio_net.h>

#include "agent/datapath/datapath.h"

#define OFFLOAD_MAX_FRAME (65536 + 1024) /* An IP packet and what may stand in front of it. */
#define OFFLOAD_MAX_SEGMENTS 2048
#define OFFLOAD_MAX_IP_HEADERS 4 /* The transport's own, and those of tunnels around it. */

#define VLAN_TAG_SIZE 4
#define ETHERTYPE_OFFSET 12

/* A frame and the work that it still needs. */
struct packet {
    struct frame frame;
    uint16_t checksum_offset; /* From frame.checksum_start, which is 0 if there is none. */
    uint16_t segment_size;    /* Bytes of payload; 0 if the frame is not to be cut. */
    uint8_t protocol;         /* IPPROTO_TCP or IPPROTO_UDP, if it is. */
};

/* Where the headers of a frame that is to be cut are. */
struct offload_layout {
    size_t ip[OFFLOAD_MAX_IP_HEADERS];      /* Innermost first. */
    bool is_tunnel[OFFLOAD_MAX_IP_HEADERS]; /* A UDP or GRE header behind it may need mending. */
    size_t n_ip;
    size_t payload;
};

typedef void offload_emit_fn(void *context, const uint8_t *data, size_t size);

/* Takes over what the kernel says about packet->frame. */
void offload_from_vnet(struct packet *packet, const struct virtio_net_hdr *vnet);

/* For a packet with a segment size. False if it is not what it claims to be. */
bool offload_find_layout(const struct packet *packet, struct offload_layout *layout);

/* Fills 'vnet' and returns true if the kernel could cut this packet itself. */
bool offload_to_vnet(const struct packet *packet, const struct offload_layout *layout,
                     struct virtio_net_hdr *vnet);

/* Finishes the checksum, if there is one, of a packet without a segment size. */
void offload_finish_checksum(struct packet *packet);

/* Does all the work, and emits the frames as they would be on a wire. Returns false, having emitted
 * nothing, if the packet cannot be cut. */
bool offload_finish(struct packet *packet, offload_emit_fn *emit, void *context);

/* Finishes 'packet' and gives each frame to the agent, as 'punt' describes. Returns their number,
 * which is 0 if the packet cannot be cut. */
size_t offload_punt(struct packet *packet, const struct punt *punt,
                    const struct datapath_config *config);

#endif
