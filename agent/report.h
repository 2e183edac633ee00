/* The long messages in which an agent describes itself to the controller. */
#ifndef AGENT_REPORT_H
#define AGENT_REPORT_H

#include "agent/agent.h"
#include "lib/channel.h"

void report_hello(const struct agent *agent, uint64_t instance, struct channel *channel);
void report_inventory(const struct agent *agent, struct channel *channel);
void report_counters(const struct agent *agent, const Pb__CountersRequest *request,
                     struct channel *channel);

#endif
