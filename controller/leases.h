/* What the controller knows of one node's entries that have timeouts. The agent decides when they
 * expire. A lease says whether the agent has seen the latest put, and so whether its word on the
 * entry, or the entry's absence from its inventory, is about that put. This does no I/O. */
#ifndef CONTROLLER_LEASES_H
#define CONTROLLER_LEASES_H

#include <sys/queue.h>

#include "controller/changes.h"
#include "lib/entry_tag.h"
#include "pipeline/pipeline.h"

enum lease_state {
    LEASE_UNSENT,
    LEASE_SENT,
    LEASE_CONFIRMED,
    LEASE_REFUSED,
};

struct lease {
    struct entry_tag tag;
    TAILQ_ENTRY(lease) in_flight; /* In the first two states. */
    enum lease_state state;
    uint64_t batch;    /* That it was sent in. */
    uint64_t hard_end; /* UINT64_MAX if it has no hard timeout. */
    bool is_held;      /* Scratch, for going through an inventory. */
};

struct leases {
    struct hmap by_entry;
    TAILQ_HEAD(lease_list, lease) in_flight; /* Oldest first. */
};

void leases_init(struct leases *leases);
void leases_destroy(struct leases *leases);

/* NULL if the entry has no timeouts. */
struct lease *leases_find(const struct leases *leases, const Pb__Entry *entry);

/* The entry, with or without timeouts, has been put; or has been removed. */
void leases_start(struct leases *leases, const Pb__Entry *entry, uint64_t now);
void leases_end(struct leases *leases, const Pb__Entry *entry);

/* The entry is to be sent again. This cuts its hard timeout to what is left. */
void leases_resend(struct leases *leases, Pb__Entry *entry, uint64_t now);

/* Follows a change of pipeline, and adds to 'changes' the puts that have not been sent yet. */
void leases_adopt(struct leases *leases, const struct pipeline *pipeline, struct changes *changes,
                  uint64_t now);

/* All puts so far are in batches up to this one. */
void leases_sent(struct leases *leases, uint64_t batch);
void leases_answered(struct leases *leases, uint64_t batch, bool accepted);

#endif
