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

const struct lookup_class lookup_exact = {
    exact_create, exact_destroy, exact_find, exact_insert, exact_remove, exact_search, NULL,
};
