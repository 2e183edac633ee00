/* The paper's Counter: an item's rank is its hits since it came. The highest in RAM swaps with the
 * lowest of the fast tier once it has passed it, and a miss replaces the lowest in RAM. */
#include "pipeline/table/tiers/ranking.h"

static void promote_while_due(struct ranking *ranking)
{
    const struct tier_item *highest;

    while ((highest = rank_heap_top(&ranking->ram_highest)) &&
           (tier_policy_vacancy(&ranking->policy) == TIER_FAST ||
            highest->rank > rank_heap_top(&ranking->fast_lowest)->rank))
        ranking_promote(ranking);
}

static void counter_hit(struct tier_policy *policy, struct tier_item *item, uint64_t count)
{
    ranking_set(ranking_of(policy), item, item->rank + count);
    promote_while_due(ranking_of(policy));
}

static void counter_miss(struct tier_policy *policy, struct tier_item *item)
{
    struct ranking *ranking = ranking_of(policy);

    if (tier_policy_vacancy(policy) == TIER_SERVER)
        ranking_move(ranking, ranking_victim(ranking), TIER_SERVER);
    ranking_take_if_room(ranking, item, 1);
    promote_while_due(ranking);
}

static void counter_prefetch(struct tier_policy *policy, struct tier_item *item)
{
    ranking_take_if_room(ranking_of(policy), item, 0);
}

const struct tier_policy_class tier_policy_counter = {
    .size = sizeof(struct ranking),
    .init = ranking_init,
    .destroy = ranking_destroy,
    .hit = counter_hit,
    .miss = counter_miss,
    .prefetch = counter_prefetch,
    .forget = ranking_forget,
    .allocated = ranking_allocated,
};
