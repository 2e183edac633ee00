#include "pipeline/tiers/replay.h"

#include <stdlib.h>
#include <string.h>

#include "lib/seeded.h"
#include "pipeline/table/tiers/ranking.h"

struct run {
    struct replay result;
    struct tier_policy *policy;
    struct tier_item *items;
    uint32_t n_flows;
    uint64_t random;
    bool wants_entry;
};

/* An item's rank stays with it outside the switch, because here the items do. */
static void history_hit(struct tier_policy *policy, struct tier_item *item, uint64_t count)
{
    struct ranking *ranking = ranking_of(policy);

    ranking_set(ranking, item, item->rank + (double)count);
    if (item->tier == TIER_RAM && item->rank > rank_heap_top(&ranking->fast_lowest)->rank)
        ranking_promote(ranking);
}

static void history_prefetch(struct tier_policy *policy, struct tier_item *item)
{
    ranking_take_if_room(ranking_of(policy), item, item->rank);
}

static void history_miss(struct tier_policy *policy, struct tier_item *item)
{
    struct tier_item *victim = ranking_victim(ranking_of(policy));

    if (++item->rank > (victim ? victim->rank : 0) && victim &&
        tier_policy_vacancy(policy) == TIER_SERVER)
        ranking_move(ranking_of(policy), victim, TIER_SERVER);
    history_prefetch(policy, item);
}

static const struct tier_policy_class full_history = {
    .size = sizeof(struct ranking),
    .init = ranking_init,
    .destroy = ranking_destroy,
    .hit = history_hit,
    .miss = history_miss,
    .prefetch = history_prefetch,
    .forget = ranking_forget,
    .allocated = ranking_allocated,
};

static void on_move(void *run, struct tier_item *item, enum tier from)
{
    tier_count_move(&((struct run *)run)->result.counters, item, from);
}

static void on_want(void *run)
{
    ((struct run *)run)->wants_entry = true;
}

static struct tier_item *fetch(struct run *run, uint32_t flow)
{
    if (run->policy->class != &full_history)
        run->items[flow] = (struct tier_item){.hash = flow};
    return &run->items[flow];
}

static void prefetch_any(struct run *run)
{
    uint32_t flow = seeded_next(&run->random) % run->n_flows;

    while (run->items[flow].tier != TIER_SERVER)
        flow = (flow + 1) % run->n_flows;
    tier_policy_prefetch(run->policy, fetch(run, flow));
}

static size_t count_entries(const struct run *run)
{
    return (size_t)run->policy->n_items[TIER_FAST] + run->policy->n_items[TIER_RAM];
}

static void arrive(struct run *run, uint32_t flow)
{
    struct tier_counters *counters = &run->result.counters;
    enum tier tier = run->items[flow].tier;

    ++*(tier == TIER_FAST  ? &counters->fast_hits
        : tier == TIER_RAM ? &counters->ram_hits
                           : &counters->misses);
    if (tier == TIER_SERVER)
        tier_policy_miss(run->policy, fetch(run, flow));
    else
        tier_policy_hit(run->policy, &run->items[flow], 1);
    while (run->wants_entry && count_entries(run) < run->n_flows) {
        run->wants_entry = false;
        prefetch_any(run);
    }
}

struct replay replay_run(struct tier_policy_config config, const struct workload *workload)
{
    struct run run = {.items = xcalloc(workload->n_flows, sizeof *run.items),
                      .n_flows = workload->n_flows,
                      .random = ~config.seed};

    config.on_move = on_move;
    config.on_want = on_want;
    config.context = &run;
    run.policy = strcmp(config.name, REPLAY_FULL_HISTORY)
                     ? tier_policy_create(&config)
                     : tier_policy_from_class(&full_history, &config);
    while (count_entries(&run) < MIN(tier_policy_capacity(run.policy), run.n_flows))
        prefetch_any(&run);
    run.result.counters = (struct tier_counters){0};
    for (size_t i = 0; i < workload->n_arrivals; i++)
        arrive(&run, workload->arrivals[i]);

    run.result.policy_bytes = tier_policy_bytes(run.policy);
    run.result.n_entries = count_entries(&run);
    for (uint32_t flow = 0; flow < run.n_flows; flow++)
        run.result.by_class[run.items[flow].tier][workload_class(workload, flow)]++;
    tier_policy_destroy(run.policy);
    free(run.items);
    return run.result;
}
