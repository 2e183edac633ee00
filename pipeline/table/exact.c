/* LOOKUP_EXACT: one tuple, whose mask has all bits set. */
#include <stdlib.h>

#include "pipeline/table/tuple.h"

static void exact_create(struct table *table)
{
    table->lookup = xmalloc(sizeof(struct tuple));
    tuple_init(table->lookup, table, NULL);
}

static void exact_destroy(struct table *table)
{
    tuple_destroy(table->lookup);
    free(table->lookup);
}

static struct table_entry *exact_find(const struct table *table, const struct identity *identity)
{
    return tuple_find(table->lookup, table, identity);
}

static int exact_insert(struct table *table, struct table_entry *entry,
                        struct epc_error *error UNUSED)
{
    tuple_insert(table->lookup, table, entry);
    return 0;
}

static void exact_remove(struct table *table, struct table_entry *entry)
{
    tuple_remove(table->lookup, entry);
}

static struct table_entry *exact_search(const struct table *table, const struct table_query *query)
{
    struct table_entry **chain = tuple_probe(table->lookup, query->key);

    return chain ? *chain : NULL;
}

static bool exact_search_batch(const struct table *table, const struct table_query *queries,
                               size_t count, struct table_entry **entries)
{
    const struct tuple *tuple = table->lookup;
    uint64_t hashes[TABLE_MAX_BATCH];

    for (size_t i = 0; i < count; i++) {
        hashes[i] = tuple_hash(tuple, queries[i].key);
        __builtin_prefetch(&tuple->buckets[hashes[i] & tuple->last_bucket]);
    }
    for (size_t i = 0; i < count; i++) {
        const struct tuple_bucket *bucket = &tuple->buckets[hashes[i] & tuple->last_bucket];
        uint64_t hits = tuple_hits(bucket, hashes[i]);

        if (hits)
            lookup_prefetch(bucket->entries[__builtin_ctzll(hits) / 8]);
    }
    for (size_t i = 0; i < count; i++) {
        struct table_entry **chain = tuple_probe_hashed(tuple, queries[i].key, hashes[i]);

        entries[i] = chain ? *chain : NULL;
    }
    return true;
}

const struct lookup_class lookup_exact = {
    .create = exact_create,
    .destroy = exact_destroy,
    .find = exact_find,
    .insert = exact_insert,
    .remove = exact_remove,
    .search = exact_search,
    .search_batch = exact_search_batch,
};
