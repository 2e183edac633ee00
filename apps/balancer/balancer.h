/* Moves heavy flows off busy links. docs/balancer.md has the rules. */
#ifndef APPS_BALANCER_BALANCER_H
#define APPS_BALANCER_BALANCER_H

#include <epc/epc.h>

/* All rates are in bits a second. */
struct meter {
    uint64_t bytes;
    double rate;
    double placed;       /* Of a link: the part of 'rate' that moved flows account for, */
    uint64_t settles_in; /* and the first period in which 'rate' shows the last move. */
};

struct flow {
    uint64_t to; /* A host's id. */
    struct epc_flow key;
    struct meter meter;
    unsigned n_crowded; /* Periods on end in which it had a better path, */
    unsigned n_light;   /* and in which it sent little. */
    uint64_t moved_in;  /* The period, or 0 while it is on its pair's paths. */
    struct epc_path path;
};

/* What is known of one node: a switch's ports, or a host's flows. */
struct watch {
    bool is_asked;
    uint64_t read_ms;    /* 0 before the first answer. */
    struct meter *ports; /* By index, of what they send; or NULL. */
    size_t n_ports;
    struct flow *flows; /* In the order of their keys. */
    size_t n_flows;
};

struct balancer {
    struct epc_app *app;
    uint64_t period_ms;
    double busy;
    double heavy;
    struct epc_timer *timer;
    uint64_t period;
    struct watch *watches; /* By slot. */
    size_t n_watches;
    uint64_t n_moves;
    uint64_t n_returns;
};

/* watch.c */

/* Valid until a call for a node that has never had one. */
struct watch *watch_of(struct balancer *balancer, const struct epc_node *node);
void watch_poll(struct balancer *balancer);
void watch_clear(struct watch *watch);

/* moves.c */
void moves_decide(struct balancer *balancer);
void moves_undo(struct balancer *balancer, const struct epc_node *host, struct flow *flow);

#endif
