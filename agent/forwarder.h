/* A node's copy of the controller's intent, kept equal to what its data plane runs. */
#ifndef AGENT_FORWARDER_H
#define AGENT_FORWARDER_H

#include "agent/datapath/datapath.h"
#include "agent/deadlines.h"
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
    struct program_shelf *shelf; /* NULL outside the simulator. */
    struct datapath *datapath;
    struct pipeline *pipeline; /* NULL until the controller sends a program. */
    struct node_record node;
    struct drop_counts drops; /* By the agent itself, and under earlier programs. */
    uint64_t n_punts_dropped; /* The agent's own drops: of frames that were punted, */
    uint64_t n_made_dropped;  /* and of those that the data plane never took. */
    uint64_t n_punts_made;    /* By the part of a pipeline that the agent runs. */
    struct deadlines deadlines;
    struct prepared *prepared; /* A batch that waits to be committed, or NULL. */
};

/* Closes the data plane. */
void forwarder_destroy(struct forwarder *forwarder);

/* Carries out the parts of one batch, all or nothing, as its step says. A host's settings are left
 * to the caller. */
int forwarder_apply(struct forwarder *forwarder, Pb__Batch *const *parts, size_t n_parts,
                    uint64_t now, struct epc_error *error);

/* Gives up the prepared batch, if there is one. */
void forwarder_abandon(struct forwarder *forwarder);

#define FORWARDER_MAX_REVIEWS 2048 /* Entries that one forwarder_expire() looks at. */

/* 'expired' is valid only during the call. */
typedef void forwarder_expired_fn(void *context, const Pb__ExpiredEntry *expired);

/* Removes entries whose time is up, unless a batch is prepared. Returns when to call it again, or
 * DEADLINE_NEVER; also call it after a batch. */
uint64_t forwarder_expire(struct forwarder *forwarder, uint64_t now, forwarder_expired_fn *report,
                          void *context);

/* NULL if there is no such table. */
struct table *forwarder_find_table(const struct forwarder *forwarder, const char *name);

/* The agent drops frames that were punted to it. */
void forwarder_drop_punted(struct forwarder *forwarder, const char *reason, uint64_t count);

/* A frame of the agent's or the controller's does not get as far as the data plane. */
void forwarder_drop_made(struct forwarder *forwarder, const char *reason);

/* A number that changes whenever the port receives a frame. */
uint64_t forwarder_count_received(struct forwarder *forwarder, uint8_t port);

/* Gives the data plane's counters, corrected for the agent's own drops, and all drops since the
 * agent started. */
void forwarder_read_counters(const struct forwarder *forwarder, struct datapath_counters *counters,
                             struct drop_counts *drops);
void drop_counts_destroy(struct drop_counts *drops);

#endif
