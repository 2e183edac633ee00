/* The paper's LRU: a hit or a miss goes to the head of the fast tier, whose tail drops to the head
 * of RAM, whose tail goes back to the server. */
#include "pipeline/table/tiers/policy_class.h"

TAILQ_HEAD(item_queue, tier_item);

struct lru {
    struct tier_policy policy;
    struct item_queue queues[TIER_FAST + 1];
};

static struct item_queue *queue_of(struct tier_policy *policy, enum tier tier)
{
    return &CONTAINER_OF(policy, struct lru, policy)->queues[tier];
}

static void lru_init(struct tier_policy *policy)
{
    TAILQ_INIT(queue_of(policy, TIER_FAST));
    TAILQ_INIT(queue_of(policy, TIER_RAM));
}

static void lru_forget(struct tier_policy *policy, struct tier_item *item)
{
    TAILQ_REMOVE(queue_of(policy, item->tier), item, in_queue);
}

static void move_to_head(struct tier_policy *policy, struct tier_item *item, enum tier to)
{
    if (item->tier != TIER_SERVER)
        lru_forget(policy, item);
    if (to != TIER_SERVER)
        TAILQ_INSERT_HEAD(queue_of(policy, to), item, in_queue);
    if (to != item->tier)
        tier_policy_move(policy, item, to);
}

static void drop_tail(struct tier_policy *policy, enum tier from, enum tier to)
{
    move_to_head(policy, TAILQ_LAST(queue_of(policy, from), item_queue), to);
}

static void lru_hit(struct tier_policy *policy, struct tier_item *item, uint64_t count UNUSED)
{
    if (item->tier != TIER_FAST && tier_policy_vacancy(policy) != TIER_FAST)
        drop_tail(policy, TIER_FAST, TIER_RAM);
    move_to_head(policy, item, TIER_FAST);
}

static void lru_miss(struct tier_policy *policy, struct tier_item *item)
{
    if (tier_policy_vacancy(policy) == TIER_SERVER)
        drop_tail(policy, policy->config.ram_size ? TIER_RAM : TIER_FAST, TIER_SERVER);
    lru_hit(policy, item, 1);
}

static void lru_prefetch(struct tier_policy *policy, struct tier_item *item)
{
    enum tier tier = tier_policy_vacancy(policy);

    if (tier != TIER_SERVER)
        move_to_head(policy, item, tier);
}

const struct tier_policy_class tier_policy_lru = {
    .size = sizeof(struct lru),
    .init = lru_init,
    .hit = lru_hit,
    .miss = lru_miss,
    .prefetch = lru_prefetch,
    .forget = lru_forget,
};
