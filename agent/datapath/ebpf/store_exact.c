/* An exact table as a hash map. */
#include <bpf/bpf.h>

#include "agent/datapath/ebpf/store.h"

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

    exact->map = store_create_hash(store, store->table->key_size, error);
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
    store->value->counters = exact_count(store, entry);
    store_encode(store, entry, store->value);
    return map_put(map_of(store), entry->key, store->value, error);
}

static int exact_remove(struct store *store, const struct table_entry *entry,
                        struct epc_error *error)
{
    return map_remove(map_of(store), entry->key, error);
}

static void exact_gen_search(const struct store *store, struct generator *gen, struct label miss)
{
    store_gen_lookup(gen, map_of(store), KEY);
    asm_jump_if_value(gen->as, R0, BPF_JEQ, 0, miss);
    asm_alu(gen->as, BPF_MOV, R_ENTRY, R0);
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
