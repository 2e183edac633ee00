/* One table's entries and its lookup. The table owns the entries that are in it. */
#ifndef PIPELINE_TABLE_TABLE_H
#define PIPELINE_TABLE_TABLE_H

#include "lib/hmap.h"
#include "pipeline/program.h"

struct table_choice {
    const uint8_t *parameters;
    uint16_t parameters_size; /* Zero bytes at the end are left off. */
    uint16_t action;
    uint32_t weight; /* At least 1. */
    uint32_t limit;  /* From spread_limit(). */
    uint32_t watch;
};

/* One allocation, released with free(). Only its counters change. */
struct table_entry {
    struct table_entry *next; /* The table's own, as is 'place'. */
    uint64_t packets;
    uint64_t bytes;
    const uint8_t *key;
    const uint8_t *mask; /* NULL in an exact or index table. */
    uint32_t place;
    uint32_t priority;
    uint32_t idle_timeout_ms; /* The table only keeps these; the agent acts on them. */
    uint32_t hard_timeout_ms;
    uint16_t group;     /* A Pb__Group. */
    uint16_t n_choices; /* 0 in a table that learns. */
    struct table_choice choices[];
};

struct table;

/* What a frame brings to a lookup. */
struct table_query {
    const uint64_t *key;    /* The bytes of a frame's key, padded with zeros to whole words. */
    const uint64_t *ranges; /* A value for each MATCH_RANGE key. If NULL, they count as matched. */
    bool (*operation)(void *context, const struct table_entry *entry); /* Likewise. */
    void *context;
};

typedef struct table_entry *table_search_fn(const struct table *table,
                                            const struct table_query *query);

struct table {
    const Pb__Table *model;
    uint32_t index;        /* Among the program's tables. */
    size_t key_size;       /* Of an entry's key and mask. */
    size_t frame_key_size; /* Their first bytes, which a frame's key is held against. */
    size_t count;

    /* The rest is the table's own. */
    size_t n_ranges;
    struct table_entry **entries;
    size_t hand;   /* In a table that learns: the next to be checked for idleness. */
    char *filling; /* The huge page's worth of heap in which the latest entry lies. */
    table_search_fn *search;
    void *lookup;
};

/* Whether its entries have masks. */
static inline bool table_has_masks(const Pb__Table *model)
{
    return model->lookup == PB__LOOKUP__LOOKUP_MASKED || model->lookup == PB__LOOKUP__LOOKUP_PREFIX;
}

/* Makes an empty table, which borrows 'model'. */
void table_init(struct table *table, const Pb__Table *model, uint32_t index);
void table_destroy(struct table *table);

/* Adds the entries that 'program' starts this table with. */
int table_load(struct table *table, const Pb__Program *program, struct epc_error *error);

/* Fills an empty table with the entries and counters of one that is the same. */
void table_copy(struct table *table, const struct table *original);

/* Brings a table up to date with one that is the same and has gone on counting: entries that both
 * have get its counters, and what it has learned is taken from it. */
void table_take_counters(struct table *table, struct table *original);

/* Checks 'message' against the table's model and makes an entry that is not yet in the table. */
int table_entry_from_message(const struct table *table, const Pb__Entry *message,
                             struct table_entry **entry, struct epc_error *error);

/* Makes a message, in one allocation that free() releases. It borrows from 'table' and 'entry'. */
Pb__Entry *table_entry_to_message(const struct table *table, const struct table_entry *entry);

/* Whether two entries do the same: they have the same choices, group and timeouts. */
bool table_entry_same_choices(const struct table_entry *a, const struct table_entry *b);

/* An entry like 'entry' that is in no table and has counted nothing. */
struct table_entry *table_entry_copy(const struct table *table, const struct table_entry *entry);

/* The entry with the identity of one from a table that is the same, or NULL. */
struct table_entry *table_find_same(const struct table *table, const struct table_entry *entry);

/* The entry with the message's key, mask and priority, or NULL. Any message is safe. */
struct table_entry *table_find(const struct table *table, const Pb__Entry *message);

/* Adds 'entry'. One with the same identity hands over its counters and goes to the caller in
 * '*replaced'. Fails, leaving 'entry' with the caller, if the table is full, would have too many
 * masks or candidates, or learns. */
int table_insert(struct table *table, struct table_entry *entry, struct table_entry **replaced,
                 struct epc_error *error);

/* Makes an entry and inserts it, unless the table has one with that identity. 'added' may be NULL.
 */
int table_add_message(struct table *table, const Pb__Entry *message, struct table_entry **added,
                      struct epc_error *error);

/* Takes 'entry' out and gives it to the caller. */
void table_remove(struct table *table, struct table_entry *entry);

/* The entry after 'entry', or the first if it is NULL, in no particular order. A caller may
 * remove 'entry' once it has the next. */
struct table_entry *table_next(const struct table *table, const struct table_entry *entry);

/* The best entry for 'frame_key_size' bytes of key, or NULL. Ranges and the table's operation count
 * as matched. */
struct table_entry *table_lookup(const struct table *table, const uint8_t *key);

/* The best entry for a frame, or NULL. */
static inline struct table_entry *table_search(const struct table *table,
                                               const struct table_query *query)
{
    return table->search(table, query);
}

#define TABLE_MAX_BATCH 32

/* The same for many frames, whose waits for memory overlap. */
void table_search_batch(const struct table *table, const struct table_query *queries, size_t count,
                        struct table_entry **entries);

/* A point is a frame's key followed by its value for each range, all laid out as keys are. */
size_t table_point_size(const struct table *table);

/* The best entry for a point, or NULL. In a table with masks, 'mask' gets the bits that decide it:
 * every point that agrees in those has the same result. The table has no operation. */
struct table_entry *table_narrow(const struct table *table, const uint8_t *point, uint8_t *mask);

/* A point that 'entry' matches, though another may win there. */
void table_entry_point(const struct table *table, const struct table_entry *entry, uint8_t *point);

/* The entry for 'key' in a table that learns, which is made if there is none. That may free
 * another entry. */
struct table_entry *table_learn(struct table *table, const uint8_t *key);

/* Checks one choice, such as a table's miss, against the table's actions. */
int table_check_choice(const Pb__Table *model, const Pb__Choice *choice, struct epc_error *error);

#endif
