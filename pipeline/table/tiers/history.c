#include "pipeline/table/tiers/history.h"

#include <stdlib.h>
#include <string.h>

#define CACHE_LINE 64
#define WAYS 10

struct history_bucket {
    _Alignas(CACHE_LINE) float ranks[WAYS]; /* 0 where there is none. */
    uint16_t tags[WAYS];
};

void rank_history_init(struct rank_history *history, size_t n_ranks)
{
    history->n_buckets = DIV_ROUND_UP(n_ranks, WAYS);
    history->buckets = or_abort(aligned_alloc(CACHE_LINE, rank_history_bytes(history)));
    memset(history->buckets, 0, rank_history_bytes(history));
}

void rank_history_destroy(struct rank_history *history)
{
    free(history->buckets);
}

size_t rank_history_bytes(const struct rank_history *history)
{
    return history->n_buckets * sizeof *history->buckets;
}

static struct history_bucket *bucket_of(struct rank_history *history, uint64_t hash)
{
    return &history->buckets[(hash >> 32) * history->n_buckets >> 32];
}

void rank_history_put(struct rank_history *history, uint64_t hash, float rank)
{
    struct history_bucket *bucket = bucket_of(history, hash);
    int lowest = 0;

    for (int way = 1; way < WAYS; way++) {
        if (bucket->ranks[way] < bucket->ranks[lowest])
            lowest = way;
    }
    /* Even a lower rank gets in, or no newcomer could ever build one up. */
    bucket->ranks[lowest] = rank;
    bucket->tags[lowest] = hash;
}

float rank_history_take(struct rank_history *history, uint64_t hash)
{
    struct history_bucket *bucket = bucket_of(history, hash);

    for (int way = 0; way < WAYS; way++) {
        float rank = bucket->ranks[way];

        if (bucket->tags[way] == (uint16_t)hash && rank > 0) {
            bucket->ranks[way] = 0;
            return rank;
        }
    }
    return 0;
}

void rank_history_scale(struct rank_history *history, float factor)
{
    for (size_t i = 0; i < history->n_buckets; i++) {
        for (int way = 0; way < WAYS; way++)
            history->buckets[i].ranks[way] *= factor;
    }
}
