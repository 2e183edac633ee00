#include "tests/unit/unit.h"

#include "lib/hmap.h"

#define N_KEYS 500

struct item {
    int key;
    struct hmap_node node;
};

static struct item *find(const struct hmap *map, int key)
{
    HMAP_FOR_EACH_WITH_HASH (struct item, item, node, key % 37, map) {
        if (item->key == key)
            return item;
    }
    return NULL;
}

static void map_equals_an_array_of_flags(void **state UNUSED)
{
    static struct item items[N_KEYS];
    bool present[N_KEYS] = {false};
    struct hmap map = {0};
    uint64_t seed = 1;

    for (int step = 0; step < 20000; step++) {
        int key = seeded_below(&seed, N_KEYS);

        assert_ptr_equal(find(&map, key), present[key] ? &items[key] : NULL);
        items[key].key = key;
        if (present[key])
            hmap_remove(&map, &items[key].node);
        else
            hmap_insert(&map, &items[key].node, key % 37);
        present[key] = !present[key];
    }
    HMAP_FOR_EACH (struct item, item, node, &map) {
        assert_true(present[item->key]);
        present[item->key] = false;
        hmap_remove(&map, &item->node);
    }
    assert_int_equal(map.count, 0);
    assert_null(memchr(present, true, sizeof present));
    hmap_destroy(&map);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(map_equals_an_array_of_flags)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
