#include "agent/datapath/ebpf/chains.h"

#include <stdlib.h>
#include <string.h>

#include "pipeline/bits.h"
#include "pipeline/hash.h"
#include "pipeline/try.h"

#define MIN_CAPACITY 256
#define GROWTH 4
#define MIN_SPARE_NODES 64
#define MIN_SPARE_BYTES 16384
#define MAX_MEMORY (500u << 20) /* The verifier allows no offset of 512 MB. */

static struct chain_memory *memory_of(const struct chains *chains)
{
    return chains->memory.data;
}

static struct chain_node *node_at(const struct chains *chains, uint32_t index)
{
    return (void *)((uint8_t *)chains->memory.data + chains->nodes + index * chains->node_size);
}

static struct kernel_entry *value_at(const struct chains *chains, uint32_t index)
{
    return (void *)((uint8_t *)node_at(chains, index) + chains->value);
}

static void set_link(uint32_t *link, uint32_t index)
{
    __atomic_store_n(link, index, __ATOMIC_RELEASE);
}

/* Sees to it that the next two take_node() find one. */
static int reserve_nodes(struct chains *chains, struct epc_error *error)
{
    if (chains->n_nodes - chains->n_touched + chains->rested.count >= 2)
        return 0;
    TRY(wait_for_frames(error));
    while (chains->resting.count)
        chains->rested.indexes[chains->rested.count++] =
            chains->resting.indexes[--chains->resting.count];
    return 0;
}

/* Returns a zeroed node, with 'size' bytes of key. */
static uint32_t take_node(struct chains *chains, const uint8_t *key, size_t size)
{
    struct index_list *rested = &chains->rested;
    uint32_t index = rested->count ? rested->indexes[--rested->count] : ++chains->n_touched;

    memset(node_at(chains, index), 0, chains->node_size);
    memcpy(node_at(chains, index)->key, key, size);
    chains->n_linked++;
    return index;
}

static void retire_node(struct chains *chains, uint32_t index)
{
    chains->resting.indexes[chains->resting.count++] = index;
    chains->n_linked--;
}

static void unlink_node(struct chains *chains, uint32_t *link)
{
    retire_node(chains, *link);
    set_link(link, node_at(chains, *link)->next);
}

/* Finds the link to the mask's node, or else the one where that belongs. */
static bool find_mask(const struct chains *chains, const uint8_t *mask, uint32_t **link)
{
    for (*link = &memory_of(chains)->masks; **link; *link = &node_at(chains, **link)->next) {
        int order = memcmp(node_at(chains, **link)->key, mask, chains->store.table->frame_key_size);

        if (order <= 0)
            return order == 0;
    }
    return false;
}

static size_t bucket_of(const struct chains *chains, const uint8_t *key, uint32_t mask)
{
    size_t size = chains->store.table->frame_key_size;
    uint64_t hash = chains->seed + mask;

    if (chains->store.class == &store_few)
        return 0;
    if (chains->store.class == &store_index)
        return bits_get(key, 0, 8 * size);
    for (size_t start = 0; start < size; start += sizeof hash) {
        uint64_t word = 0;

        memcpy(&word, key + start, MIN(sizeof word, size - start));
        hash = hash_mix(hash, word);
    }
    return hash_mix(hash, 0) & (chains->n_buckets - 1);
}

/* Finds the link to the entry's node, or else the one where that belongs. In a store_few that is
 * the first, so that no frame meets more nodes than the table can hold. */
static bool find_entry(const struct chains *chains, const struct table_entry *entry, uint32_t mask,
                       uint32_t **link)
{
    uint32_t *bucket = &memory_of(chains)->buckets[bucket_of(chains, entry->key, mask)];

    for (*link = bucket; **link; *link = &node_at(chains, **link)->next) {
        const struct chain_node *node = node_at(chains, **link);
        uint32_t priority = value_at(chains, **link)->priority;

        if (priority < entry->priority)
            return false;
        if (priority > entry->priority || node->mask != mask)
            continue;

        int order = memcmp(node->key, entry->key, chains->store.table->key_size);
        if (order == 0 || (order < 0 && mask))
            return order == 0;
    }
    if (!mask)
        *link = bucket;
    return false;
}

/* Returns the index of the mask's node, which is made if there is none. */
static uint32_t provide_mask(struct chains *chains, const uint8_t *mask)
{
    uint32_t *link;

    if (!find_mask(chains, mask, &link)) {
        uint32_t index = take_node(chains, mask, chains->store.table->frame_key_size);

        node_at(chains, index)->next = *link;
        set_link(link, index);
    }
    return *link;
}

static struct hit_counters counters_at(const struct chains *chains, uint32_t index)
{
    const struct value_layout *layout = &chains->store.layout;
    const uint8_t *shard = (uint8_t *)value_at(chains, index) + layout->shards;
    struct hit_counters sum = value_at(chains, index)->counters;

    for (size_t i = 0; i < layout->n_shards; i++, shard += SHARD_SIZE) {
        sum.packets += ((const struct hit_counters *)shard)->packets;
        sum.bytes += ((const struct hit_counters *)shard)->bytes;
    }
    return sum;
}

static void replace_node(struct chains *chains, uint32_t *link, uint32_t index)
{
    uint32_t old = *link;
    struct hit_counters from;
    struct hit_counters *to = &value_at(chains, index)->counters;

    node_at(chains, index)->next = node_at(chains, old)->next;
    set_link(link, index);
    from = counters_at(chains, old);
    __atomic_fetch_add(&to->packets, from.packets, __ATOMIC_RELAXED);
    __atomic_fetch_add(&to->bytes, from.bytes, __ATOMIC_RELAXED);
    retire_node(chains, old);
}

int chains_put(struct store *store, const struct table_entry *entry, struct epc_error *error)
{
    struct chains *chains = chains_of(store);
    uint32_t mask;
    uint32_t index;
    uint32_t *link;

    if (chains->n_linked > store->capacity)
        return STORE_OUTGROWN;
    TRY(reserve_nodes(chains, error));
    mask = entry->mask ? provide_mask(chains, entry->mask) : 0;
    index = take_node(chains, entry->key, store->table->key_size);
    node_at(chains, index)->mask = mask;
    store_encode(store, entry, value_at(chains, index));

    if (find_entry(chains, entry, mask, &link)) {
        replace_node(chains, link, index);
        return 0;
    }
    node_at(chains, index)->next = *link;
    set_link(link, index);
    if (mask)
        node_at(chains, mask)->n_entries++;
    return 0;
}

/* The links to the nodes of an entry that is in the store and, if it has one, of its mask. */
static bool find_both(const struct chains *chains, const struct table_entry *entry, uint32_t **link,
                      uint32_t **mask_link)
{
    *mask_link = NULL;
    if (entry->mask && !find_mask(chains, entry->mask, mask_link))
        return false;
    return find_entry(chains, entry, *mask_link ? **mask_link : 0, link);
}

int chains_remove(struct store *store, const struct table_entry *entry,
                  struct epc_error *error UNUSED)
{
    struct chains *chains = chains_of(store);
    uint32_t *mask_link;
    uint32_t *link;

    if (!find_both(chains, entry, &link, &mask_link))
        return 0;
    unlink_node(chains, link);
    if (mask_link && !--node_at(chains, *mask_link)->n_entries)
        unlink_node(chains, mask_link);
    return 0;
}

struct hit_counters chains_count(const struct store *store, const struct table_entry *entry)
{
    uint32_t *mask_link;
    uint32_t *link;

    if (!find_both(chains_of(store), entry, &link, &mask_link))
        return (struct hit_counters){0};
    return counters_at(chains_of(store), *link);
}

/* The nodes that so many entries may take, with their masks. */
static size_t nodes_for(const struct store *store, size_t n_entries)
{
    return n_entries + (store->class == &store_masked ? MIN(n_entries, PROGRAM_MAX_MASKS) : 0);
}

static void lay_out(struct chains *chains)
{
    struct store *store = &chains->store;
    size_t word = sizeof(uint64_t);
    size_t capacity = MIN_CAPACITY;

    while (capacity < nodes_for(store, store->table->count))
        capacity *= GROWTH;
    store->capacity = MIN(capacity, nodes_for(store, store->table->model->size));
    if (store->class == &store_masked)
        chains->n_buckets = 2 * power_of_two_from(store->capacity);
    else
        chains->n_buckets = store->class == &store_index ? store->table->model->size : 1;

    chains->value = sizeof(struct chain_node) + DIV_ROUND_UP(store->table->key_size, word) * word;
    chains->node_size = chains->value + store->layout.size;
    chains->nodes = sizeof(struct chain_memory) + DIV_ROUND_UP(chains->n_buckets, 2) * word;
    chains->n_nodes = store->capacity + MAX(store->capacity / 4, MIN_SPARE_NODES) +
                      MIN_SPARE_BYTES / chains->node_size;
}

int chains_init(struct store *store, const struct store *previous UNUSED, struct epc_error *error)
{
    struct chains *chains = chains_of(store);
    size_t size;

    lay_out(chains);
    size = chains->nodes + (chains->n_nodes + 1) * chains->node_size;
    if (size > MAX_MEMORY)
        return epc_fail(error, -ENOSPC,
                        "its entries need %zu MB in the kernel, and the limit is %u; give it a "
                        "smaller size, or fewer choices or parameters",
                        size >> 20, MAX_MEMORY >> 20);
    random_bytes(&chains->seed, sizeof chains->seed);
    chains->resting.indexes = xreallocarray(NULL, chains->n_nodes, sizeof(uint32_t));
    chains->rested.indexes = xreallocarray(NULL, chains->n_nodes, sizeof(uint32_t));
    TRY(shared_memory_create(&chains->memory, "epc_chains", size, error));
    return store_fill(store, error);
}

void chains_destroy(struct store *store)
{
    struct chains *chains = chains_of(store);

    shared_memory_destroy(&chains->memory);
    free(chains->rested.indexes);
    free(chains->resting.indexes);
}
