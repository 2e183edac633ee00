/* What an interface does with frames that are larger than its MTU. */
#ifndef AGENT_NETDEV_OFFLOADS_H
#define AGENT_NETDEV_OFFLOADS_H

#include "agent/netdev/netdev.h"

/* Whether an offloaded frame of an unknown ethertype leaves 'netdev' whole. Anything else would try
 * to segment it, which the kernel cannot, and drop it. */
bool offloads_pass_through(const struct netdev *netdev);

enum offload_level {
    OFFLOAD_NONE,  /* Its kernel segments frames and finishes their checksums. */
    OFFLOAD_PLAIN, /* Only what a virtio header describes on every kernel: TCP and checksums. */
    OFFLOAD_ALL,
};

/* Chooses what a veth's kernel may leave undone in the frames that it sends. */
int offloads_set(const struct netdev *netdev, enum offload_level level);

#endif
