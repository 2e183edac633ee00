/* LOOKUP_MASKED: a tuple space search. It probes once for each mask in use, in the order of the
 * best entry that each could give, and stops when none that is left could win. */
#include <stdlib.h>
#include <string.h>

#include "pipeline/table/tuple.h"

struct mask {
    /* No entry's is higher. It is found anew only after many removals, to keep those cheap. */
    uint32_t max_priority;
    size_t n_entries;
    size_t n_removals;
    struct tuple tuple;
};

struct masks {
    struct mask **masks; /* The highest max_priority first, and among equals the greatest mask. */
    size_t count;
};

static void masked_create(struct table *table)
{
    table->lookup = xcalloc(1, sizeof(struct masks));
}

static void mask_destroy(struct mask *mask)
{
    tuple_destroy(&mask->tuple);
    free(mask);
}

static void masked_destroy(struct table *table)
{
    struct masks *all = table->lookup;

    for (size_t i = 0; i < all->count; i++)
        mask_destroy(all->masks[i]);
    free(all->masks);
    free(all);
}

/* Whether an entry with this priority and 'mask' beats one with the other two. */
static bool beats(const struct table *table, uint32_t priority, const void *mask,
                  uint32_t other_priority, const void *other_mask)
{
    if (priority != other_priority)
        return priority > other_priority;
    return memcmp(mask, other_mask, table->frame_key_size) > 0;
}

static bool comes_first(const struct table *table, const struct mask *a, const struct mask *b)
{
    return beats(table, a->max_priority, a->tuple.mask, b->max_priority, b->tuple.mask);
}

/* Moves the mask at 'place' to where it now belongs. */
static void reorder(const struct table *table, size_t place)
{
    const struct masks *all = table->lookup;
    struct mask *moved = all->masks[place];

    for (; place > 0 && comes_first(table, moved, all->masks[place - 1]); place--)
        all->masks[place] = all->masks[place - 1];
    for (; place + 1 < all->count && comes_first(table, all->masks[place + 1], moved); place++)
        all->masks[place] = all->masks[place + 1];
    all->masks[place] = moved;
}

/* The place of 'mask', or the number of masks if it is not in use. */
static size_t locate(const struct table *table, const void *mask)
{
    const struct masks *all = table->lookup;
    size_t place = 0;

    while (place < all->count &&
           memcmp(all->masks[place]->tuple.mask, mask, table->frame_key_size) != 0)
        place++;
    return place;
}

static struct table_entry *masked_find(const struct table *table, const struct identity *identity)
{
    const struct masks *all = table->lookup;
    size_t place = locate(table, identity->mask);

    return place < all->count ? tuple_find(&all->masks[place]->tuple, table, identity) : NULL;
}

static int masked_insert(struct table *table, struct table_entry *entry, struct epc_error *error)
{
    struct masks *all = table->lookup;
    size_t place = locate(table, entry->mask);

    if (place == PROGRAM_MAX_MASKS)
        return epc_fail(error, -ENOSPC, "table '%s' has reached its limit of %d different masks",
                        table->model->name, PROGRAM_MAX_MASKS);
    if (place == all->count) {
        *ARRAY_APPEND(all->masks, all->count) = xcalloc(1, sizeof(struct mask));
        tuple_init(&all->masks[place]->tuple, table, lookup_words(entry->mask));
    }

    struct mask *mask = all->masks[place];
    if (!tuple_insert(&mask->tuple, table, entry))
        return epc_fail(error, -ENOSPC,
                        "table '%s' has reached its limit of %d entries that differ only in "
                        "priority, ranges and operands",
                        table->model->name, PROGRAM_MAX_CANDIDATES);
    mask->n_entries++;
    mask->max_priority = MAX(mask->max_priority, entry->priority);
    reorder(table, place);
    return 0;
}

static void masked_remove(struct table *table, struct table_entry *entry)
{
    struct masks *all = table->lookup;
    size_t place = locate(table, entry->mask);
    struct mask *mask = all->masks[place];

    tuple_remove(&mask->tuple, entry);
    if (!--mask->n_entries) {
        mask_destroy(mask);
        memmove(&all->masks[place], &all->masks[place + 1], (--all->count - place) * sizeof mask);
    } else if (++mask->n_removals > mask->n_entries / 4) {
        mask->n_removals = 0;
        mask->max_priority = tuple_max_priority(&mask->tuple);
        reorder(table, place);
    }
}

static bool accepts(const struct table *table, const struct table_query *query,
                    const struct table_entry *entry)
{
    const struct range *ranges = lookup_ranges(table, entry);

    for (size_t i = 0; query->ranges && i < table->n_ranges; i++) {
        if (query->ranges[i] - ranges[i].low > ranges[i].span)
            return false;
    }
    return !query->operation || query->operation(query->context, entry);
}

/* The first entry from 'entry' on that matches, if that beats 'best'; otherwise 'best'. */
static struct table_entry *search_chain(const struct table *table, const struct table_query *query,
                                        struct table_entry *entry, struct table_entry *best)
{
    for (; entry; entry = entry->next) {
        if (best && !beats(table, entry->priority, entry->mask, best->priority, best->mask))
            break;
        if (accepts(table, query, entry))
            return entry;
    }
    return best;
}

static struct table_entry *masked_search(const struct table *table, const struct table_query *query)
{
    const struct masks *all = table->lookup;
    struct table_entry *best = NULL;

    for (size_t i = 0; i < all->count; i++) {
        const struct mask *mask = all->masks[i];

        if (best && !beats(table, mask->max_priority, mask->tuple.mask, best->priority, best->mask))
            break;

        struct table_entry **chain = tuple_probe(&mask->tuple, query->key);
        if (chain)
            best = search_chain(table, query, *chain, best);
    }
    return best;
}

/* A key that agrees in every mask that could have won meets the same chains. */
static bool masked_narrow(const struct table *table, const struct table_query *query, uint8_t *bits)
{
    const struct table_entry *best = masked_search(table, query);
    const struct masks *all = table->lookup;
    bool meets_chain = false;

    for (size_t i = 0; i < all->count; i++) {
        const struct mask *mask = all->masks[i];

        if (best && beats(table, best->priority, best->mask, mask->max_priority, mask->tuple.mask))
            break;
        for (size_t byte = 0; byte < table->frame_key_size; byte++)
            bits[byte] |= ((const uint8_t *)mask->tuple.mask)[byte];
        meets_chain |= table->n_ranges && tuple_probe(&mask->tuple, query->key);
    }
    return meets_chain;
}

const struct lookup_class lookup_masked = {
    .create = masked_create,
    .destroy = masked_destroy,
    .find = masked_find,
    .insert = masked_insert,
    .remove = masked_remove,
    .search = masked_search,
    .narrow = masked_narrow,
};
