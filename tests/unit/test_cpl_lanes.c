/* The vector lookup at AVX-512's width, on any processor: its two instructions are written out. */
#include <stdlib.h>

#include "pipeline/table/cpl/paint.h"
#include "tests/unit/cpl_twin.h"
#include "tests/unit/unit.h"

#define VECTOR_INLINE ALWAYS_INLINE

enum {
    LANES = 16
};

typedef uint32_t lanes __attribute__((vector_size(4 * LANES), aligned(4), may_alias));

static VECTOR_INLINE lanes gather(const uint32_t *base, lanes index)
{
    for (unsigned lane = 0; lane < LANES; lane++)
        index[lane] = base[index[lane]];
    return index;
}

static VECTOR_INLINE uint64_t lane_bits(lanes truth)
{
    uint64_t bits = 0;

    for (unsigned lane = 0; lane < LANES; lane++)
        bits |= (uint64_t)(truth[lane] != 0) << lane;
    return bits;
}

#include "pipeline/table/cpl/vector.h"

static void check(unsigned key_bits, uint32_t max_value, unsigned cell_bytes)
{
    uint64_t seed = max_value;
    struct route_list list = nested_routes(key_bits, 2000, &seed);
    struct plain_trie plain = {0};
    struct routes routes;

    routes_init(&routes);
    for (size_t i = 0; i < list.count; i++) {
        uint32_t value = 1 + seeded_below(&seed, max_value);

        plain_set(&plain, &list.routes[i].prefix, value);
        routes_set(&routes, &list.routes[i].prefix, value);
    }

    struct probes probes = probes_around(&plain, &list, &seed);
    uint32_t *values = xcalloc(probes.count, sizeof *values);
    for (unsigned fir_len = 0; fir_len <= CPL_MAX_FIR_LEN; fir_len++) {
        struct cpl_config config = {.key_bits = key_bits, .fir_len = fir_len};
        struct plan plan = plan_make(&config, &routes);
        struct arena arena;
        size_t count = probes.count - 3 * fir_len;

        paint_all(&(struct painter){.routes = &routes, .plan = &plan, .arena = &arena});
        assert_int_equal(arena.image->cell_bytes, cell_bytes);
        memset(values, 0xff, count * sizeof *values);
        search_vectors(arena.image, probes.keys, count, values);
        assert_memory_equal(values, probes.expected, count * sizeof *values);
        image_free(arena.image);
    }
    free(values);
    probes_free(&probes);
    routes_destroy(&routes);
    plain_clear(&plain);
    free(list.routes);
}

static void sixteen_lanes_equal_a_plain_trie(void **state UNUSED)
{
    check(32, 254, 1);
    check(32, 60000, 2);
    check(32, CPL_MAX_VALUE, 4);
    check(72, CPL_MAX_VALUE, 4);
    check(128, CPL_MAX_VALUE, 4);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(sixteen_lanes_equal_a_plain_trie)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
