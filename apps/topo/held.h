/* What has been reported of a port, and a place for it while no such port is known. */
#ifndef APPS_TOPO_HELD_H
#define APPS_TOPO_HELD_H

#include <epc/discovery.h>

#define HELD_MAX 262144

struct evidence {
    struct epc_discovery_end end;
    uint32_t version; /* Of its own latest record, or 0. */
    bool silent;
    struct epc_discovery_end names;    /* By that record. */
    struct epc_discovery_end named_by; /* The latest port whose record names this one. */
};

/* A zeroed one is empty. */
struct held {
    void *trees[2]; /* What has come since the last held_age(), and before it. */
    size_t counts[2];
};

/* Gives the evidence on 'end' to be filled in, or NULL if there is no room. */
struct evidence *held_get(struct held *held, const struct epc_discovery_end *end);

/* Takes out the evidence on 'end', which is blank if there is none. */
struct evidence held_take(struct held *held, const struct epc_discovery_end *end);

/* Drops what has not been touched since the call before. Two calls free everything. */
void held_age(struct held *held);

#endif
