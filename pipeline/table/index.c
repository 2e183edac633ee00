/* LOOKUP_INDEX: an array, in pages that exist only once an entry has needed them. */
#include <endian.h>
#include <stdlib.h>
#include <string.h>

#include "pipeline/table/lookup.h"

#define PAGE_ENTRIES 512

struct pages {
    struct table_entry ***pages;
    size_t count;
};

static size_t place_of(const struct table *table, const uint64_t *key)
{
    return be64toh(*key) >> (64 - 8 * table->key_size);
}

static void index_create(struct table *table)
{
    table->lookup = xcalloc(1, sizeof(struct pages));
}

static void index_destroy(struct table *table)
{
    struct pages *array = table->lookup;

    for (size_t i = 0; i < array->count; i++)
        free(array->pages[i]);
    free(array->pages);
    free(array);
}

static struct table_entry *get(const struct table *table, const uint64_t *key)
{
    const struct pages *array = table->lookup;
    size_t place = place_of(table, key);
    size_t page = place / PAGE_ENTRIES;

    return page < array->count && array->pages[page] ? array->pages[page][place % PAGE_ENTRIES]
                                                     : NULL;
}

static void set(struct table *table, const uint8_t *key, struct table_entry *entry)
{
    struct pages *array = table->lookup;
    size_t place = place_of(table, lookup_words(key));
    size_t page = place / PAGE_ENTRIES;

    while (array->count <= page)
        *ARRAY_APPEND(array->pages, array->count) = NULL;
    if (!array->pages[page])
        array->pages[page] = xcalloc(PAGE_ENTRIES, sizeof entry);
    array->pages[page][place % PAGE_ENTRIES] = entry;
}

static struct table_entry *index_find(const struct table *table, const struct identity *identity)
{
    return identity->priority ? NULL : get(table, identity->key);
}

static int index_insert(struct table *table, struct table_entry *entry,
                        struct epc_error *error UNUSED)
{
    set(table, entry->key, entry);
    return 0;
}

static void index_remove(struct table *table, struct table_entry *entry)
{
    set(table, entry->key, NULL);
}

static struct table_entry *index_search(const struct table *table, const struct table_query *query)
{
    return get(table, query->key);
}

const struct lookup_class lookup_index = {
    .create = index_create,
    .destroy = index_destroy,
    .find = index_find,
    .insert = index_insert,
    .remove = index_remove,
    .search = index_search,
};
