/* The simulator: real agents in one process, with wires in memory in place of the kernel's
 * interfaces. Time is real, and each agent has its own channel to the controller. */
#ifndef LAB_SIM_SIM_H
#define LAB_SIM_SIM_H

#include <jansson.h>
#include <sys/queue.h>

#include "agent/agent.h"

#define SIM_MTU 1500
#define SIM_MAX_WAITING_FRAMES (1 << 20) /* On all wires together. More are dropped. */

struct wire_end {
    struct sim_node *peer; /* NULL if no wire is plugged in. */
    uint8_t peer_port;
    bool swallows;
};

struct sim_node {
    struct sim *sim;
    struct agent agent; /* Zeroed while it is not running. */
    struct agent_options options;
    struct simulated_machine machine;
    bool *carriers; /* By port index, as is the next. */
    struct wire_end *ends;
};

struct sim {
    struct event_base *events;
    struct sim_node *nodes;
    size_t n_nodes;
    struct program_shelf shelf;

    struct interpreter *interpreter;
    STAILQ_HEAD(, transit) frames;
    size_t n_frames;
    struct event *delivery;
    uint64_t host_changed_ns; /* When an entry of any host last changed. */

    struct pings *pings; /* NULL unless some are under way. */
};

/* main.c */

/* The node whose number is at that place of a command's array. */
struct sim_node *sim_node_at(const struct sim *sim, const json_t *array, size_t index);

/* wires.c */

void wires_init(struct sim *sim);
void wires_destroy(struct sim *sim);

/* Queues a frame for a node's pipeline. 'is_received' counts it at the port. */
bool wires_hand_to(struct sim_node *node, uint8_t port, const uint8_t *data, size_t size,
                   bool is_received);

/* Out of a port: onto its wire, or up to the host's own stack. */
bool wires_send(struct sim_node *node, uint8_t port, const uint8_t *data, size_t size);

/* datapath.c: the user data plane's interpreter, on those wires. */

extern const struct datapath_class datapath_simulated;

/* 'frame' has room in front, as the interpreter needs it. */
void simulated_run(struct sim_node *node, uint8_t port, struct frame *frame, bool is_received);

/* pings.c: as much of a host as ping needs. */

void stack_receive(struct sim_node *host, const uint8_t *data, size_t size);

/* Sends one echo for each [source, target] of node numbers, and then calls 'done' with how many
 * replies each had. */
typedef void pings_done_fn(struct sim *sim, json_t *counts);
void pings_start(struct sim *sim, const json_t *pairs, pings_done_fn *done);
void pings_destroy(struct pings *pings); /* Takes NULL too. */

#endif
