/* A table's entries as the kernel holds them. Each kind of store has the maps, the agent's side of
 * changing them, and the code that searches them.
 *
 * A store is sized for the entries that its table has, not for those that it may have. One that has
 * been outgrown is replaced by a new one, which takes a new program too.
 *
 * An entry's counters are those in its struct table_entry plus those in the kernel. The
 * kernel's share moves over when the store is replaced. */
#ifndef AGENT_DATAPATH_EBPF_STORE_H
#define AGENT_DATAPATH_EBPF_STORE_H

#include "agent/datapath/ebpf/generator.h"
#include "agent/datapath/ebpf/maps.h"

#define STORE_OUTGROWN 1
#define SHARD_SIZE 64

struct hit_counters {
    uint64_t packets;
    uint64_t bytes;
};

/* Its choices follow the limits. */
struct kernel_entry {
    struct hit_counters counters;
    uint32_t priority; /* In a trie, the length of the prefix. */
    uint16_t group;
    uint16_t n_choices;
    /* Those of unused choices are SPREAD_RANGE. A GROUP_FAILOVER has the watched ports here. */
    uint32_t limits[];
};

struct value_layout {
    size_t n_choices;
    size_t n_limits; /* A power of two, or 0 with one choice and no groups. */
    size_t choices;  /* Their offset. */
    size_t choice_size;
    /* All frames hit the same few entries of a small table, and CPUs that counted in one place
     * would wait for each other. So such an entry ends with counters in cache lines of their own.
     */
    size_t n_shards; /* 0 or a power of two. */
    size_t shards;   /* Their offset. */
    size_t size;     /* A multiple of 8. */
};

struct store {
    const struct store_class *class;
    const struct table *table;
    uint32_t id; /* Names the table in punts. It stays the same for as long as the table does. */
    unsigned references;
    struct value_layout layout;
    size_t capacity;            /* Entries. */
    struct kernel_entry *value; /* Room for one, on its way to or from the kernel. */
};

struct store_class {
    size_t size; /* Of the structure that starts with the struct store. */

    /* Sets the capacity, makes the maps and fills them. 'previous' is NULL, or the store that this
     * one will replace. destroy() is called also after a failure. */
    int (*init)(struct store *store, const struct store *previous, struct epc_error *error);
    void (*destroy)(struct store *store);

    /* These three are NULL if the table learns or has no keys. put() may return STORE_OUTGROWN. */
    int (*put)(struct store *store, const struct table_entry *entry, struct epc_error *error);
    int (*remove)(struct store *store, const struct table_entry *entry, struct epc_error *error);
    /* The kernel's share, for the entry with that identity. */
    struct hit_counters (*count)(const struct store *store, const struct table_entry *entry);

    /* Generates code that points R_ENTRY to the entry for KEY, or jumps to 'miss'. 'model' is
     * the table in the program that is being generated, which store.table may not be yet. */
    void (*gen_search)(const struct store *store, struct generator *gen, const Pb__Table *model,
                       struct label miss);
};

/* 'previous' is NULL, or the store of the same table that this one will replace. */
int store_create(const struct table *table, uint32_t id, const struct store *previous,
                 struct store **store, struct epc_error *error);
struct store *store_ref(struct store *store);
void store_unref(struct store *store); /* May be NULL. */

/* Gives the entries of 'table', the same table in a later pipeline, the counters that they have in
 * the store's table. Returns whether both hold the same, so that the store can serve either. */
bool store_hand_over(const struct store *store, const struct table *table);

/* Takes over the counters of a store that no program uses any more. */
void store_inherit(struct store *store, const struct store *previous);

void store_visit(const struct store *store, entry_counters_fn *visit, void *context);

/* Whether this is a store that learns and has rung the doorbell. */
bool learning_is_outgrown(const struct store *store);

/* Keeps it from ringing again until it has learned as many keys once more. */
void learning_postpone_growth(struct store *store);

/* The rest is for the kinds of store. */

extern const struct store_class store_few;      /* One chain, tried in turn without a loop. */
extern const struct store_class store_index;    /* A chain of one for each place. */
extern const struct store_class store_masked;   /* Hashed chains, probed once for each mask. */
extern const struct store_class store_exact;    /* A hash map. */
extern const struct store_class store_prefix;   /* An LPM trie. */
extern const struct store_class store_learning; /* An LRU hash map that the program fills. */

void learning_inherit(struct store *store, const struct store *previous);
void learning_visit(const struct store *store, entry_counters_fn *visit, void *context);

/* Writes all of 'value' but its counters. */
void store_encode(const struct store *store, const struct table_entry *entry,
                  struct kernel_entry *value);

/* Puts every entry of the table. */
int store_fill(struct store *store, struct epc_error *error);

/* After a lookup in a map, takes what R0 points to for the entry. */
void store_gen_found(struct generator *gen, struct label miss);

static inline size_t power_of_two_from(size_t least)
{
    size_t power = 1;

    while (power < least)
        power *= 2;
    return power;
}

#endif
