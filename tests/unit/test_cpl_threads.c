/* Readers beside a writer: each answer must be that of a state which the table had meanwhile. */
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "tests/unit/cpl_twin.h"
#include "tests/unit/unit.h"

enum {
    READERS = 2,
    STEPS = 6000,
    ROUTES = 2500,
    KEYS = 75,
    GRACE_STEPS = 100
};

/* The writer's updates, and the right answers after each. */
struct script {
    struct cpl *cpl;
    struct cpl_route updates[STEPS];
    uint32_t keys[KEYS * CPL_MAX_WORDS];
    uint32_t answers[STEPS + 1][KEYS];
    unsigned words;
    atomic_uint steps_done;
};

struct reader {
    struct script *script;
    pthread_t thread;
    atomic_uint batches;
    unsigned batches_at_epoch;
    unsigned wrong;
};

/* Half of the updates fall on the few routes that the keys are in. The values grow, so that the
 * cells are widened twice under the readers' feet. */
static void write_script(struct script *script, unsigned key_bits, uint64_t seed)
{
    struct route_list pool = nested_routes(key_bits, ROUTES, &seed);
    struct plain_trie plain = {0};

    script->words = CPL_WORDS(key_bits);
    for (size_t i = 0; i < KEYS; i++)
        random_key_in(&pool.routes[i].prefix, key_bits, &seed, &script->keys[i * script->words]);
    for (unsigned step = 0; step < STEPS; step++) {
        struct cpl_route *update = &script->updates[step];
        bool watched = step % 2;
        uint32_t largest = step < STEPS * 8 / 10 ? 200 : step < STEPS * 9 / 10 ? 60000 : 1000000;

        *update = pool.routes[watched ? seeded_below(&seed, KEYS) : step / 2 % ROUTES];
        if (!watched || seeded_below(&seed, 2))
            update->value = 1 + seeded_below(&seed, largest);
        plain_set(&plain, &update->prefix, update->value);
        for (size_t i = 0; i < KEYS; i++)
            script->answers[step + 1][i] =
                plain_lookup(&plain, &script->keys[i * script->words], key_bits);
    }
    plain_clear(&plain);
    free(pool.routes);
}

static bool was_right(const struct script *script, size_t key, uint32_t value, unsigned from,
                      unsigned to)
{
    while (from <= to && script->answers[from][key] != value)
        from++;
    return from <= to;
}

static void *read_all_along(void *argument)
{
    struct reader *reader = argument;
    struct script *script = reader->script;

    for (unsigned from, round = 0; (from = script->steps_done) < STEPS; round++) {
        uint32_t values[KEYS];
        size_t alone = round % KEYS;

        cpl_lookup_batch(script->cpl, script->keys, KEYS, values);
        values[alone] = cpl_lookup(script->cpl, &script->keys[alone * script->words]);

        unsigned to = script->steps_done + 1;
        for (size_t i = 0; i < KEYS; i++)
            reader->wrong += !was_right(script, i, values[i], from, MIN(to, STEPS));
        reader->batches++;
        if (round % 16 == 0)
            sched_yield();
    }
    return NULL;
}

static uint64_t begin_grace(const struct cpl *cpl, struct reader *readers)
{
    for (size_t i = 0; i < READERS; i++)
        readers[i].batches_at_epoch = atomic_fetch_add(&readers[i].batches, 0);
    return cpl_epoch(cpl);
}

static bool grace_is_over(struct reader *readers)
{
    for (size_t i = 0; i < READERS; i++) {
        if (readers[i].batches == readers[i].batches_at_epoch)
            return false;
    }
    return true;
}

/* Reclaims as early as it may. It waits only now and then, lest the readers never run. */
static void play_script(struct script *script, struct reader *readers)
{
    uint64_t epoch = begin_grace(script->cpl, readers);

    for (unsigned step = 0; step < STEPS; step++) {
        const struct cpl_route *update = &script->updates[step];

        while (step % GRACE_STEPS == 0 && !grace_is_over(readers))
            sched_yield();
        if (grace_is_over(readers)) {
            cpl_reclaim(script->cpl, epoch);
            epoch = begin_grace(script->cpl, readers);
        }
        if (!update->value)
            cpl_delete(script->cpl, &update->prefix);
        else if (step % 1000 == 0)
            assert_int_equal(cpl_load(script->cpl, update, 1, NULL), 0);
        else
            assert_int_equal(cpl_insert(script->cpl, update, NULL), 0);
        script->steps_done++;
    }
}

static void check_readers(unsigned key_bits)
{
    for (enum cpl_path path = CPL_PATH_PORTABLE; path < CPL_N_PATHS; path++) {
        struct cpl_config config = {
            .key_bits = key_bits, .fir_len = 8, .path = path, .shared = true};
        struct reader readers[READERS] = {0};

        if (!cpl_path_available(path))
            continue;

        struct script *script = xcalloc(1, sizeof *script);
        write_script(script, key_bits, path);
        assert_int_equal(cpl_create(&config, &script->cpl, NULL), 0);
        for (struct reader *reader = readers; reader < readers + READERS; reader++) {
            reader->script = script;
            assert_int_equal(pthread_create(&reader->thread, NULL, read_all_along, reader), 0);
        }
        play_script(script, readers);
        for (size_t i = 0; i < READERS; i++)
            pthread_join(readers[i].thread, NULL);
        for (size_t i = 0; i < READERS; i++)
            assert_int_equal(readers[i].wrong, 0);
        cpl_destroy(script->cpl);
        free(script);
    }
}

static void readers_of_short_keys_see_whole_updates(void **state UNUSED)
{
    check_readers(32);
}

static void readers_of_long_keys_see_whole_updates(void **state UNUSED)
{
    check_readers(128);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(readers_of_short_keys_see_whole_updates),
        cmocka_unit_test(readers_of_long_keys_see_whole_updates),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
