/* The daemon behind epc-agent and epc-host. A host is a switch with one more port, which leads to
 * its own programs. Everything runs on one thread. */
#ifndef AGENT_AGENT_H
#define AGENT_AGENT_H

#include "agent/forwarder.h"
#include "agent/options.h"

struct agent {
    const struct agent_options *options;
    struct event_base *events;
    struct forwarder forwarder;
    struct ports *ports;
    struct neighbours *neighbours;
    struct held *held;
    struct tiers *tiers;
    struct atlas *atlas; /* NULL until the controller sends one. */
    struct own_question *own_questions;
    size_t n_own_questions;
    struct event *own_answers;
    struct connection *connection;
};

/* 'agent' has its options and events, and is otherwise zeroed. Stop it also if this fails. */
int agent_start(struct agent *agent, struct epc_error *error);
void agent_stop(struct agent *agent);

/* The whole of either program. Gives its exit status. */
int agent_main(bool is_host, int argc, char **argv);

#endif
