/* A node's copy of the controller's intent, kept equal to what its data plane runs. */
#ifndef AGENT_FORWARDER_H
#define AGENT_FORWARDER_H

#include "agent/datapath/datapath.h"
#include "proto/channel.pb-c.h"

struct drop_count {
    char *reason;
    uint64_t count;
};

struct drop_counts {
    struct drop_count *counts;
    size_t n_counts;
};

struct forwarder {
    struct datapath *datapath;
    struct pipeline *pipeline; /* NULL until the controller sends a program. */
    struct node_record node;
    struct drop_counts drops; /* By the agent itself, and under earlier programs. */
};

/* Closes the data plane. */
void forwarder_destroy(struct forwarder *forwarder);

/* Applies the parts of one batch, all or nothing. A host's settings are left to the caller. */
int forwarder_apply(struct forwarder *forwarder, Pb__Batch *const *parts, size_t n_parts,
                    struct epc_error *error);

/* NULL if there is no such table. */
struct table *forwarder_find_table(const struct forwarder *forwarder, const char *name);

void forwarder_count_drops(struct forwarder *forwarder, const char *reason, uint64_t count);

/* Gives the data plane's counters, and all drops since the agent started. */
void forwarder_read_counters(const struct forwarder *forwarder, struct datapath_counters *counters,
                             struct drop_counts *drops);
void drop_counts_destroy(struct drop_counts *drops);

#endif
