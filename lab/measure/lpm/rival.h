/* A prefix table under measurement. */
#ifndef LAB_MEASURE_LPM_RIVAL_H
#define LAB_MEASURE_LPM_RIVAL_H

#include "lab/measure/lpm/tables.h"

/* The same keys in the form that each rival asks for. */
struct keys {
    size_t count;
    unsigned words;
    uint32_t *host;    /* As CPL and rte_fib take them. */
    uint32_t *network; /* As rte_fib6 does. */
};

/* Written on the command line as KIND:PATH:NUMBER. */
struct rival {
    const char *name;
    const struct rival_class *class;
    const char *path;
    unsigned number; /* CPL's fir_len, where 0 lets it choose, or DPDK's next-hop bytes. */
    void *table;
    double
        started; /* When it began to make its table. create() may leave out the harness's work. */
    bool incomplete; /* It has refused to take a route back. */
};

struct rival_class {
    const char *kind;

    /* These return false if this machine lacks the path, or if the routes do not fit. */
    bool (*create)(struct rival *rival, const struct route_list *list);
    bool (*load)(struct rival *rival, const struct route_list *list);
    bool (*insert)(struct rival *rival, const struct cpl_route *route);
    void (*remove)(struct rival *rival, const struct cpl_route *route);

    /* Looks all keys up, 'burst' at a time. Keeps the answers only if 'values' is given. */
    void (*bursts)(const struct rival *rival, const struct keys *keys, size_t burst,
                   uint32_t *values);

    /* Looks up 'count' keys, each chosen by the answer before it: 'zero' hides that it is simply
     * the next. */
    void (*chain)(const struct rival *rival, const struct keys *keys, size_t count, uint32_t zero);

    /* Calls report() for its sizes. */
    void (*describe)(const struct rival *rival);
};

enum {
    MAX_BURST = 256
};

extern const struct rival_class rival_cpl, rival_plain;

/* Only the benchmark links it, so that the lab needs no DPDK. */
extern const struct rival_class rival_dpdk __attribute__((weak));

/* The thread's own time, so that a turn that another process takes is charged to nobody. */
double now(void);
void report(const struct rival *rival, const char *what, double value);

#endif
