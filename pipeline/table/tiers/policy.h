/* Decides which entries of a tiered table stay in the fast tier, which in the switch's RAM, and
 * which only on the server. An entry is in one tier at a time. The caller owns the items, and
 * carries out the moves that it is told of. No I/O, no clock; one thread uses a policy. */
#ifndef PIPELINE_TABLE_TIERS_POLICY_H
#define PIPELINE_TABLE_TIERS_POLICY_H

#include <sys/queue.h>

#include "lib/util.h"

enum tier {
    TIER_SERVER, /* Not in the switch. */
    TIER_RAM,
    TIER_FAST,
};

/* Part of the caller's entry. Zeroed, but for 'hash', before it is offered. */
struct tier_item {
    uint64_t hash; /* The same whenever that entry comes back. */
    enum tier tier;

    /* The rest is the policy's own. */
    bool was_hit;
    union {
        TAILQ_ENTRY(tier_item) in_queue;
        struct {
            double rank;
            uint64_t serial; /* Of two items of one rank, the one ranked earlier is the lower. */
            uint32_t positions[2];
        };
    };
};

struct tier_counters {
    uint64_t fast_hits;
    uint64_t ram_hits;
    uint64_t misses;
    uint64_t swaps; /* From RAM to the fast tier. */
    uint64_t moves; /* From the server to the switch. */
};

/* For on_move(). */
static inline void tier_count_move(struct tier_counters *counters, const struct tier_item *item,
                                   enum tier from)
{
    counters->moves += from == TIER_SERVER;
    counters->swaps += from == TIER_RAM && item->tier == TIER_FAST;
}

struct tier_policy_config {
    const char *name;   /* One of tier_policy_names; NULL for the default. */
    uint32_t fast_size; /* At least 1. */
    uint32_t ram_size;  /* May be 0. */
    uint64_t seed;
    /* 'item' has gone from 'from' to item->tier. Room is made first, so the fast tier never holds
     * more than its size; in a swap, RAM holds one more for a moment. An item that has gone to the
     * server is no longer the policy's, and may be freed here. It may not call the policy. */
    void (*on_move)(void *context, struct tier_item *item, enum tier from);
    /* The policy would like any entry from the server, through tier_policy_prefetch(), at some
     * later time. A wish that is not met is made again. It may not call the policy, and may be
     * NULL. */
    void (*on_want)(void *context);
    void *context;
};

/* "default", "none", "aging", "counter", "lru", then NULL. */
extern const char *const tier_policy_names[];

/* Returns NULL if no policy has that name. */
struct tier_policy *tier_policy_create(const struct tier_policy_config *config);
/* Leaves the items alone. */
void tier_policy_destroy(struct tier_policy *policy);

/* 'count' frames have hit an item in the switch. Hits on the fast tier may be told late, from
 * counters. A round of those should have no other call in its midst. */
void tier_policy_hit(struct tier_policy *policy, struct tier_item *item, uint64_t count);

/* A frame has missed, and the server has answered with 'item'. If its tier is TIER_SERVER
 * afterwards, the policy has declined it, and on_move() has not been called for it. */
void tier_policy_miss(struct tier_policy *policy, struct tier_item *item);

/* Likewise for an item that no frame has asked for. Every policy takes it while there is room. */
void tier_policy_prefetch(struct tier_policy *policy, struct tier_item *item);

/* The caller takes an item out of the switch. There is no on_move(), for it or any other. */
void tier_policy_forget(struct tier_policy *policy, struct tier_item *item);

/* The policy's memory, with its share of the items. */
size_t tier_policy_bytes(const struct tier_policy *policy);

#endif
