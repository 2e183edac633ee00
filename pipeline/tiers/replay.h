/* Runs a policy on a workload, with no network. Both tiers are first filled with random flows, the
 * server answers at once, and the policy hears of each hit as it happens. */
#ifndef PIPELINE_TIERS_REPLAY_H
#define PIPELINE_TIERS_REPLAY_H

#include "pipeline/table/tiers/policy.h"
#include "pipeline/tiers/workload.h"

/* Not a policy for a switch: it counts every flow for ever, and admits by those counts. */
#define REPLAY_FULL_HISTORY "full_history"

struct replay {
    struct tier_counters counters;
    size_t policy_bytes;
    size_t n_entries;                                     /* At the end, as is the next. */
    uint32_t by_class[TIER_FAST + 1][WORKLOAD_N_CLASSES]; /* Flows in each tier. */
};

/* 'config' has a name, sizes and a seed. */
struct replay replay_run(struct tier_policy_config config, const struct workload *workload);

#endif
