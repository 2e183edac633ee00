/* LOOKUP_PREFIX: a CPL on the last key, for each value of the exact keys before it. */
#include <endian.h>
#include <stdlib.h>
#include <string.h>

#include "pipeline/table/cpl/cpl.h"
#include "pipeline/table/lookup.h"
#include "pipeline/try.h"

union slot {
    struct table_entry *entry;
    uint32_t next_free;
};

/* The entries that share their exact keys. A route's value is its entry's slot, so the values stay
 * as small as they can be. Slot CPL_MISS holds NULL. */
struct group {
    struct hmap_node node;
    struct cpl *cpl;
    union slot *slots;
    size_t n_slots;
    uint32_t first_free;
    uint8_t exact[];
};

struct groups {
    struct hmap map;
    struct group *only; /* Where there are no exact keys, this spares a lookup the hash. */
    size_t exact_size;
    unsigned bits; /* Of the last key. */
};

static void prefix_create(struct table *table)
{
    struct groups *groups = table->lookup = xcalloc(1, sizeof *groups);

    groups->bits = table->model->keys[table->model->n_keys - 1]->bits;
    groups->exact_size = table->key_size - DIV_ROUND_UP(groups->bits, 8);
}

static int group_create(const struct table *table, const uint8_t *key, struct group **created,
                        struct epc_error *error)
{
    struct groups *groups = table->lookup;
    struct cpl_config config = {.key_bits = groups->bits, .fir_len = table->model->fir_len};
    struct cpl *cpl;

    TRY(cpl_create(&config, &cpl, error));

    struct group *group = *created = xcalloc(1, sizeof *group + groups->exact_size);
    group->cpl = cpl;
    ARRAY_APPEND(group->slots, group->n_slots)->entry = NULL;
    memcpy(group->exact, key, groups->exact_size);
    hmap_insert(&groups->map, &group->node, hash_bytes(key, groups->exact_size));
    groups->only = group;
    return 0;
}

static void group_destroy(struct groups *groups, struct group *group)
{
    hmap_remove(&groups->map, &group->node);
    groups->only = NULL;
    cpl_destroy(group->cpl);
    free(group->slots);
    free(group);
}

static void prefix_destroy(struct table *table)
{
    struct groups *groups = table->lookup;

    HMAP_FOR_EACH (struct group, group, node, &groups->map)
        group_destroy(groups, group);
    hmap_destroy(&groups->map);
    free(groups);
}

static inline struct group *group_of(const struct groups *groups, const void *key)
{
    if (!groups->exact_size)
        return groups->only;

    uint32_t hash = hash_bytes(key, groups->exact_size);
    HMAP_FOR_EACH_WITH_HASH (struct group, group, node, hash, &groups->map) {
        if (!memcmp(group->exact, key, groups->exact_size))
            return group;
    }
    return NULL;
}

/* Turns the last key, or its mask, into the words that CPL takes. */
static inline void last_key(const struct groups *groups, const void *key, uint32_t *words)
{
    const uint8_t *bytes = (const uint8_t *)key + groups->exact_size;
    __uint128_t value = 0;

    if (groups->bits % 32 == 0) {
        for (unsigned word = 0; word < groups->bits / 32; word++) {
            memcpy(&words[word], &bytes[word * sizeof *words], sizeof *words);
            words[word] = be32toh(words[word]);
        }
        return;
    }
    for (unsigned i = 0; i < DIV_ROUND_UP(groups->bits, 8); i++)
        value = value << 8 | bytes[i];
    value <<= CPL_MAX_KEY_BITS - groups->bits;
    for (unsigned word = 0; word < CPL_MAX_WORDS; word++, value <<= 32)
        words[word] = (uint32_t)(value >> (CPL_MAX_KEY_BITS - 32));
}

static struct cpl_prefix prefix_of(const struct groups *groups, const void *key, const void *mask)
{
    struct cpl_prefix prefix = {0};
    uint32_t ones[CPL_MAX_WORDS] = {0};

    last_key(groups, key, prefix.key);
    last_key(groups, mask, ones);
    for (unsigned word = 0; word < CPL_MAX_WORDS; word++)
        prefix.length += (unsigned)__builtin_popcount(ones[word]);
    return prefix;
}

static union slot *slot_of(const struct groups *groups, const void *key, const void *mask)
{
    const struct group *group = group_of(groups, key);
    struct cpl_prefix prefix = prefix_of(groups, key, mask);

    return group ? &group->slots[cpl_find(group->cpl, &prefix)] : NULL;
}

static struct table_entry *prefix_find(const struct table *table, const struct identity *identity)
{
    const union slot *slot = slot_of(table->lookup, identity->key, identity->mask);
    struct table_entry *entry = slot ? slot->entry : NULL;

    /* An identity that no entry could have may still count as many ones. */
    if (!entry || identity->priority || memcmp(entry->key, identity->key, table->key_size) != 0 ||
        memcmp(entry->mask, identity->mask, table->key_size) != 0)
        return NULL;
    return entry;
}

static void release_slot(struct groups *groups, struct group *group, uint32_t slot)
{
    group->slots[slot].next_free = group->first_free;
    group->first_free = slot;
    if (!cpl_stats(group->cpl).routes)
        group_destroy(groups, group);
}

static int prefix_insert(struct table *table, struct table_entry *entry, struct epc_error *error)
{
    struct groups *groups = table->lookup;
    struct group *group = group_of(groups, entry->key);

    if (!group)
        TRY(group_create(table, entry->key, &group, error));
    if (!group->first_free) {
        group->first_free = (uint32_t)group->n_slots;
        ARRAY_APPEND(group->slots, group->n_slots)->next_free = 0;
    }

    struct cpl_route route = {prefix_of(groups, entry->key, entry->mask), group->first_free};
    group->first_free = group->slots[route.value].next_free;
    group->slots[route.value].entry = entry;

    int status = cpl_insert(group->cpl, &route, error);
    if (!status)
        return 0;
    release_slot(groups, group, route.value);
    return error_prefix(error, status, "table '%s'", table->model->name);
}

static void prefix_remove(struct table *table, struct table_entry *entry)
{
    struct groups *groups = table->lookup;
    struct group *group = group_of(groups, entry->key);
    struct cpl_prefix prefix = prefix_of(groups, entry->key, entry->mask);

    release_slot(groups, group, cpl_delete(group->cpl, &prefix));
}

static void prefix_replace(struct table *table, struct table_entry *entry)
{
    slot_of(table->lookup, entry->key, entry->mask)->entry = entry;
}

static struct table_entry *prefix_search(const struct table *table, const struct table_query *query)
{
    const struct group *group = group_of(table->lookup, query->key);
    uint32_t key[CPL_MAX_WORDS];

    if (!group)
        return NULL;
    last_key(table->lookup, query->key, key);
    return group->slots[cpl_lookup(group->cpl, key)].entry;
}

static bool prefix_search_batch(const struct table *table, const struct table_query *queries,
                                size_t count, struct table_entry **entries)
{
    const struct groups *groups = table->lookup;
    const struct group *group = groups->only;
    uint32_t keys[TABLE_MAX_BATCH * CPL_MAX_WORDS];
    uint32_t slots[TABLE_MAX_BATCH];

    if (groups->exact_size || !group || !count)
        return false;
    for (size_t i = 0; i < count; i++)
        last_key(groups, queries[i].key, &keys[i * CPL_WORDS(groups->bits)]);
    cpl_lookup_batch(group->cpl, keys, count, slots);
    for (size_t i = 0; i < count; i++)
        __builtin_prefetch(&group->slots[slots[i]]);
    for (size_t i = 0; i < count; i++) {
        entries[i] = group->slots[slots[i]].entry;
        if (entries[i])
            lookup_prefetch(entries[i]);
    }
    return true;
}

static bool prefix_narrow(const struct table *table, const struct table_query *query, uint8_t *mask)
{
    const struct group *group = group_of(table->lookup, query->key);
    Pb__Key *const *last = &table->model->keys[table->model->n_keys - 1];
    uint32_t words[CPL_MAX_WORDS];

    for (Pb__Key *const *key = table->model->keys; key < last; key++)
        mask = lookup_set_prefix(mask, *key, (*key)->bits);
    last_key(table->lookup, query->key, words);
    lookup_set_prefix(mask, *last, group ? cpl_deciding_bits(group->cpl, words) : 0);
    return false;
}

const struct lookup_class lookup_prefix = {
    .create = prefix_create,
    .destroy = prefix_destroy,
    .find = prefix_find,
    .insert = prefix_insert,
    .remove = prefix_remove,
    .search = prefix_search,
    .search_batch = prefix_search_batch,
    .replace = prefix_replace,
    .narrow = prefix_narrow,
};
