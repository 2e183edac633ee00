/* What a node keeps of one table with tiers: the server's answers, in RAM, and those that its
 * policy prefers in the data plane as well. No two answers disagree about a frame, so any subset is
 * right.
 *
 * Entries leave the data plane at once, and enter it in cache_settle(). That way no frame overtakes
 * one that the agent has in hand. This does no I/O of its own. */
#ifndef AGENT_TIERS_CACHE_H
#define AGENT_TIERS_CACHE_H

#include "agent/forwarder.h"
#include "pipeline/table/tiers/policy.h"

#define CACHE_MAX_HITS 65536 /* Counts of evicted entries that wait for the controller. */

struct cache {
    struct table *fast; /* In the forwarder's pipeline. */
    struct tier_counters counters;
    bool wants_entry; /* The policy would like any. The caller clears it. */
    Pb__Hits hits;    /* See cache_clear_hits(). */

    /* The rest is the cache's own. */
    struct datapath *datapath;
    struct tier_policy *policy;
    Pb__Table model;
    struct table all;
    struct item **items; /* By the place of their entries in 'all'. */
    TAILQ_HEAD(item_list, item) arriving, installed;
};

struct cache *cache_create(struct datapath *datapath, struct table *fast);
/* Leaves the fast tier alone. */
void cache_destroy(struct cache *cache);

/* The entry for a point, or NULL. A frame that has used it calls for cache_hit(). */
struct table_entry *cache_find(const struct cache *cache, const uint8_t *point);
void cache_hit(struct cache *cache, struct table_entry *entry);

/* Checks an answer and makes its entry, which goes to cache_offer() when frames have used it. */
int cache_open_answer(const struct cache *cache, const Pb__Answer *answer,
                      struct table_entry **entry, struct epc_error *error);
void cache_offer(struct cache *cache, const Pb__Answer *answer, struct table_entry *entry,
                 bool may_keep);

/* Whether a rule's match, ranges aside, has a point in common with these bits under this mask. A
 * NULL mask has all bits set, and a rule with no key matches everything. */
bool cache_overlaps(const struct cache *cache, const Pb__Entry *rule, const uint8_t *bits,
                    const uint8_t *mask);
void cache_forget(struct cache *cache, const Pb__Entry *rule);

/* Tells the policy what the next 'count' entries of the fast tier have counted. */
void cache_poll(struct cache *cache, size_t count);
void cache_settle(struct cache *cache);

/* Adds to cache->hits all that has been counted. The caller sends those and clears them. */
void cache_collect(struct cache *cache);
void cache_clear_hits(struct cache *cache);

/* Visits the rule of each entry, with its tier and no counts. */
void cache_visit(const struct cache *cache,
                 void (*visit)(void *context, const Pb__EntryCounters *rule), void *context);
size_t cache_policy_bytes(const struct cache *cache);

#endif
