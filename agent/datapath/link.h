/* What both data planes must decide alike about a port. */
#ifndef AGENT_DATAPATH_LINK_H
#define AGENT_DATAPATH_LINK_H

#include <linux/if_ether.h>

#include "agent/datapath/offload.h"

/* The longest untagged frame that the link takes. */
static inline size_t link_max_frame(const struct datapath_link *link)
{
    return MIN((size_t)link->mtu + ETH_HLEN, DATAPATH_MAX_FRAME);
}

/* Whether it takes 'size' bytes that start like 'data'. As in Linux, an 802.1Q tag is free. */
static inline bool link_takes(const struct datapath_link *link, const uint8_t *data, size_t size)
{
    bool tagged = (data[ETHERTYPE_OFFSET] << 8 | data[ETHERTYPE_OFFSET + 1]) == ETH_P_8021Q;

    return size <= DATAPATH_MAX_FRAME &&
           size <= link_max_frame(link) + (tagged ? VLAN_TAG_SIZE : 0);
}

/* Checks the arguments of send() and inject(). */
static inline int link_check_frame(const struct node_record *node, uint8_t port, size_t size)
{
    if (!node->ports[port].exists)
        return -ENODEV;
    return size < ETH_HLEN || size > DATAPATH_MAX_FRAME ? -EMSGSIZE : 0;
}

#endif
