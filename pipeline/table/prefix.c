/* LOOKUP_PREFIX: a tuple for each length in use, tried from the longest down. */
#include <stdlib.h>
#include <string.h>

#include "pipeline/table/tuple.h"

struct lengths {
    size_t count;
    struct tuple *tuples[PROGRAM_MAX_WIDE_BITS + 1];
};

static void prefix_create(struct table *table)
{
    table->lookup = xcalloc(1, sizeof(struct lengths));
}

static void prefix_destroy(struct table *table)
{
    struct lengths *lengths = table->lookup;

    for (size_t i = 0; i < lengths->count; i++) {
        tuple_destroy(lengths->tuples[i]);
        free(lengths->tuples[i]);
    }
    free(lengths);
}

/* Whether a tuple has 'mask'. '*place' is where it is, or else belongs. */
static bool locate(const struct table *table, const void *mask, size_t *place)
{
    const struct lengths *lengths = table->lookup;

    for (*place = 0; *place < lengths->count; ++*place) {
        int order = memcmp(lengths->tuples[*place]->mask, mask, table->key_size);

        if (order <= 0)
            return order == 0;
    }
    return false;
}

static struct table_entry *prefix_find(const struct table *table, const struct identity *identity)
{
    const struct lengths *lengths = table->lookup;
    size_t place;

    if (!locate(table, identity->mask, &place))
        return NULL;
    return tuple_find(lengths->tuples[place], table, identity);
}

static int prefix_insert(struct table *table, struct table_entry *entry,
                         struct epc_error *error UNUSED)
{
    struct lengths *lengths = table->lookup;
    size_t place;

    if (!locate(table, entry->mask, &place)) {
        struct tuple **tuple = &lengths->tuples[place];

        memmove(tuple + 1, tuple, (lengths->count++ - place) * sizeof *tuple);
        *tuple = xmalloc(sizeof **tuple);
        tuple_init(*tuple, table, lookup_words(entry->mask));
    }
    tuple_insert(lengths->tuples[place], table, entry);
    return 0;
}

static void prefix_remove(struct table *table, struct table_entry *entry)
{
    struct lengths *lengths = table->lookup;
    size_t place;

    locate(table, entry->mask, &place);

    struct tuple **tuple = &lengths->tuples[place];
    tuple_remove(*tuple, entry);
    if (!(*tuple)->n_chains) {
        tuple_destroy(*tuple);
        free(*tuple);
        memmove(tuple, tuple + 1, (--lengths->count - place) * sizeof *tuple);
    }
}

static struct table_entry *prefix_search(const struct table *table, const struct table_query *query)
{
    const struct lengths *lengths = table->lookup;

    for (size_t i = 0; i < lengths->count; i++) {
        struct table_entry **chain = tuple_probe(lengths->tuples[i], query->key);

        if (chain)
            return *chain;
    }
    return NULL;
}

const struct lookup_class lookup_prefix = {
    prefix_create, prefix_destroy, prefix_find, prefix_insert, prefix_remove, prefix_search,
};
