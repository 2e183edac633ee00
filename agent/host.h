/* The interface that a host's programs use, while the agent runs: its addresses go to the
 * controller, and its MTU and offloads are the controller's to set. */
#ifndef AGENT_HOST_H
#define AGENT_HOST_H

#include "agent/datapath/datapath.h"
#include "agent/netdev/netdev.h"
#include "agent/options.h"
#include "lib/channel.h"

struct host *host_create(const struct netdev *upper, uint32_t wanted_mtu,
                         const struct datapath_class *class);
/* One that has no interface, and so only remembers its settings. */
struct host *host_simulate(const struct simulated_machine *machine);
void host_destroy(struct host *host);

int host_ifindex(const struct host *host);
uint64_t host_mac(const struct host *host);

/* Reads the addresses again, and says whether they have changed. */
bool host_refresh(struct host *host);

/* Both stay the host's. */
Pb__HostStatus *host_status(struct host *host);
Pb__HostSettings *host_settings(struct host *host);

/* Warns of what the kernel refuses, and of an MTU below the wanted one. */
void host_configure(struct host *host, const Pb__HostSettings *settings);

#endif
