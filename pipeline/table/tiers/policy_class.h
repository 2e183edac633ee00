/* What a policy implements, and what policy.c does for all of them. */
#ifndef PIPELINE_TABLE_TIERS_POLICY_CLASS_H
#define PIPELINE_TABLE_TIERS_POLICY_CLASS_H

#include "pipeline/table/tiers/policy.h"

/* The first member of each policy's own structure. */
struct tier_policy {
    const struct tier_policy_class *class;
    struct tier_policy_config config;
    uint32_t n_items[TIER_FAST + 1]; /* That of the server means nothing. */
};

/* The calls of policy.h. init() finds the structure zeroed but for its first member. Any may be
 * NULL but for miss() and prefetch(). */
struct tier_policy_class {
    size_t size;
    void (*init)(struct tier_policy *policy);
    void (*destroy)(struct tier_policy *policy);
    void (*hit)(struct tier_policy *policy, struct tier_item *item, uint64_t count);
    void (*miss)(struct tier_policy *policy, struct tier_item *item);
    void (*prefetch)(struct tier_policy *policy, struct tier_item *item);
    void (*forget)(struct tier_policy *policy, struct tier_item *item);
    size_t (*allocated)(const struct tier_policy *policy);
};

extern const struct tier_policy_class tier_policy_default;
extern const struct tier_policy_class tier_policy_aging;
extern const struct tier_policy_class tier_policy_counter;
extern const struct tier_policy_class tier_policy_lru;

struct tier_policy *tier_policy_from_class(const struct tier_policy_class *class,
                                           const struct tier_policy_config *config);

static inline uint64_t tier_policy_capacity(const struct tier_policy *policy)
{
    return (uint64_t)policy->config.fast_size + policy->config.ram_size;
}

/* The fastest tier that has room. */
enum tier tier_policy_vacancy(const struct tier_policy *policy);

/* Tells the caller, who may free an item that goes to the server. */
void tier_policy_move(struct tier_policy *policy, struct tier_item *item, enum tier to);

#endif
