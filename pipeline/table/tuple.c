#include "pipeline/table/tuple.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "lib/hmap.h"

#define MAX_LOAD 4 /* Chains in the average bucket. One bucket in twenty then overflows. */
#define ONE_OVERFLOW (UINT64_C(1) << TUPLE_OVERFLOW_SHIFT)

static void make_buckets(struct tuple *tuple, size_t count)
{
    size_t size = count * sizeof *tuple->buckets;
    bool is_huge = size >= HUGE_PAGE_SIZE;

    tuple->buckets =
        or_abort(aligned_alloc(is_huge ? HUGE_PAGE_SIZE : sizeof *tuple->buckets, size));
    if (is_huge) /* Or nearly every probe would also miss the TLB. */
        madvise(tuple->buckets, size, MADV_HUGEPAGE);
    memset(tuple->buckets, 0, size);
    tuple->last_bucket = count - 1;
}

void tuple_init(struct tuple *tuple, const struct table *table, const uint64_t *mask)
{
    *tuple = (struct tuple){
        .n_words = DIV_ROUND_UP(table->frame_key_size, sizeof(uint64_t)),
        .seed = (uint64_t)hash_bytes("high", 4) << 32 | hash_bytes("low", 3),
    };
    if (mask)
        memcpy(tuple->mask, mask, table->frame_key_size);
    else
        memset(tuple->mask, 0xff, table->frame_key_size);
    make_buckets(tuple, 1);
}

void tuple_destroy(struct tuple *tuple)
{
    free(tuple->buckets);
}

static void count_overflow(struct tuple_bucket *bucket, int change)
{
    if (bucket->tags >> TUPLE_OVERFLOW_SHIFT != UINT8_MAX)
        bucket->tags += change * ONE_OVERFLOW;
}

static void add_chain(struct tuple *tuple, struct table_entry *chain)
{
    uint64_t hash = tuple_hash(tuple, lookup_words(chain->key));

    for (size_t step = 0;; step++) {
        struct tuple_bucket *bucket = &tuple->buckets[(hash + step) & tuple->last_bucket];
        uint64_t vacant = ~bucket->tags & TUPLE_EACH_TAG << 7;

        if (vacant) {
            int place = __builtin_ctzll(vacant) / 8;

            bucket->tags |= tuple_tag(hash) << 8 * place;
            bucket->entries[place] = chain;
            return;
        }
        count_overflow(bucket, 1);
    }
}

static void remove_chain(struct tuple *tuple, const struct table_entry *chain)
{
    uint64_t hash = tuple_hash(tuple, lookup_words(chain->key));

    for (size_t step = 0;; step++) {
        struct tuple_bucket *bucket = &tuple->buckets[(hash + step) & tuple->last_bucket];

        for (int place = 0; place < TUPLE_BUCKET_ENTRIES; place++) {
            if (bucket->entries[place] == chain) {
                bucket->tags &= ~(UINT64_C(0xff) << 8 * place);
                bucket->entries[place] = NULL;
                return;
            }
        }
        count_overflow(bucket, -1);
    }
}

static void resize(struct tuple *tuple, size_t n_buckets)
{
    struct tuple_bucket *old = tuple->buckets;
    size_t n_old = tuple->last_bucket + 1;

    make_buckets(tuple, n_buckets);
    for (size_t i = 0; i < n_old; i++) {
        for (int place = 0; place < TUPLE_BUCKET_ENTRIES; place++) {
            if (old[i].entries[place])
                add_chain(tuple, old[i].entries[place]);
        }
    }
    free(old);
}

struct table_entry *tuple_find(const struct tuple *tuple, const struct table *table,
                               const struct identity *identity)
{
    struct table_entry **chain = tuple_probe(tuple, identity->key);

    for (struct table_entry *entry = chain ? *chain : NULL; entry; entry = entry->next) {
        if (entry->priority == identity->priority &&
            !memcmp(entry->key, identity->key, table->key_size) &&
            (!entry->mask || !memcmp(entry->mask, identity->mask, table->key_size)))
            return entry;
    }
    return NULL;
}

static bool comes_first(const struct table *table, const struct table_entry *a,
                        const struct table_entry *b)
{
    if (a->priority != b->priority)
        return a->priority > b->priority;
    return memcmp(a->key, b->key, table->key_size) > 0;
}

static bool join_chain(const struct table *table, struct table_entry **link,
                       struct table_entry *entry)
{
    size_t length = 0;

    for (const struct table_entry *other = *link; other; other = other->next)
        length++;
    if (length == PROGRAM_MAX_CANDIDATES)
        return false;
    while (*link && comes_first(table, *link, entry))
        link = &(*link)->next;
    entry->next = *link;
    *link = entry;
    return true;
}

bool tuple_insert(struct tuple *tuple, const struct table *table, struct table_entry *entry)
{
    struct table_entry **chain = tuple_probe(tuple, lookup_words(entry->key));

    if (chain)
        return join_chain(table, chain, entry);
    if (++tuple->n_chains > MAX_LOAD * (tuple->last_bucket + 1))
        resize(tuple, 2 * (tuple->last_bucket + 1));
    entry->next = NULL;
    add_chain(tuple, entry);
    return true;
}

void tuple_remove(struct tuple *tuple, struct table_entry *entry)
{
    struct table_entry **link = tuple_probe(tuple, lookup_words(entry->key));

    /* NOLINTNEXTLINE(clang-analyzer-core.NullDereference): the entry is in this tuple. */
    if (*link == entry && !entry->next) {
        remove_chain(tuple, entry);
        if (--tuple->n_chains < tuple->last_bucket / 2)
            resize(tuple, (tuple->last_bucket + 1) / 2);
        return;
    }
    while (*link != entry)
        link = &(*link)->next;
    *link = entry->next;
}

uint32_t tuple_max_priority(const struct tuple *tuple)
{
    uint32_t max = 0;

    for (size_t i = 0; i <= tuple->last_bucket; i++) {
        for (int place = 0; place < TUPLE_BUCKET_ENTRIES; place++) {
            if (tuple->buckets[i].entries[place])
                max = MAX(max, tuple->buckets[i].entries[place]->priority);
        }
    }
    return max;
}
