/* A network on a fake clock, whose agents run the real trust and discovery code. Each cable and
 * each channel to the controller keeps its order and has its own delay. */
#ifndef TESTS_UNIT_DISCOVERY_NET_H
#define TESTS_UNIT_DISCOVERY_NET_H

#include "agent/discovery/trust.h"

#define NET_MAX_NODES 560
#define NET_MAX_CABLES 1024

enum net_cable_state {
    CABLE_UP,
    CABLE_CUT,
    CABLE_BLACKHOLE,
    CABLE_DEAF_0, /* That end receives nothing. */
    CABLE_DEAF_1,
};

/* Delivers in order, after 1 to 2 times its delay. */
struct net_pipe {
    uint64_t delay_us;
    uint64_t last_us;
};

struct net_cable {
    struct net_node *nodes[2];
    uint8_t ports[2];
    enum net_cable_state state;
    unsigned loss[2];  /* Percent, of what that end sends. */
    bool is_loaded[2]; /* Other traffic fills the queue of that end. */
    struct net_pipe pipes[2];
};

struct net_port {
    struct net_cable *cable;
    unsigned side;
    uint32_t generation;
    bool changed;
};

struct net_node {
    unsigned index;
    bool is_host;
    uint64_t id;
    unsigned n_ports;
    struct net_port ports[EPC_MAX_PORTS + 1];

    struct trust *trust; /* Both are NULL while no agent runs. */
    struct discovery *discovery;
    uint64_t wake_us;
    uint64_t stalled_until_us;

    unsigned connection; /* Different for each, and 0 without one. */
    struct net_pipe up;
    struct net_pipe down;
    unsigned reports;
};

struct net {
    uint64_t seed;
    uint64_t now_us;
    struct net_node nodes[NET_MAX_NODES];
    unsigned n_nodes;
    struct net_cable cables[NET_MAX_CABLES];
    unsigned n_cables;
    uint64_t probe_frames; /* Put on a cable, whether or not they arrive. */
};

extern struct net net;

/* Stops all agents and leaves an empty network. */
void net_reset(uint64_t seed);
struct net_node *net_add_node(bool is_host);
struct net_cable *net_add_cable(struct net_node *a, struct net_node *b);
void net_set_cable(struct net_cable *cable, enum net_cable_state state);

void net_start_agent(struct net_node *node, uint64_t delay_ms);
void net_kill_agent(struct net_node *node);
void net_connect(struct net_node *node, uint64_t delay_ms);
void net_disconnect(struct net_node *node);

/* Handles the next event if it is due by then. Otherwise it sets the clock and gives false. */
bool net_step(uint64_t limit_us);

/* The sum over the running agents. */
struct discovery_counters net_counters(void);

/* For the controller, which the test supplies. */
void net_send_key(struct net_node *node, uint8_t key_byte);
void net_send_message(struct net_node *node, const void *data, size_t size);
void net_wake_controller(uint64_t at_us);

void fake_controller_join(struct net_node *node);
void fake_controller_disconnect(struct net_node *node);
void fake_controller_port(struct net_node *node, uint8_t index, bool up, uint32_t generation);
void fake_controller_message(struct net_node *node, const uint8_t *data, size_t size);
void fake_controller_wake(void);

#endif
