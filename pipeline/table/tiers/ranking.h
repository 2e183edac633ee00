/* The base of the policies that give each item a rank. It finds the lowest of either tier and the
 * highest in RAM in constant time, and makes any change in logarithmic time. */
#ifndef PIPELINE_TABLE_TIERS_RANKING_H
#define PIPELINE_TABLE_TIERS_RANKING_H

#include "pipeline/table/tiers/policy_class.h"

struct rank_heap {
    struct tier_item **items;
    uint32_t count;
    bool highest_first; /* Also the index into an item's positions. */
};

struct ranking {
    struct tier_policy policy;
    struct rank_heap fast_lowest;
    struct rank_heap ram_lowest;
    struct rank_heap ram_highest;
    uint64_t serial;
};

static inline struct ranking *ranking_of(const struct tier_policy *policy)
{
    return CONTAINER_OF(policy, struct ranking, policy);
}

/* NULL if the tier is empty. */
static inline struct tier_item *rank_heap_top(const struct rank_heap *heap)
{
    return heap->count ? heap->items[0] : NULL;
}

/* For a struct tier_policy_class. */
void ranking_init(struct tier_policy *policy);
void ranking_destroy(struct tier_policy *policy);
void ranking_forget(struct tier_policy *policy, struct tier_item *item);
size_t ranking_allocated(const struct tier_policy *policy);

/* The item may be in any tier, the server too. */
void ranking_set(struct ranking *ranking, struct tier_item *item, double rank);
void ranking_move(struct ranking *ranking, struct tier_item *item, enum tier to);

/* Gives an item from the server that rank and the fastest place that is free, if one is. */
bool ranking_take_if_room(struct ranking *ranking, struct tier_item *item, double rank);

/* Who would make room in a full switch: the lowest in RAM, or with no RAM in the fast tier. */
struct tier_item *ranking_victim(const struct ranking *ranking);

/* Moves the highest in RAM to the fast tier, in exchange for the lowest there if that is full. */
void ranking_promote(struct ranking *ranking);

/* Multiplies every rank by a power of two, in linear time. */
void ranking_scale(struct ranking *ranking, double factor);

#endif
