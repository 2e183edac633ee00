/* The paper's Aging: a hit adds 1 to an item's reference value, and each arrival takes 1 from all.
 * At 0, an item of the fast tier swaps with the highest in RAM, and one in RAM gives way to any
 * entry from the server. An item's rank is the arrival at which it reaches 0, so that an arrival
 * need not visit them all. */
#include "pipeline/table/tiers/ranking.h"

/* The initial value, for each place in the switch. The paper gives none. */
#define INITIAL_PER_PLACE 8

struct aging {
    struct ranking ranking;
    double now;       /* In arrivals. */
    double next_want; /* When an unmet wish is made again. */
};

static struct aging *aging_of(struct tier_policy *policy)
{
    return CONTAINER_OF(policy, struct aging, ranking.policy);
}

static double initial_rank(const struct aging *aging)
{
    return aging->now + INITIAL_PER_PLACE * tier_policy_capacity(&aging->ranking.policy);
}

static bool is_spent(const struct aging *aging, const struct tier_item *item)
{
    return item && item->rank <= aging->now;
}

/* A spent item stays until its successor is here, or a dead server would drain the switch. */
static void want_if_due(struct aging *aging)
{
    const struct tier_policy *policy = &aging->ranking.policy;

    if (policy->config.on_want && aging->now >= aging->next_want &&
        is_spent(aging, ranking_victim(&aging->ranking))) {
        aging->next_want = aging->now + tier_policy_capacity(policy);
        policy->config.on_want(policy->config.context);
    }
}

static void count_arrivals(struct aging *aging, uint64_t count)
{
    struct ranking *ranking = &aging->ranking;
    struct tier_item *lowest, *highest;

    aging->now += count;
    while (is_spent(aging, lowest = rank_heap_top(&ranking->fast_lowest)) &&
           (highest = rank_heap_top(&ranking->ram_highest))) {
        ranking_move(ranking, lowest, TIER_RAM);
        ranking_move(ranking, highest, TIER_FAST);
        ranking_set(ranking, lowest, initial_rank(aging));
        ranking_set(ranking, highest, initial_rank(aging));
    }
    want_if_due(aging);
}

static void aging_hit(struct tier_policy *policy, struct tier_item *item, uint64_t count)
{
    ranking_set(ranking_of(policy), item, item->rank + count);
    count_arrivals(aging_of(policy), count);
}

static void aging_miss(struct tier_policy *policy, struct tier_item *item)
{
    struct aging *aging = aging_of(policy);

    ranking_take_if_room(&aging->ranking, item, initial_rank(aging));
    count_arrivals(aging, 1);
}

static void aging_prefetch(struct tier_policy *policy, struct tier_item *item)
{
    struct aging *aging = aging_of(policy);
    struct tier_item *victim = ranking_victim(&aging->ranking);

    if (tier_policy_vacancy(policy) == TIER_SERVER && is_spent(aging, victim))
        ranking_move(&aging->ranking, victim, TIER_SERVER);
    ranking_take_if_room(&aging->ranking, item, initial_rank(aging));
    aging->next_want = 0;
    want_if_due(aging);
}

const struct tier_policy_class tier_policy_aging = {
    .size = sizeof(struct aging),
    .init = ranking_init,
    .destroy = ranking_destroy,
    .hit = aging_hit,
    .miss = aging_miss,
    .prefetch = aging_prefetch,
    .forget = ranking_forget,
    .allocated = ranking_allocated,
};
