/* The interface that a host's programs use. It is one end of a veth, and takes the name, MAC
 * address, IP addresses and routes of the real interface, the wire, so that programs notice
 * nothing. The wire becomes epcw<ifindex>. The veth's other end, epcl<ifindex>, is the local port.
 */
#ifndef AGENT_NETDEV_UPPER_H
#define AGENT_NETDEV_UPPER_H

#include "agent/netdev/claim.h"

/* Finds the interface that a user means by 'name': the wire, even if it has been renamed. */
int upper_find_wire(const char *name, struct netdev *wire);

/* Takes 'wire' over and sets up the veth, or adopts an earlier process's. */
int upper_create(const struct netdev *wire, const struct claim *claim, struct netdev *upper,
                 struct netdev *local, struct epc_error *error);

/* Gives everything back to 'wire', and releases it. Does only the latter if it has no veth. */
int upper_remove(const struct netdev *wire, const struct claim *claim, struct epc_error *error);

#endif
