/* Taking an interface over as a port, and giving it back. How it was before is written into its
 * alias, so that this outlives the agent and needs no file. */
#ifndef AGENT_NETDEV_CLAIM_H
#define AGENT_NETDEV_CLAIM_H

#include "agent/netdev/netdev.h"

/* An interface as the agent found it. */
struct claim {
    char name[IFNAMSIZ];
    char alias[NETDEV_ALIAS_SIZE];
    uint64_t mac;
    uint32_t mtu;
    unsigned flags;
    int disable_ipv6;
    int rp_filter;
};

/* Gives the claim that stands on 'netdev' and true, or the one that claim_take() would make. */
bool claim_read(const struct netdev *netdev, struct claim *claim);

/* Records 'claim', makes the kernel's own stack keep off the interface, and brings it up. */
int claim_take(const struct netdev *netdev, const struct claim *claim, struct epc_error *error);

int claim_release(const struct netdev *netdev, const struct claim *claim, struct epc_error *error);

/* Stops a second agent from using the interface for as long as the descriptor that this gives is
 * open. Otherwise gives a negative errno. */
int claim_lock(const struct netdev *netdev, const char *name, struct epc_error *error);

#endif
