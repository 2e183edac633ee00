#include "pipeline/table/tiers/policy_class.h"

#include <stdlib.h>
#include <string.h>

static void take_if_room(struct tier_policy *policy, struct tier_item *item)
{
    enum tier tier = tier_policy_vacancy(policy);

    if (tier != TIER_SERVER)
        tier_policy_move(policy, item, tier);
}

static const struct tier_policy_class tier_policy_none = {
    .size = sizeof(struct tier_policy),
    .miss = take_if_room,
    .prefetch = take_if_room,
};

const char *const tier_policy_names[] = {"default", "none", "aging", "counter", "lru", NULL};

/* In the order of the names. */
static const struct tier_policy_class *const classes[] = {
    &tier_policy_default, &tier_policy_none, &tier_policy_aging,
    &tier_policy_counter, &tier_policy_lru,
};

struct tier_policy *tier_policy_from_class(const struct tier_policy_class *class,
                                           const struct tier_policy_config *config)
{
    struct tier_policy *policy = xcalloc(1, class->size);

    policy->class = class;
    policy->config = *config;
    if (class->init)
        class->init(policy);
    return policy;
}

struct tier_policy *tier_policy_create(const struct tier_policy_config *config)
{
    for (size_t i = 0; i < ARRAY_SIZE(classes); i++) {
        if (!config->name || !strcmp(config->name, tier_policy_names[i]))
            return tier_policy_from_class(classes[i], config);
    }
    return NULL;
}

void tier_policy_destroy(struct tier_policy *policy)
{
    if (policy && policy->class->destroy)
        policy->class->destroy(policy);
    free(policy);
}

void tier_policy_hit(struct tier_policy *policy, struct tier_item *item, uint64_t count)
{
    if (count && policy->class->hit)
        policy->class->hit(policy, item, count);
}

void tier_policy_miss(struct tier_policy *policy, struct tier_item *item)
{
    policy->class->miss(policy, item);
}

void tier_policy_prefetch(struct tier_policy *policy, struct tier_item *item)
{
    policy->class->prefetch(policy, item);
}

void tier_policy_forget(struct tier_policy *policy, struct tier_item *item)
{
    if (item->tier == TIER_SERVER)
        return;
    if (policy->class->forget)
        policy->class->forget(policy, item);
    policy->n_items[item->tier]--;
    item->tier = TIER_SERVER;
}

size_t tier_policy_bytes(const struct tier_policy *policy)
{
    size_t n_items = (size_t)policy->n_items[TIER_FAST] + policy->n_items[TIER_RAM];

    return policy->class->size + n_items * sizeof(struct tier_item) +
           (policy->class->allocated ? policy->class->allocated(policy) : 0);
}

enum tier tier_policy_vacancy(const struct tier_policy *policy)
{
    if (policy->n_items[TIER_FAST] < policy->config.fast_size)
        return TIER_FAST;
    return policy->n_items[TIER_RAM] < policy->config.ram_size ? TIER_RAM : TIER_SERVER;
}

void tier_policy_move(struct tier_policy *policy, struct tier_item *item, enum tier to)
{
    enum tier from = item->tier;

    policy->n_items[from]--;
    policy->n_items[to]++;
    item->tier = to;
    policy->config.on_move(policy->config.context, item, from);
}
