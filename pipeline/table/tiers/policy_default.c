/* The default policy. An entry's rank is its frames, each counting for less as it ages.
 *
 * - As in TinyLFU, ranks outlive a stay in the switch, and an entry that misses gets in only if it
 *   outranks the one that would go. So a scan displaces nothing that is in use.
 * - The half-life of a frame adapts. A long one ranks by frequency, and a short one by recency. Two
 *   ghosts, after those of S3-FIFO and ARC, remember who was lately sent away: entries that had no
 *   hit in the switch, and entries that had. When one of the first kind comes back, newcomers
 *   deserved more time, and the half-life shortens. One of the second kind lengthens it.
 * - The fast tier changes only for a lead that chance does not explain, and only while its own
 *   counts are fresh.
 *
 * Old frames are not made lighter. New ones are made heavier, which leaves the order alone. */
#include <math.h>
#include <stdlib.h>
#include <xxhash.h>

#include "pipeline/table/tiers/history.h"
#include "pipeline/table/tiers/ranking.h"

/* These are for each place in the switch. Times are in frames. */
#define HISTORY_RANKS 8
#define LONGEST_HALF_LIFE 256.0
#define SHORTEST_HALF_LIFE 0.5
#define LEAST_PATIENCE 4

#define PLACES_PER_GHOST 7
#define LEAST_GHOSTS 16
#define ADAPTATION 6.0 /* Doublings of the half-life when a whole ghost has come back. */
#define LEAD 2.0       /* In standard deviations. */
#define MAX_WEIGHT 0x1p60

/* Tags of hashes. A newer one overwrites whichever has its place. */
struct ghost {
    uint16_t *tags;
    size_t size;
};

struct adaptive {
    struct ranking ranking;
    struct rank_history history;
    struct ghost ghosts[2]; /* By was_hit. */
    double weight;          /* Of a frame that comes now. */
    double half_life;
    double step; /* The factor by which that changes. */

    uint64_t fast_frames; /* Told since the last frame that the fast tier did not serve. */
    uint64_t silence;     /* Frames since the fast tier last told of any. */
    uint64_t patience;    /* The silence after which it is taken to be idle. */
};

static struct adaptive *adaptive_of(const struct tier_policy *policy)
{
    return CONTAINER_OF(policy, struct adaptive, ranking.policy);
}

static uint64_t mixed_hash(const struct tier_policy *policy, const struct tier_item *item)
{
    return XXH3_64bits_withSeed(&item->hash, sizeof item->hash, policy->config.seed);
}

static uint16_t *ghost_place(const struct ghost *ghost, uint64_t hash)
{
    return &ghost->tags[(hash >> 32) * ghost->size >> 32];
}

static void adaptive_init(struct tier_policy *policy)
{
    struct adaptive *adaptive = adaptive_of(policy);
    uint64_t capacity = tier_policy_capacity(policy);
    size_t n_ghosts = MAX(capacity / PLACES_PER_GHOST, LEAST_GHOSTS);

    ranking_init(policy);
    rank_history_init(&adaptive->history, HISTORY_RANKS * capacity);
    for (size_t i = 0; i < ARRAY_SIZE(adaptive->ghosts); i++)
        adaptive->ghosts[i] = (struct ghost){xcalloc(n_ghosts, sizeof(uint16_t)), n_ghosts};
    adaptive->weight = 1;
    adaptive->half_life = LONGEST_HALF_LIFE * capacity;
    adaptive->step = exp2(ADAPTATION / n_ghosts);
    adaptive->patience = LEAST_PATIENCE * capacity;
}

static void adaptive_destroy(struct tier_policy *policy)
{
    struct adaptive *adaptive = adaptive_of(policy);

    for (size_t i = 0; i < ARRAY_SIZE(adaptive->ghosts); i++)
        free(adaptive->ghosts[i].tags);
    rank_history_destroy(&adaptive->history);
    ranking_destroy(policy);
}

static size_t adaptive_allocated(const struct tier_policy *policy)
{
    const struct adaptive *adaptive = adaptive_of(policy);

    return ranking_allocated(policy) + rank_history_bytes(&adaptive->history) +
           ARRAY_SIZE(adaptive->ghosts) * adaptive->ghosts[0].size * sizeof(uint16_t);
}

static void adapt_to_miss(struct adaptive *adaptive, uint64_t hash)
{
    double capacity = tier_policy_capacity(&adaptive->ranking.policy);
    double half_life = adaptive->half_life;

    if (*ghost_place(&adaptive->ghosts[false], hash) == (uint16_t)hash)
        half_life /= adaptive->step;
    if (*ghost_place(&adaptive->ghosts[true], hash) == (uint16_t)hash)
        half_life *= adaptive->step;
    adaptive->half_life =
        MIN(MAX(half_life, SHORTEST_HALF_LIFE * capacity), LONGEST_HALF_LIFE * capacity);
}

static void remember(struct adaptive *adaptive, uint64_t hash, double rank, bool was_hit)
{
    rank_history_put(&adaptive->history, hash, rank);
    *ghost_place(&adaptive->ghosts[was_hit], hash) = hash;
}

static void age(struct adaptive *adaptive, uint64_t frames)
{
    /* Linear, so that a lump of hits that is many half-lives long does not wipe the history. */
    adaptive->weight *= 1 + MIN(M_LN2 * frames / adaptive->half_life, 1);
    if (adaptive->weight > MAX_WEIGHT) {
        adaptive->weight /= MAX_WEIGHT;
        ranking_scale(&adaptive->ranking, 1 / MAX_WEIGHT);
        rank_history_scale(&adaptive->history, 1 / MAX_WEIGHT);
    }
}

static bool promotion_is_due(const struct adaptive *adaptive)
{
    const struct ranking *ranking = &adaptive->ranking;
    const struct tier_item *highest = rank_heap_top(&ranking->ram_highest);
    const struct tier_item *lowest = rank_heap_top(&ranking->fast_lowest);

    if (!highest || tier_policy_vacancy(&ranking->policy) == TIER_FAST)
        return highest;

    /* The variance of a count of random arrivals is the count. */
    double lead = highest->rank - lowest->rank;

    return lead > 0 &&
           lead * lead > LEAD * LEAD * (highest->rank + lowest->rank) * adaptive->weight;
}

/* Ends each frame that the fast tier did not serve. If that has just told of hits, its round of
 * counters is complete, and its ranks compare fairly with those in RAM. */
static void end_slow_frames(struct adaptive *adaptive, uint64_t count)
{
    uint64_t least = LEAST_PATIENCE * tier_policy_capacity(&adaptive->ranking.policy);

    if (adaptive->fast_frames || adaptive->silence > adaptive->patience) {
        while (promotion_is_due(adaptive))
            ranking_promote(&adaptive->ranking);
    }
    if (adaptive->fast_frames) {
        adaptive->patience = MAX(least, 2 * adaptive->silence);
        adaptive->silence = 0;
    }
    adaptive->silence += count;
    age(adaptive, adaptive->fast_frames + count);
    adaptive->fast_frames = 0;
}

static void adaptive_hit(struct tier_policy *policy, struct tier_item *item, uint64_t count)
{
    struct adaptive *adaptive = adaptive_of(policy);

    item->was_hit = true;
    ranking_set(&adaptive->ranking, item, item->rank + count * adaptive->weight);
    if (item->tier == TIER_FAST)
        adaptive->fast_frames += count;
    else
        end_slow_frames(adaptive, count);
}

static void adaptive_miss(struct tier_policy *policy, struct tier_item *item)
{
    struct adaptive *adaptive = adaptive_of(policy);
    struct ranking *ranking = &adaptive->ranking;
    uint64_t hash = mixed_hash(policy, item);
    double rank = rank_history_take(&adaptive->history, hash) + adaptive->weight;
    struct tier_item *victim = ranking_victim(ranking);

    adapt_to_miss(adaptive, hash);
    if (tier_policy_vacancy(policy) == TIER_SERVER && rank > victim->rank) {
        remember(adaptive, mixed_hash(policy, victim), victim->rank, victim->was_hit);
        ranking_move(ranking, victim, TIER_SERVER);
    }
    item->was_hit = false;
    if (!ranking_take_if_room(ranking, item, rank))
        remember(adaptive, hash, rank, false);
    end_slow_frames(adaptive, 1);
}

static void adaptive_prefetch(struct tier_policy *policy, struct tier_item *item)
{
    struct adaptive *adaptive = adaptive_of(policy);

    if (tier_policy_vacancy(policy) != TIER_SERVER)
        ranking_take_if_room(&adaptive->ranking, item,
                             rank_history_take(&adaptive->history, mixed_hash(policy, item)));
}

/* An entry that is only being changed will be back, and keeps its rank. */
static void adaptive_forget(struct tier_policy *policy, struct tier_item *item)
{
    rank_history_put(&adaptive_of(policy)->history, mixed_hash(policy, item), item->rank);
    ranking_forget(policy, item);
}

const struct tier_policy_class tier_policy_default = {
    .size = sizeof(struct adaptive),
    .init = adaptive_init,
    .destroy = adaptive_destroy,
    .hit = adaptive_hit,
    .miss = adaptive_miss,
    .prefetch = adaptive_prefetch,
    .forget = adaptive_forget,
    .allocated = adaptive_allocated,
};
