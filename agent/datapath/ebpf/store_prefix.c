/* A prefix table as an LPM trie. The exact keys and the unused top bits of the last one are simply
 * the first bits of every prefix. A trie takes memory only for what it holds, and never grows. */
#include <bpf/bpf.h>
#include <string.h>

#include "agent/datapath/ebpf/store.h"

struct prefix {
    struct store store;
    int map;
};

struct trie_key {
    uint32_t length; /* In bits. */
    uint8_t bytes[PROGRAM_MAX_KEY];
};

static int map_of(const struct store *store)
{
    return CONTAINER_OF(store, struct prefix, store)->map;
}

/* The kernel puts the value right after these bytes, and its counters must be aligned. */
static size_t padded_key_size(const struct store *store)
{
    return DIV_ROUND_UP(store->table->key_size, sizeof(uint64_t)) * sizeof(uint64_t);
}

static struct trie_key key_of(const struct store *store, const struct table_entry *entry)
{
    const Pb__Table *model = store->table->model;
    uint32_t bits = model->keys[model->n_keys - 1]->bits;
    size_t size = store->table->key_size;
    struct trie_key key = {.length = 8 * size - bits};

    for (size_t i = size - DIV_ROUND_UP(bits, 8); i < size; i++)
        key.length += __builtin_popcount(entry->mask[i]);
    memcpy(key.bytes, entry->key, size);
    return key;
}

/* Linux 6.1 replaces no entry of a full trie, so this has room for one more. */
static int prefix_init(struct store *store, const struct store *previous UNUSED,
                       struct epc_error *error)
{
    struct prefix *prefix = CONTAINER_OF(store, struct prefix, store);

    store->capacity = store->table->model->size;
    prefix->map = map_create(BPF_MAP_TYPE_LPM_TRIE, "epc_prefix",
                             offsetof(struct trie_key, bytes) + padded_key_size(store),
                             store->layout.size, store->capacity + 1, BPF_F_NO_PREALLOC, error);
    return prefix->map < 0 ? prefix->map : store_fill(store, error);
}

static void prefix_destroy(struct store *store)
{
    close_if_open(map_of(store));
}

/* A lookup may find a shorter prefix. */
static struct hit_counters prefix_count(const struct store *store, const struct table_entry *entry)
{
    struct trie_key key = key_of(store, entry);

    if (bpf_map_lookup_elem(map_of(store), &key, store->value) ||
        store->value->priority != key.length)
        return (struct hit_counters){0};
    return store->value->counters;
}

static int prefix_put(struct store *store, const struct table_entry *entry, struct epc_error *error)
{
    struct trie_key key = key_of(store, entry);

    store->value->counters = prefix_count(store, entry);
    store_encode(store, entry, store->value);
    store->value->priority = key.length;
    return map_put(map_of(store), &key, store->value, error);
}

static int prefix_remove(struct store *store, const struct table_entry *entry,
                         struct epc_error *error)
{
    struct trie_key key = key_of(store, entry);

    return map_remove(map_of(store), &key, error);
}

static void prefix_gen_search(const struct store *store, struct generator *gen,
                              const Pb__Table *model UNUSED, struct label miss)
{
    struct location length = location_part(CPU(other_key), sizeof(uint32_t), sizeof(uint32_t));

    asm_store_value(gen->as, length, 8 * store->table->key_size);
    gen_move_bytes(gen, location_part(length, length.size, store->table->key_size), KEY);
    gen_map_call(gen, BPF_FUNC_map_lookup_elem, map_of(store), length);
    store_gen_found(gen, miss);
}

const struct store_class store_prefix = {
    .size = sizeof(struct prefix),
    .init = prefix_init,
    .destroy = prefix_destroy,
    .put = prefix_put,
    .remove = prefix_remove,
    .count = prefix_count,
    .gen_search = prefix_gen_search,
};
