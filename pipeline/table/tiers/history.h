/* The ranks of entries that are not in the switch, in a fixed amount of memory. Where room runs
 * out, the lowest is forgotten. Entries are known by a few bits of their hashes, so that now and
 * then one inherits another's rank. */
#ifndef PIPELINE_TABLE_TIERS_HISTORY_H
#define PIPELINE_TABLE_TIERS_HISTORY_H

#include "lib/util.h"

struct rank_history {
    struct history_bucket *buckets;
    size_t n_buckets;
};

void rank_history_init(struct rank_history *history, size_t n_ranks);
void rank_history_destroy(struct rank_history *history);
size_t rank_history_bytes(const struct rank_history *history);

/* All bits of 'hash' must be well mixed. */
void rank_history_put(struct rank_history *history, uint64_t hash, float rank);

/* Removes a rank and returns it, or 0. */
float rank_history_take(struct rank_history *history, uint64_t hash);

void rank_history_scale(struct rank_history *history, float factor);

#endif
