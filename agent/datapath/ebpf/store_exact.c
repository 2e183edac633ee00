/* An exact table as a hash map. */
#include <bpf/bpf.h>

#include "agent/datapath/ebpf/store.h"

/* A hash map's buckets take 16 bytes for each entry that it could hold. */
#define MIN_CAPACITY 1024
#define GROWTH 16

struct exact {
    struct store store;
    int map;
};

static int map_of(const struct store *store)
{
    return CONTAINER_OF(store, struct exact, store)->map;
}

static int exact_init(struct store *store, const struct store *previous UNUSED,
                      struct epc_error *error)
{
    struct exact *exact = CONTAINER_OF(store, struct exact, store);
    size_t capacity = MIN_CAPACITY;

    while (capacity < store->table->count)
        capacity *= GROWTH;
    store->capacity = MIN(capacity, store->table->model->size);
    exact->map = map_create(BPF_MAP_TYPE_HASH, "epc_exact", store->table->key_size,
                            store->layout.size, store->capacity, BPF_F_NO_PREALLOC, error);
    return exact->map < 0 ? exact->map : store_fill(store, error);
}

static void exact_destroy(struct store *store)
{
    close_if_open(map_of(store));
}

static struct hit_counters exact_count(const struct store *store, const struct table_entry *entry)
{
    if (bpf_map_lookup_elem(map_of(store), entry->key, store->value))
        return (struct hit_counters){0};
    return store->value->counters;
}

static int exact_put(struct store *store, const struct table_entry *entry, struct epc_error *error)
{
    if (store->table->count > store->capacity)
        return STORE_OUTGROWN;
    store->value->counters = (struct hit_counters){0};
    store_encode(store, entry, store->value);
    if (!bpf_map_update_elem(map_of(store), entry->key, store->value, BPF_NOEXIST))
        return 0;

    store->value->counters = exact_count(store, entry);
    store_encode(store, entry, store->value);
    return map_put(map_of(store), entry->key, store->value, error);
}

static int exact_remove(struct store *store, const struct table_entry *entry,
                        struct epc_error *error)
{
    return map_remove(map_of(store), entry->key, error);
}

static void exact_gen_search(const struct store *store, struct generator *gen,
                             const Pb__Table *model UNUSED, struct label miss)
{
    gen_map_call(gen, BPF_FUNC_map_lookup_elem, map_of(store), KEY);
    store_gen_found(gen, miss);
}

const struct store_class store_exact = {
    .size = sizeof(struct exact),
    .init = exact_init,
    .destroy = exact_destroy,
    .put = exact_put,
    .remove = exact_remove,
    .count = exact_count,
    .gen_search = exact_gen_search,
};
