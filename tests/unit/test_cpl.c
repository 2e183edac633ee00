/* CPL against a linear scan and a plain trie, and its limits. */
#include <errno.h>
#include <stdlib.h>

#include "tests/unit/cpl_twin.h"
#include "tests/unit/unit.h"

/* The next path that this processor has, or CPL_PATH_BEST after the last. */
static enum cpl_path next_path(enum cpl_path path)
{
    do
        path = (path + 1) % CPL_N_PATHS;
    while (!cpl_path_available(path));
    return path;
}

static const struct cpl_prefix everything = {.length = 0};

static struct cpl *create(struct cpl_config config)
{
    struct epc_error error;
    struct cpl *cpl = NULL;

    if (cpl_create(&config, &cpl, &error))
        fail_msg("%s", error.message);
    return cpl;
}

static const struct cpl_route nested[] = {
    {{{0}, 0}, 1},           {{{0x0a000000}, 8}, 2},  {{{0x0a010200}, 24}, 3},
    {{{0x0a010280}, 25}, 4}, {{{0x0a010281}, 32}, 5},
};

/* 'present' has a bit for each of the nested routes. */
static void assert_equal_to_scan(const struct cpl *cpl, unsigned present)
{
    static const uint32_t keys[] = {0,          0x09ffffff, 0x0a000000, 0x0a0101ff, 0x0a010200,
                                    0x0a01027f, 0x0a010280, 0x0a010281, 0x0a010282, 0x0a0102ff,
                                    0x0a010300, 0x0affffff, 0x0b000000, 0xffffffff};
    uint32_t expected[ARRAY_SIZE(keys)] = {0};

    for (size_t k = 0; k < ARRAY_SIZE(keys); k++) {
        for (size_t i = 0; i < ARRAY_SIZE(nested); i++) {
            const struct cpl_prefix *prefix = &nested[i].prefix;

            if (present >> i & 1 && !((uint64_t)(keys[k] ^ *prefix->key) >> (32 - prefix->length)))
                expected[k] = nested[i].value;
        }
    }
    assert_answers(cpl, &(struct probes){32, ARRAY_SIZE(keys), (uint32_t *)keys, expected});
}

/* Flips the routes in 'left' in every order, and leaves the table as it was. */
static void flip_in_every_order(struct cpl *cpl, unsigned present, unsigned left)
{
    assert_equal_to_scan(cpl, present);
    for (unsigned i = 0; i < ARRAY_SIZE(nested); i++) {
        for (unsigned pass = 0; left >> i & 1 && pass < 2; pass++) {
            if (present >> i & 1)
                assert_int_equal(cpl_delete(cpl, &nested[i].prefix), nested[i].value);
            else
                assert_int_equal(cpl_insert(cpl, &nested[i], NULL), 0);
            present ^= 1U << i;
            flip_in_every_order(cpl, present, pass ? 0 : left & ~(1U << i));
        }
    }
}

static void nested_routes_come_and_go_in_every_order(void **state UNUSED)
{
    const unsigned all = (1U << ARRAY_SIZE(nested)) - 1;
    const struct cpl_config configs[] = {
        {.key_bits = 32},
        {.key_bits = 32, .fir_len = 8},
        {.key_bits = 32, .fir_len = 16},
        {.key_bits = 32, .plain = true},
    };

    for (size_t i = 0; i < ARRAY_SIZE(configs); i++) {
        struct cpl *cpl = create(configs[i]);

        flip_in_every_order(cpl, 0, all);
        assert_int_equal(cpl_load(cpl, nested, ARRAY_SIZE(nested), NULL), 0);
        flip_in_every_order(cpl, all, all);
        cpl_destroy(cpl);
    }
}

static void assert_loads(struct cpl_config config, const struct route_list *list,
                         const struct probes *probes, unsigned cell_bytes)
{
    struct cpl *cpl = create(config);

    assert_int_equal(cpl_load(cpl, list->routes, list->count, NULL), 0);
    assert_int_equal(cpl_stats(cpl).routes, list->count);
    assert_int_equal(cpl_stats(cpl).cell_bytes, cell_bytes);
    assert_answers(cpl, probes);
    cpl_destroy(cpl);
}

static struct probes eighth_of(const struct probes *all, unsigned which)
{
    size_t count = all->count / 8;

    return (struct probes){all->key_bits, count,
                           &all->keys[which * count * CPL_WORDS(all->key_bits)],
                           &all->expected[which * count]};
}

static void check_real_table(unsigned key_bits, size_t count, uint32_t values, unsigned cell_bytes,
                             unsigned fir_len_step)
{
    struct route_list list = real_routes(key_bits);
    struct plain_trie plain = {0};

    assert_int_equal(list.count, count);
    for (size_t i = 0; i < list.count; i++) {
        list.routes[i].value = 1 + (uint32_t)i % values;
        plain_set(&plain, &list.routes[i].prefix, list.routes[i].value);
    }

    struct probes probes = probes_around(&plain, &list, &(uint64_t){1});
    for (unsigned fir_len = 0; fir_len <= CPL_MAX_FIR_LEN; fir_len += fir_len_step) {
        for (enum cpl_path path = CPL_PATH_PORTABLE; path; path = next_path(path)) {
            struct cpl_config config = {.key_bits = key_bits, .fir_len = fir_len, .path = path};
            struct probes share = fir_len ? eighth_of(&probes, fir_len % 8) : probes;

            assert_loads(config, &list, &share, cell_bytes);
        }
    }
    if (cell_bytes == 2)
        assert_loads((struct cpl_config){.key_bits = key_bits, .plain = true}, &list, &probes, 2);
    probes_free(&probes);
    plain_clear(&plain);
    free(list.routes);
}

static void the_real_ipv4_table_equals_a_plain_trie(void **state UNUSED)
{
    check_real_table(32, 512621, 254, 1, 1);
    check_real_table(32, 512621, CPL_MAX_PLAIN_VALUE, 2, 20);
    check_real_table(32, 512621, CPL_MAX_VALUE, 4, 20);
}

static void the_real_ipv6_table_equals_a_plain_trie(void **state UNUSED)
{
    check_real_table(128, 27693, CPL_MAX_VALUE, 4, 1);
}

/* A table under random changes to a fixed set of prefixes. */
struct churn {
    struct cpl *cpl;
    struct plain_trie plain;
    struct route_list pool;
    uint64_t seed;
    size_t refusals;
};

static struct churn churn_create(struct cpl_config config, size_t count, uint64_t seed)
{
    struct route_list pool = nested_routes(config.key_bits, count, &seed);

    return (struct churn){.cpl = create(config), .pool = pool, .seed = seed};
}

static void churn_check(struct churn *churn, const struct route_list *routes)
{
    struct probes probes = probes_around(&churn->plain, routes, &churn->seed);

    assert_answers(churn->cpl, &probes);
    probes_free(&probes);
}

static void churn_set(struct churn *churn, struct cpl_route *route, uint32_t value)
{
    uint32_t old = plain_set(&churn->plain, &route->prefix, value);

    assert_int_equal(cpl_find(churn->cpl, &route->prefix), old);
    route->value = value;

    int status = value ? cpl_insert(churn->cpl, route, NULL) : 0;
    if (!value)
        assert_int_equal(cpl_delete(churn->cpl, &route->prefix), old);
    if (status) {
        assert_int_equal(status, -ENOSPC);
        plain_set(&churn->plain, &route->prefix, old);
        churn->refusals++;
    }
    churn_check(churn, &(struct route_list){route, 1, churn->pool.key_bits});
}

/* Of the changes, 'percent' add a route or alter it, and the others remove one. */
static void churn_run(struct churn *churn, unsigned percent, uint32_t max_value)
{
    for (size_t i = 0; i < churn->pool.count; i++) {
        size_t chosen = seeded_below(&churn->seed, (uint32_t)churn->pool.count);
        bool add = seeded_below(&churn->seed, 100) < percent;

        churn_set(churn, &churn->pool.routes[chosen],
                  add ? 1 + seeded_below(&churn->seed, max_value) : CPL_MISS);
    }
    churn_check(churn, &churn->pool);
}

static void churn_empty(struct churn *churn)
{
    for (size_t i = 0; i < churn->pool.count; i++)
        churn_set(churn, &churn->pool.routes[i], CPL_MISS);
    churn_check(churn, &churn->pool);
    assert_int_equal(cpl_stats(churn->cpl).routes, 0);
}

static void churn_destroy(struct churn *churn)
{
    cpl_destroy(churn->cpl);
    plain_clear(&churn->plain);
    free(churn->pool.routes);
}

/* The values grow, and so take the table through every width of cell. */
static void check_updates(struct cpl_config config, size_t count, uint64_t seed)
{
    struct churn churn = churn_create(config, count, seed);

    churn_run(&churn, 100, 254);
    churn_run(&churn, 70, 254);
    churn_run(&churn, 70, CPL_MAX_PLAIN_VALUE);
    churn_run(&churn, 50, config.plain ? 1 : CPL_MAX_VALUE);
    churn_empty(&churn);
    assert_int_equal(churn.refusals, 0);
    churn_destroy(&churn);
}

/* A short prefix rewrites much of a long first level, so those tables get few routes. */
static void random_updates_with_every_fir_len(void **state UNUSED)
{
    for (enum cpl_path path = CPL_PATH_PORTABLE; path; path = next_path(path)) {
        for (unsigned fir_len = 0; fir_len <= CPL_MAX_FIR_LEN; fir_len++) {
            size_t count = fir_len <= 15 ? 2500 : 2500 >> (fir_len - 15);

            check_updates((struct cpl_config){.key_bits = 32, .fir_len = fir_len, .path = path},
                          count, fir_len + path);
            check_updates((struct cpl_config){.key_bits = 128, .fir_len = fir_len, .path = path},
                          count / 20 + 4, fir_len);
        }
        check_updates(
            (struct cpl_config){.key_bits = 32, .fir_len = 22, .path = path, .plain = true}, 50,
            path);
        check_updates((struct cpl_config){.key_bits = 20, .path = path, .plain = true}, 2000, path);
        check_updates((struct cpl_config){.key_bits = 128, .path = path}, 2500, path);
    }
}

static void random_updates_with_every_key_width(void **state UNUSED)
{
    for (unsigned key_bits = 1; key_bits <= CPL_MAX_KEY_BITS; key_bits++)
        check_updates((struct cpl_config){.key_bits = key_bits}, key_bits <= 32 ? 2500 : 100,
                      key_bits);
}

static void a_full_table_refuses_routes_and_still_deletes(void **state UNUSED)
{
    for (uint64_t seed = 0; seed < 24; seed++) {
        struct cpl_config config = {
            .key_bits = seed % 2 ? 32 : 128, .max_bytes = 3000 << seed % 7, .shared = seed % 3};
        struct churn churn = churn_create(config, config.max_bytes / 20, seed);

        churn_run(&churn, 100, 200);
        churn_run(&churn, 50, 200);
        assert_true(churn.refusals > 0);
        assert_true(cpl_stats(churn.cpl).lookup_bytes <= config.max_bytes);

        for (size_t i = 0; i < churn.pool.count; i++)
            churn.pool.routes[i].value = 1;
        assert_int_equal(cpl_load(churn.cpl, churn.pool.routes, churn.pool.count, NULL), -ENOSPC);
        churn_check(&churn, &churn.pool);
        churn_empty(&churn);
        churn_destroy(&churn);
    }
}

static size_t all_bytes(const struct cpl *cpl)
{
    return cpl_stats(cpl).lookup_bytes + cpl_stats(cpl).route_bytes;
}

static void small_tables_are_small(void **state UNUSED)
{
    for (unsigned key_bits = 32; key_bits <= CPL_MAX_KEY_BITS; key_bits += 32) {
        struct churn churn = churn_create((struct cpl_config){.key_bits = key_bits}, 10, key_bits);

        assert_in_range(all_bytes(churn.cpl), 1, 1024);
        for (uint32_t i = 0; i < churn.pool.count; i++)
            churn_set(&churn, &churn.pool.routes[i], CPL_MAX_VALUE - i);
        assert_in_range(all_bytes(churn.cpl), 1, 4096);
        churn_destroy(&churn);
    }
}

static void scattered_host_routes_cost_no_chain_of_nodes(void **state UNUSED)
{
    enum {
        COUNT = 20000
    };
    struct cpl *cpl = create((struct cpl_config){.key_bits = 128});
    uint64_t seed = 1;

    for (uint32_t i = 1; i <= COUNT; i++) {
        struct cpl_route route = {random_prefix_in(&everything, 128, &seed), i};

        assert_int_equal(cpl_insert(cpl, &route, NULL), 0);
    }
    assert_in_range(cpl_stats(cpl).lookup_bytes / COUNT, 1, 400);
    cpl_destroy(cpl);
}

static void memory_is_reused_and_given_back(void **state UNUSED)
{
    struct churn churn = churn_create((struct cpl_config){.key_bits = 64}, 3000, 1);

    churn_run(&churn, 100, 9);
    churn_run(&churn, 100, 9);

    size_t filled = all_bytes(churn.cpl);
    for (unsigned round = 0; round < 20; round++)
        churn_run(&churn, 70, 9);
    assert_in_range(all_bytes(churn.cpl), 1, filled * 3 / 2);
    churn_empty(&churn);
    assert_in_range(cpl_stats(churn.cpl).lookup_bytes, 1, 1024);
    churn_destroy(&churn);
}

static void a_shared_table_keeps_memory_until_its_epoch(void **state UNUSED)
{
    struct churn churn = churn_create((struct cpl_config){.key_bits = 32, .shared = true}, 100, 1);

    churn_run(&churn, 100, 9);

    uint64_t epoch = cpl_epoch(churn.cpl);
    size_t early = cpl_stats(churn.cpl).retired;
    churn_run(&churn, 0, 9);

    size_t late = cpl_stats(churn.cpl).retired - early;
    assert_true(early && late);
    for (unsigned again = 0; again < 2; again++) {
        cpl_reclaim(churn.cpl, epoch);
        assert_int_equal(cpl_stats(churn.cpl).retired, late);
    }
    churn_run(&churn, 50, 9);
    churn_destroy(&churn);
}

static void bad_configurations_are_refused(void **state UNUSED)
{
    static const struct {
        struct cpl_config config;
        const char *message;
    } cases[] = {
        {{.key_bits = 0}, "1 to 128 bits, not 0"},
        {{.key_bits = 129}, "1 to 128 bits, not 129"},
        {{.key_bits = 32, .fir_len = 25}, "at most 24"},
        {{.key_bits = 12, .fir_len = 13}, "at most 12"},
        {{.key_bits = 33, .plain = true}, "up to 32 bits"},
        {{.key_bits = 32, .fir_len = 7, .plain = true}, "at least 8"},
        {{.key_bits = 32, .path = CPL_N_PATHS}, "lacks the unknown path"},
        {{.key_bits = 32, .fir_len = 16, .max_bytes = 1000}, "more than 1000 bytes"},
    };
    struct epc_error error;
    struct cpl *cpl;

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        assert_true(cpl_create(&cases[i].config, &cpl, &error) < 0);
        assert_contains(error.message, cases[i].message);
    }
}

static void a_load_is_all_or_nothing_and_the_last_repeat_wins(void **state UNUSED)
{
    static const struct {
        struct cpl_route route;
        const char *message;
    } cases[] = {
        {{{{0x0a000001}, 8}, 1}, "route 2: a prefix of 8 bits has bits set past its end"},
        {{{{0, 1}, 32}, 1}, "past its end"},
        {{{{0}, 33}, 1}, "longer than the key's 32"},
        {{{{0}, 8}, CPL_MISS}, "value is 1 to"},
        {{{{0}, 8}, CPL_MAX_VALUE + 1}, "value is 1 to"},
    };
    struct cpl *cpl = create((struct cpl_config){.key_bits = 32});
    struct cpl_route routes[2] = {{everything, 7}};
    struct epc_error error;

    assert_int_equal(cpl_insert(cpl, &nested[1], NULL), 0);
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        routes[1] = cases[i].route;
        assert_int_equal(cpl_load(cpl, routes, 2, &error), -EINVAL);
        assert_contains(error.message, cases[i].message);
        assert_int_equal(cpl_insert(cpl, &routes[1], NULL), -EINVAL);
        assert_int_equal(cpl_delete(cpl, &routes[1].prefix), CPL_MISS);
        assert_equal_to_scan(cpl, 2);
    }
    routes[1] = nested[0];
    assert_int_equal(cpl_load(cpl, routes, 2, NULL), 0);
    assert_equal_to_scan(cpl, 3);
    cpl_destroy(cpl);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(nested_routes_come_and_go_in_every_order),
        cmocka_unit_test(the_real_ipv4_table_equals_a_plain_trie),
        cmocka_unit_test(the_real_ipv6_table_equals_a_plain_trie),
        cmocka_unit_test(random_updates_with_every_fir_len),
        cmocka_unit_test(random_updates_with_every_key_width),
        cmocka_unit_test(a_full_table_refuses_routes_and_still_deletes),
        cmocka_unit_test(small_tables_are_small),
        cmocka_unit_test(scattered_host_routes_cost_no_chain_of_nodes),
        cmocka_unit_test(memory_is_reused_and_given_back),
        cmocka_unit_test(a_shared_table_keeps_memory_until_its_epoch),
        cmocka_unit_test(bad_configurations_are_refused),
        cmocka_unit_test(a_load_is_all_or_nothing_and_the_last_repeat_wins),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
