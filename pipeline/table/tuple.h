/* A hash table of the entries that share one mask.
 *
 * A bucket is one cache line, with a byte of hash for each of its entries. A miss, which is what
 * most probes of a masked table are, so reads one line and takes no branch that is hard to
 * predict. Entries with the same frame key form a chain, of which the bucket holds the best. */
#ifndef PIPELINE_TABLE_TUPLE_H
#define PIPELINE_TABLE_TUPLE_H

#include "pipeline/table/lookup.h"

#define TUPLE_BUCKET_ENTRIES 7
#define TUPLE_OVERFLOW_SHIFT (8 * TUPLE_BUCKET_ENTRIES)
#define TUPLE_EACH_TAG UINT64_C(0x01010101010101)

struct tuple_bucket {
    /* From the low end, a byte for each entry, 0 where there is none. The top byte counts the
     * entries that found this bucket full and went on to the next; at 255 it sticks. */
    uint64_t tags;
    struct table_entry *entries[TUPLE_BUCKET_ENTRIES];
};

struct tuple {
    struct tuple_bucket *buckets;
    size_t last_bucket; /* One less than a power of two. */
    size_t n_chains;
    size_t n_words; /* Of a frame's key. */
    uint64_t seed;  /* Secret, so that a sender cannot choose keys that collide. */
    uint64_t mask[PROGRAM_MAX_KEY / sizeof(uint64_t)]; /* Zero past a frame's key. */
};

/* A NULL mask has all bits set. */
void tuple_init(struct tuple *tuple, const struct table *table, const uint64_t *mask);
void tuple_destroy(struct tuple *tuple);

struct table_entry *tuple_find(const struct tuple *tuple, const struct table *table,
                               const struct identity *identity);

/* Returns false, and changes nothing, if the chain already has PROGRAM_MAX_CANDIDATES entries. */
bool tuple_insert(struct tuple *tuple, const struct table *table, struct table_entry *entry);
void tuple_remove(struct tuple *tuple, struct table_entry *entry);

uint32_t tuple_max_priority(const struct tuple *tuple);

static inline uint64_t tuple_hash(const struct tuple *tuple, const uint64_t *key)
{
    uint64_t hash = tuple->seed;

    for (size_t i = 0; i < tuple->n_words; i++) {
        __uint128_t product =
            (__uint128_t)(hash ^ (key[i] & tuple->mask[i])) * UINT64_C(0x9e3779b97f4a7c15);

        hash = product ^ product >> 64;
    }
    return hash;
}

static inline uint64_t tuple_tag(uint64_t hash)
{
    return hash >> 56 | 0x80;
}

static inline bool tuple_matches(const struct tuple *tuple, const struct table_entry *entry,
                                 const uint64_t *key)
{
    uint64_t difference = 0;

    lookup_prefetch(entry);
    for (size_t i = 0; i < tuple->n_words; i++)
        difference |= (lookup_words(entry->key)[i] ^ key[i]) & tuple->mask[i];
    return !difference;
}

/* The top bit of each tag that may be that of 'hash'. */
static inline uint64_t tuple_hits(const struct tuple_bucket *bucket, uint64_t hash)
{
    uint64_t others = bucket->tags ^ tuple_tag(hash) * TUPLE_EACH_TAG;

    return (others - TUPLE_EACH_TAG) & ~others & TUPLE_EACH_TAG << 7;
}

static inline struct table_entry **tuple_probe_hashed(const struct tuple *tuple,
                                                      const uint64_t *key, uint64_t hash)
{
    for (size_t step = 0; step <= tuple->last_bucket; step++) {
        struct tuple_bucket *bucket = &tuple->buckets[(hash + step) & tuple->last_bucket];

        for (uint64_t hits = tuple_hits(bucket, hash); hits; hits &= hits - 1) {
            struct table_entry **chain = &bucket->entries[__builtin_ctzll(hits) / 8];

            if (tuple_matches(tuple, *chain, key))
                return chain;
        }
        if (!(bucket->tags >> TUPLE_OVERFLOW_SHIFT))
            break;
    }
    return NULL;
}

/* Where the chain for 'key' starts, or NULL if there is none. */
static inline struct table_entry **tuple_probe(const struct tuple *tuple, const uint64_t *key)
{
    return tuple_probe_hashed(tuple, key, tuple_hash(tuple, key));
}

#endif
