/* Shortest paths, against a plain enumeration of all walks. */
#include "tests/unit/unit.h"

#include <stdlib.h>

#include "lib/graph.h"

#define N_VERTICES 9
#define N_PORTS 4
#define MANY 4096

/* A walk is its ports as the digits of a number. */
struct walks {
    uint64_t list[MANY];
    size_t count;
};

static void enumerate(const struct graph *graph, uint32_t at, uint32_t to, unsigned steps_left,
                      uint64_t so_far, struct walks *walks)
{
    if (!steps_left) {
        if (at == to)
            walks->list[walks->count++] = so_far;
        return;
    }
    if (so_far && !graph->vertices[at].forwards)
        return;
    for (unsigned port = 1; port <= N_PORTS; port++) {
        struct graph_end next = graph->vertices[at].far_ends[port - 1];

        if (next.port)
            enumerate(graph, next.vertex, to, steps_left - 1, so_far * 10 + port, walks);
    }
}

static uint64_t digits_of(const struct epc_path *path)
{
    uint64_t digits = path->uplink;

    for (size_t i = 0; i < path->n_hops; i++)
        digits = digits * 10 + path->labels[i];
    return digits;
}

static void check_pair(struct graph *graph, uint32_t from, uint32_t to, size_t max, uint32_t sample)
{
    static struct epc_path paths[MANY];
    static struct walks walks;

    walks.count = 0;
    for (unsigned steps = 1; steps < N_VERTICES && !walks.count; steps++)
        enumerate(graph, from, to, steps, 0, &walks);

    int count = graph_paths(graph, from, to, sample, paths, max);
    assert_int_equal(count, walks.count ? (int)MIN(walks.count, max) : -EHOSTUNREACH);
    /* Both come in rising order, so this also shows that no path comes twice. */
    size_t next = 0;
    for (int i = 0; i < count; i++, next++) {
        while (next < walks.count && walks.list[next] != digits_of(&paths[i]))
            next++;
        assert_true(next < walks.count);
    }
}

static struct graph_end random_end(uint64_t *seed)
{
    return (struct graph_end){.vertex = seeded_below(seed, N_VERTICES),
                              .port = 1 + seeded_below(seed, N_PORTS)};
}

static bool is_linked(const struct graph *graph, struct graph_end end)
{
    return graph->vertices[end.vertex].far_ends[end.port - 1].port;
}

/* Every path without a loop, and its length. */
static void list_paths(const struct graph *graph, uint32_t at, uint32_t to, unsigned passed,
                       uint64_t so_far, uint64_t length, struct walks *paths, uint64_t *lengths)
{
    if (at == to) {
        assert_true(paths->count < MANY);
        lengths[paths->count] = length;
        paths->list[paths->count++] = so_far;
    }
    if (at == to || passed >> at & 1 || (so_far && !graph->vertices[at].forwards))
        return;
    for (unsigned port = 1; port <= N_PORTS; port++) {
        struct graph_end next = graph->vertices[at].far_ends[port - 1];

        if (next.port)
            list_paths(graph, next.vertex, to, passed | 1u << at, so_far * 10 + port,
                       length + next.weight, paths, lengths);
    }
}

/* Each path must be one of the shortest that have not come before it. Gives how many of all are as
 * short as can be. */
static size_t check_ranks(const struct graph *graph, uint32_t from, uint32_t to,
                          const struct epc_path *paths, int count, size_t *n_all)
{
    static uint64_t lengths[MANY];
    static struct walks all;
    uint64_t least = UINT64_MAX;
    size_t n_shortest = 0;

    all.count = 0;
    list_paths(graph, from, to, 0, 0, 0, &all, lengths);
    for (size_t i = 0; i < all.count; i++)
        least = MIN(least, lengths[i]);
    for (size_t i = 0; i < all.count; i++)
        n_shortest += lengths[i] == least;
    for (int rank = 0; rank < count; rank++) {
        size_t place = 0;

        while (place < all.count && all.list[place] != digits_of(&paths[rank]))
            place++;
        assert_true(place < all.count && lengths[place] != UINT64_MAX);
        for (size_t i = 0; i < all.count; i++)
            assert_true(lengths[i] >= lengths[place]);
        lengths[place] = UINT64_MAX;
    }
    *n_all = all.count;
    return n_shortest;
}

static void weighted_and_ranked_paths_equal_a_listing_of_all(void **state UNUSED)
{
    static struct epc_path paths[MANY];

    for (uint64_t round = 0; round < 300; round++) {
        struct graph graph = {0};
        uint64_t seed = round;
        size_t n_all;

        for (uint32_t vertex = 0; vertex < N_VERTICES; vertex++)
            graph_set_vertex(&graph, vertex, seeded_below(&seed, 6), N_PORTS);
        for (int change = 0; change < 80; change++) {
            struct graph_end a = random_end(&seed);
            struct graph_end b = random_end(&seed);

            if (is_linked(&graph, a) && !seeded_below(&seed, 12))
                graph_unlink(&graph, a);
            else if (is_linked(&graph, a) && round % 4)
                graph_set_weight(&graph, a, 1 + seeded_below(&seed, round % 2 ? 3 : 65535));
            else if (!is_linked(&graph, a) && !is_linked(&graph, b) && a.vertex != b.vertex)
                graph_link(&graph, a, b);
        }

        int count = graph_ranked_paths(&graph, 0, 1, paths, EPC_MAX_RANKED);
        size_t n_shortest = check_ranks(&graph, 0, 1, paths, count, &n_all);
        assert_int_equal(count, n_all ? (int)MIN(n_all, EPC_MAX_RANKED) : -EHOSTUNREACH);
        count = graph_paths(&graph, 0, 1, 0, paths, MANY);
        check_ranks(&graph, 0, 1, paths, count, &n_all);
        assert_int_equal(count, n_all ? (int)n_shortest : -EHOSTUNREACH);
        graph_destroy(&graph);
    }
}

static void paths_equal_the_shortest_walks_as_links_change(void **state UNUSED)
{
    for (uint64_t round = 0; round < 60; round++) {
        struct graph graph = {0};
        uint64_t seed = round;

        for (uint32_t vertex = 0; vertex < N_VERTICES; vertex++)
            graph_set_vertex(&graph, vertex, seeded_below(&seed, 3), N_PORTS);
        for (int change = 0; change < 60; change++) {
            struct graph_end a = random_end(&seed);
            struct graph_end b = random_end(&seed);

            if (is_linked(&graph, a) && !seeded_below(&seed, 6))
                graph_unlink(&graph, a);
            else if (!is_linked(&graph, a) && !is_linked(&graph, b) &&
                     (a.vertex != b.vertex || a.port != b.port))
                graph_link(&graph, a, b);
            if (a.vertex != b.vertex) {
                check_pair(&graph, a.vertex, b.vertex, MANY, seeded_next(&seed));
                check_pair(&graph, b.vertex, a.vertex, 2, seeded_next(&seed));
            }
        }
        graph_destroy(&graph);
    }
}

/* Vertex i is joined to i + 1 by 'width' parallel links. */
static void make_chain(struct graph *graph, uint32_t length, uint8_t width)
{
    for (uint32_t vertex = 0; vertex < length; vertex++) {
        graph_set_vertex(graph, vertex, true, 2 * width);
        for (uint8_t port = 1; vertex && port <= width; port++)
            graph_link(graph, (struct graph_end){.vertex = vertex - 1, .port = port},
                       (struct graph_end){.vertex = vertex, .port = width + port});
    }
}

static void the_longest_path_is_found_and_a_longer_refused(void **state UNUSED)
{
    struct graph graph = {0};
    struct epc_path path;

    make_chain(&graph, EPC_MAX_HOPS + 3, 1);
    assert_int_equal(graph_paths(&graph, 0, EPC_MAX_HOPS + 1, 0, &path, 1), 1);
    assert_int_equal(path.n_hops, EPC_MAX_HOPS);
    assert_int_equal(graph_paths(&graph, 0, EPC_MAX_HOPS + 2, 0, &path, 1), -E2BIG);
    graph_destroy(&graph);
}

static void a_sample_of_countless_paths_is_even_and_valid(void **state UNUSED)
{
    struct epc_path paths[EPC_MAX_PATHS];
    struct graph graph = {0};
    int uses[5] = {0};

    make_chain(&graph, 60, 4);
    assert_int_equal(graph_paths(&graph, 0, 59, 12345, paths, EPC_MAX_PATHS), EPC_MAX_PATHS);
    for (size_t i = 0; i < EPC_MAX_PATHS; i++) {
        uses[paths[i].uplink]++;
        assert_int_equal(paths[i].n_hops, 58);
        for (size_t hop = 0; hop < 58; hop++)
            assert_in_range(paths[i].labels[hop], 1, 4);
    }
    for (int port = 1; port <= 4; port++)
        assert_int_equal(uses[port], EPC_MAX_PATHS / 4);
    graph_destroy(&graph);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(paths_equal_the_shortest_walks_as_links_change),
        cmocka_unit_test(weighted_and_ranked_paths_equal_a_listing_of_all),
        cmocka_unit_test(the_longest_path_is_found_and_a_longer_refused),
        cmocka_unit_test(a_sample_of_countless_paths_is_even_and_valid),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
