/* A node's ports: takes their interfaces over, follows their state, and passes each change on to
 * the data plane, the neighbour and the controller. */
#ifndef AGENT_PORTS_H
#define AGENT_PORTS_H

#include "agent/agent.h"
#include "agent/discovery/trust.h"

/* Also fills in the forwarder's node record. On failure the interfaces are as they were. */
int ports_create(struct agent *agent, const struct datapath_class *class, struct ports **ports,
                 struct epc_error *error);

/* Leaves the interfaces as they are, so that a kernel data plane goes on forwarding. */
void ports_destroy(struct ports *ports);

/* Puts back the interfaces that no earlier process had taken, after a start that failed. */
void ports_give_back_new(struct ports *ports);

/* Puts back the interfaces that 'options' names, with no agent running on them. */
int ports_detach(const struct agent_options *options, struct epc_error *error);

const struct datapath_link *ports_links(const struct ports *ports);

/* Reads the state of every interface. The data plane and the neighbours must exist. */
void ports_refresh(struct ports *ports);
void ports_refresh_one(struct ports *ports, uint8_t index);

/* Whether the carrier has changed since the last refresh. Linux can take a second to say so. */
bool ports_has_bounced(const struct ports *ports, uint8_t index);

void ports_set_trust(struct ports *ports, uint8_t index, const struct trust_result *result);

/* Borrows from 'ports'. */
void ports_describe(const struct ports *ports, uint8_t index, Pb__PortStatus *status);

/* NULL on a switch. */
struct host *ports_host(const struct ports *ports);

/* Before the first refresh: goes on trusting the neighbours that an earlier agent did, if its data
 * plane is running and their links have stayed up. */
void ports_adopt(struct ports *ports);

/* After a batch, which may have changed where ports flood. */
void ports_save(struct ports *ports);

#endif
