/* The policies of tables with tiers, against plain twins that search and shift arrays. */
#include <stdlib.h>

#include "lib/histogram.h"
#include "pipeline/tiers/replay.h"
#include "tests/unit/unit.h"

#define FAST 4
#define RAM 9
#define N_FLOWS 60

struct trial {
    struct tier_policy *policy;
    struct tier_item items[N_FLOWS];
    int counts[TIER_FAST + 1];
};

static void on_move(void *context, struct tier_item *item, enum tier from)
{
    struct trial *trial = context;

    trial->counts[from]--;
    trial->counts[item->tier]++;
    assert_true(trial->counts[TIER_FAST] <= FAST && trial->counts[TIER_RAM] <= RAM + 1);
}

static void start(struct trial *trial, const char *name)
{
    *trial = (struct trial){.policy = tier_policy_create(&(struct tier_policy_config){
                                name, FAST, RAM, 1, on_move, NULL, trial})};
}

static int arrive(struct trial *trial, uint64_t *seed)
{
    uint32_t flow = seeded_below(seed, 1 + seeded_below(seed, N_FLOWS));

    if (trial->items[flow].tier == TIER_SERVER) {
        trial->items[flow] = (struct tier_item){.hash = flow};
        tier_policy_miss(trial->policy, &trial->items[flow]);
    } else {
        tier_policy_hit(trial->policy, &trial->items[flow], 1);
    }
    assert_true(trial->counts[TIER_RAM] <= RAM);
    return (int)flow;
}

static void test_lru_keeps_the_latest_in_order(void **state UNUSED)
{
    int latest[N_FLOWS];
    struct trial trial;
    uint64_t seed = 1;
    int n_seen = 0;

    start(&trial, "lru");
    for (int i = 0; i < 5000; i++) {
        int flow = arrive(&trial, &seed);
        int place = 0;

        while (place < n_seen && latest[place] != flow)
            place++;
        n_seen += place == n_seen;
        memmove(latest + 1, latest, place * sizeof *latest);
        latest[0] = flow;
        for (place = 0; place < n_seen; place++)
            assert_int_equal(trial.items[latest[place]].tier, place < FAST         ? TIER_FAST
                                                              : place < FAST + RAM ? TIER_RAM
                                                                                   : TIER_SERVER);
    }
    tier_policy_destroy(trial.policy);
}

static void test_counter_ranks_by_hits_since_arrival(void **state UNUSED)
{
    int hits[N_FLOWS] = {0};
    struct trial trial;
    uint64_t seed = 2;

    start(&trial, "counter");
    for (int i = 0; i < 5000; i++) {
        int flow = arrive(&trial, &seed);

        hits[flow]++;
        assert_int_not_equal(trial.items[flow].tier, TIER_SERVER);
        for (int one = 0; one < N_FLOWS; one++) {
            for (int other = 0; trial.items[one].tier == TIER_FAST && other < N_FLOWS; other++)
                assert_true(trial.items[other].tier != TIER_RAM || hits[other] <= hits[one]);
            for (int other = 0;
                 hits[one] && trial.items[one].tier == TIER_SERVER && other < N_FLOWS; other++)
                assert_true(other == flow || trial.items[other].tier != TIER_RAM ||
                            hits[other] >= hits[one]);
        }
        for (int one = 0; one < N_FLOWS; one++)
            hits[one] = trial.items[one].tier == TIER_SERVER ? 0 : hits[one];
    }
    tier_policy_destroy(trial.policy);
}

static void test_every_policy_keeps_its_sizes_while_entries_are_forgotten(void **state UNUSED)
{
    for (const char *const *name = tier_policy_names; *name; name++) {
        struct trial trial;
        uint64_t seed = 3;

        start(&trial, *name);
        for (int i = 0; i < 20000; i++) {
            struct tier_item *item = &trial.items[seeded_below(&seed, N_FLOWS)];

            arrive(&trial, &seed);
            if (item->tier != TIER_SERVER && !seeded_below(&seed, 5)) {
                trial.counts[item->tier]--;
                tier_policy_forget(trial.policy, item);
            }
        }
        assert_true(trial.counts[TIER_FAST] + trial.counts[TIER_RAM] > RAM);
        tier_policy_destroy(trial.policy);
    }
}

static struct tier_counters replay(const char *policy, enum workload_kind kind)
{
    struct workload workload = {.n_arrivals = 10000, .n_flows = 1000};

    workload_generate(&workload, kind, 1.1, 7);

    struct tier_counters counters =
        replay_run((struct tier_policy_config){policy, 10, 100, .seed = 7}, &workload).counters;
    assert_int_equal(counters.fast_hits + counters.ram_hits + counters.misses, 10000);
    free(workload.arrivals);
    return counters;
}

static void test_policies_have_their_characters(void **state UNUSED)
{
    assert_int_equal(replay("none", WORKLOAD_PAPER).moves + replay("none", WORKLOAD_PAPER).swaps,
                     0);
    assert_true(replay("aging", WORKLOAD_PAPER).moves && replay("aging", WORKLOAD_PAPER).swaps);
    assert_int_equal(replay("lru", WORKLOAD_PAPER).moves, replay("lru", WORKLOAD_PAPER).misses);
    assert_true(replay("default", WORKLOAD_PAPER).misses <
                replay("counter", WORKLOAD_PAPER).misses);
    assert_true(replay("default", WORKLOAD_SCAN).misses < replay("lru", WORKLOAD_SCAN).misses);
    assert_true(replay("default", WORKLOAD_SHIFT).misses <
                replay(REPLAY_FULL_HISTORY, WORKLOAD_SHIFT).misses);
}

static void test_quantiles_are_within_a_sixteenth(void **state UNUSED)
{
    for (uint64_t scale = 1; scale < UINT32_MAX / 1000; scale *= 3) {
        struct histogram histogram = {0};

        for (uint32_t i = 1; i <= 1000; i++)
            histogram_add(&histogram, i * scale);
        assert_in_range(histogram_quantile(&histogram, 0.5), 468 * scale, 532 * scale);
        assert_in_range(histogram_quantile(&histogram, 0.99), 928 * scale, 1052 * scale);
    }
    assert_int_equal(histogram_quantile(&(struct histogram){0}, 0.5), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_lru_keeps_the_latest_in_order),
        cmocka_unit_test(test_counter_ranks_by_hits_since_arrival),
        cmocka_unit_test(test_every_policy_keeps_its_sizes_while_entries_are_forgotten),
        cmocka_unit_test(test_policies_have_their_characters),
        cmocka_unit_test(test_quantiles_are_within_a_sixteenth),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
