/* An OpenFlow switch that has a node. It outlasts its connections, and goes with the node. */
#ifndef CONTROLLER_OPENFLOW_SWITCH_H
#define CONTROLLER_OPENFLOW_SWITCH_H

#include "controller/openflow/server.h"

#define OF_NONCE_SIZE 16
#define OF_MAX_REQUESTS 16384 /* Open ones, of one switch. */
#define OF_REQUEST_MS 30000   /* For an answer, after which the connection is closed. */

/* A probe leaves the port, and where it is heard a second one is sent back. */
struct of_probe {
    enum {
        OF_PROBE_NONE,
        OF_PROBE_OUT,
        OF_PROBE_BACK
    } leg;
    uint8_t nonce[OF_NONCE_SIZE];
    uint64_t far_dpid; /* Where it turned round. */
    uint32_t far_number;
    unsigned n_unanswered;
};

struct of_port_state {
    uint64_t mac; /* Of its own interface. */
    bool is_gone;
    bool is_new;                 /* Not probed since it came up, or since the switch connected. */
    uint64_t undecided_until_ms; /* While it may yet turn out to lead to a switch. */
    unsigned n_retries;
    struct of_held_packet **held; /* What has come in meanwhile. */
    size_t n_held;
    uint64_t spent; /* Thousandths of packet-ins, which the rate pays back. */
    uint64_t spent_at_ms;
    uint64_t next_notice_ms;
    uint64_t next_warning_ms;
    struct of_probe probe;
};

struct of_switch {
    struct openflow *server;
    TAILQ_ENTRY(of_switch) in_server;
    struct node *node;
    struct of_connection *connection; /* NULL while it is away. */
    uint64_t since_ms;                /* When it came or went. */
    struct of_tables tables;

    TAILQ_HEAD(, of_request) requests;
    size_t n_requests;
    size_t n_confirming; /* Barriers behind changes that are to last. */
    bool needs_barrier;

    /* An echo follows each round of probes, and its reply shows that they have left. */
    uint32_t round_xid; /* 0 once it is answered. */
    uint64_t round_sent_ms;

    struct event *confirm;
    struct event *decide;
    struct event *tick;
    struct of_port_state ports[EPC_MAX_PORTS + 1]; /* By index. */
};

/* Takes over 'connection' and 'inventory', and sorts 'ports'. */
void of_switch_connect(struct openflow *server, struct node *node, struct of_connection *connection,
                       struct of_port *ports, size_t n_ports, struct of_inventory *inventory);
void of_switch_destroy(struct of_switch *sw);

/* ports.c: which ports there are, what each leads to, and what may come in by it. */

/* Takes the ports of a switch that has just connected. */
void of_ports_reset(struct of_switch *sw, struct of_port *ports, size_t n_ports);
void of_ports_update(struct of_switch *sw, const struct of_port *port, bool is_gone);
void of_ports_receive(struct of_switch *sw, const struct of_packet_in *packet);

/* Starts the wait of the ports that are new, once probes can come back. */
void of_ports_examine(struct of_switch *sw);

/* For the timer 'decide': those that have waited long enough lead to hosts. */
void of_ports_decide(struct of_switch *sw);
void of_ports_drop_held(struct of_switch *sw);

/* links.c: finds and watches links. */

void of_links_catch_probes(struct of_switch *sw);
void of_links_probe(const struct epc_port *port);
void of_links_probe_unlinked(struct openflow *server);

/* Once in each period: probes all ports, and removes the links that have gone silent. */
void of_links_watch(struct of_switch *sw);
bool of_links_is_probe(struct of_bytes frame);

/* Says whether the frame was a probe that is under way. */
bool of_links_hear(struct openflow *server, const struct epc_port *port, struct of_bytes frame);

/* requests.c: questions and their answers. */

/* Takes any message that may be an answer. */
int of_requests_receive(struct of_switch *sw, struct of_message *message, struct epc_error *error);
bool of_requests_are_overdue(const struct of_switch *sw);

/* The connection has gone. */
void of_requests_abandon(struct of_switch *sw);

#endif
