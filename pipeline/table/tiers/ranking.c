#include "pipeline/table/tiers/ranking.h"

#include <stdlib.h>

static bool precedes(const struct rank_heap *heap, const struct tier_item *a,
                     const struct tier_item *b)
{
    bool lower = a->rank != b->rank ? a->rank < b->rank : a->serial < b->serial;

    return lower != heap->highest_first;
}

static void heap_place(struct rank_heap *heap, struct tier_item *item, size_t position)
{
    heap->items[position] = item;
    item->positions[heap->highest_first] = position;
}

/* Finds the place of 'item', starting from a position whose occupant may be overwritten. */
static void heap_sift(struct rank_heap *heap, struct tier_item *item, size_t position)
{
    while (position && precedes(heap, item, heap->items[(position - 1) / 2])) {
        heap_place(heap, heap->items[(position - 1) / 2], position);
        position = (position - 1) / 2;
    }
    for (size_t child; (child = 2 * position + 1) < heap->count; position = child) {
        if (child + 1 < heap->count && precedes(heap, heap->items[child + 1], heap->items[child]))
            child++;
        if (!precedes(heap, heap->items[child], item))
            break;
        heap_place(heap, heap->items[child], position);
    }
    heap_place(heap, item, position);
}

static void heap_insert(struct rank_heap *heap, struct tier_item *item)
{
    heap_sift(heap, item, heap->count++);
}

static void heap_update(struct rank_heap *heap, struct tier_item *item)
{
    heap_sift(heap, item, item->positions[heap->highest_first]);
}

static void heap_remove(struct rank_heap *heap, struct tier_item *item)
{
    struct tier_item *last = heap->items[--heap->count];

    if (last != item)
        heap_sift(heap, last, item->positions[heap->highest_first]);
}

static inline void in_heaps_of(struct ranking *ranking, enum tier tier, struct tier_item *item,
                               void (*operate)(struct rank_heap *heap, struct tier_item *item))
{
    if (tier == TIER_FAST) {
        operate(&ranking->fast_lowest, item);
    } else if (tier == TIER_RAM) {
        operate(&ranking->ram_lowest, item);
        operate(&ranking->ram_highest, item);
    }
}

/* RAM holds one more in the midst of a swap. */
static size_t ram_places(const struct tier_policy *policy)
{
    return (size_t)policy->config.ram_size + 1;
}

void ranking_init(struct tier_policy *policy)
{
    struct ranking *ranking = ranking_of(policy);

    ranking->fast_lowest.items = xcalloc(policy->config.fast_size, sizeof(struct tier_item *));
    ranking->ram_lowest.items = xcalloc(ram_places(policy), sizeof(struct tier_item *));
    ranking->ram_highest.items = xcalloc(ram_places(policy), sizeof(struct tier_item *));
    ranking->ram_highest.highest_first = true;
}

void ranking_destroy(struct tier_policy *policy)
{
    struct ranking *ranking = ranking_of(policy);

    free(ranking->ram_highest.items);
    free(ranking->ram_lowest.items);
    free(ranking->fast_lowest.items);
}

void ranking_forget(struct tier_policy *policy, struct tier_item *item)
{
    in_heaps_of(ranking_of(policy), item->tier, item, heap_remove);
}

size_t ranking_allocated(const struct tier_policy *policy)
{
    return (policy->config.fast_size + 2 * ram_places(policy)) * sizeof(struct tier_item *);
}

void ranking_set(struct ranking *ranking, struct tier_item *item, double rank)
{
    item->rank = rank;
    item->serial = ranking->serial++;
    in_heaps_of(ranking, item->tier, item, heap_update);
}

void ranking_move(struct ranking *ranking, struct tier_item *item, enum tier to)
{
    in_heaps_of(ranking, item->tier, item, heap_remove);
    in_heaps_of(ranking, to, item, heap_insert);
    tier_policy_move(&ranking->policy, item, to);
}

bool ranking_take_if_room(struct ranking *ranking, struct tier_item *item, double rank)
{
    enum tier tier = tier_policy_vacancy(&ranking->policy);

    if (tier == TIER_SERVER)
        return false;
    ranking_set(ranking, item, rank);
    ranking_move(ranking, item, tier);
    return true;
}

struct tier_item *ranking_victim(const struct ranking *ranking)
{
    return rank_heap_top(ranking->policy.config.ram_size ? &ranking->ram_lowest
                                                         : &ranking->fast_lowest);
}

void ranking_promote(struct ranking *ranking)
{
    struct tier_item *highest = rank_heap_top(&ranking->ram_highest);

    if (tier_policy_vacancy(&ranking->policy) != TIER_FAST)
        ranking_move(ranking, rank_heap_top(&ranking->fast_lowest), TIER_RAM);
    ranking_move(ranking, highest, TIER_FAST);
}

void ranking_scale(struct ranking *ranking, double factor)
{
    for (uint32_t i = 0; i < ranking->fast_lowest.count; i++)
        ranking->fast_lowest.items[i]->rank *= factor;
    for (uint32_t i = 0; i < ranking->ram_lowest.count; i++)
        ranking->ram_lowest.items[i]->rank *= factor;
}
