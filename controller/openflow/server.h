/* What the parts of the OpenFlow server share.
 *
 * server.c accepts a connection, handshake.c finds out who it is and what it holds, and switch.c
 * serves it from then on, with ports.c, links.c and requests.c. calls.c is <epc/openflow.h>. */
#ifndef CONTROLLER_OPENFLOW_SERVER_H
#define CONTROLLER_OPENFLOW_SERVER_H

#include "controller/controller.h"
#include "controller/openflow/connection.h"
#include "controller/openflow/openflow.h"
#include "controller/openflow/tables.h"

struct of_client {
    const struct epc_app *app;
    struct epc_of_handlers handlers;
    void *context;
};

struct openflow {
    struct epc_app app; /* Owns the settings, and the flow that catches probes. */
    bool discovers;
    uint64_t packet_in_rate;
    uint64_t flows_per_port;
    uint64_t probe_ms;
    uint64_t keep_ms;

    struct of_client *clients;
    size_t n_clients;
    struct of_listener *listeners;
    size_t n_listeners;
    TAILQ_HEAD(, of_handshake) handshakes;
    size_t n_handshakes;
    TAILQ_HEAD(, of_switch) switches;
    struct event *probe_unlinked;

    struct epc_error last_warning;
    uint64_t warnings_since_ms;
    unsigned n_warnings;

    struct of_message_counts counts;
    uint64_t first_probe_ms;
    uint64_t last_link_ms; /* When a probe last found a new one. */
    uint64_t n_probes_sent;
    uint64_t n_probes_received;
    uint64_t n_bad_probes;
    uint64_t n_limited;
    uint64_t n_dropped;
};

/* Leaves out repeats, and what is too much: a switch can cause warnings without end. */
void of_warn(struct openflow *server, const char *format, ...) EPC_PRINTF(2, 3);

/* The app's handlers, or none. */
struct of_client of_find_client(const struct openflow *server, const struct epc_app *app);

/* Takes over 'connection'. 'origin' is for messages. */
void of_handshake_start(struct openflow *server, struct of_connection *connection,
                        const char *origin);
void of_handshake_destroy(struct of_handshake *handshake);

#endif
