/* The structures that find a table's entries, one for each kind of lookup. They only point to
 * entries. table.c owns those, has checked them, and never inserts one identity twice. */
#ifndef PIPELINE_TABLE_LOOKUP_H
#define PIPELINE_TABLE_LOOKUP_H

#include "pipeline/table/table.h"

/* What identifies an entry. Key and mask are padded with zeros to whole words. */
struct identity {
    const uint64_t *key;
    const uint64_t *mask; /* NULL in an exact or index table. */
    uint32_t priority;
};

/* Each keeps what it needs in table->lookup. */
struct lookup_class {
    void (*create)(struct table *table);
    void (*destroy)(struct table *table);
    /* Any identity of the right size is safe. */
    struct table_entry *(*find)(const struct table *table, const struct identity *identity);
    /* Changes nothing if it fails. */
    int (*insert)(struct table *table, struct table_entry *entry, struct epc_error *error);
    void (*remove)(struct table *table, struct table_entry *entry);
    table_search_fn *search;
    /* Optional, and may decline by returning false. */
    bool (*search_batch)(const struct table *table, const struct table_query *queries, size_t count,
                         struct table_entry **entries);
    /* Optional: puts 'entry' in the place of the one with its identity, where inserting it anew
     * could fail. */
    void (*replace)(struct table *table, struct table_entry *entry);
    /* For tables with masks: sets in 'mask' the bits of the key that decide the search.
     * Returns whether the ranges have a say as well. */
    bool (*narrow)(const struct table *table, const struct table_query *query, uint8_t *mask);
};

extern const struct lookup_class lookup_exact;
extern const struct lookup_class lookup_masked;
extern const struct lookup_class lookup_prefix;
extern const struct lookup_class lookup_index;

/* An entry's key and mask are aligned, and padded with zeros. */
static inline const uint64_t *lookup_words(const uint8_t *bytes)
{
    return (const uint64_t *)bytes;
}

static inline struct identity lookup_identity(const struct table_entry *entry)
{
    return (struct identity){lookup_words(entry->key), lookup_words(entry->mask), entry->priority};
}

/* Its counters, its action and its key can all be on their way at once. */
static inline void lookup_prefetch(const struct table_entry *entry)
{
    __builtin_prefetch(entry);
    __builtin_prefetch(entry->choices);
    __builtin_prefetch((const char *)entry->choices + 48);
}

/* Makes a key's part of a mask a prefix of that length, and returns the next key's part. */
uint8_t *lookup_set_prefix(uint8_t *mask, const Pb__Key *key, unsigned length);

/* A range as a test of one comparison: value - low <= span. That also holds if it wraps around. */
struct range {
    uint64_t low;
    uint64_t span;
};

/* An entry's ranges lie just before its key. */
static inline const struct range *lookup_ranges(const struct table *table,
                                                const struct table_entry *entry)
{
    return (const struct range *)entry->key - table->n_ranges;
}

#endif
