#include "pipeline/table/table.h"

#include <inttypes.h>
#include <linux/mman.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "pipeline/bits.h"
#include "pipeline/table/lookup.h"
#include "pipeline/try.h"

/* Entries that a full learning table looks at for an idle one, before it takes a busy one. */
#define MAX_EVICTION_STEPS 16

#define MANY_ENTRIES 8192 /* They take more small pages than a TLB holds. */

/* What follows the table_entry in a table that learns. */
struct learned {
    uint64_t packets_when_checked;
    uint64_t key[];
};

struct padded_key {
    uint64_t words[PROGRAM_MAX_KEY / sizeof(uint64_t)];
};

static const struct lookup_class *class_of(const struct table *table)
{
    static const struct lookup_class *const classes[] = {
        [PB__LOOKUP__LOOKUP_EXACT] = &lookup_exact,
        [PB__LOOKUP__LOOKUP_MASKED] = &lookup_masked,
        [PB__LOOKUP__LOOKUP_PREFIX] = &lookup_prefix,
        [PB__LOOKUP__LOOKUP_INDEX] = &lookup_index,
    };

    return classes[table->model->lookup];
}

static const uint64_t *pad(struct padded_key *padded, const uint8_t *bytes, size_t size)
{
    if (size) {
        padded->words[(size - 1) / sizeof(uint64_t)] = 0;
        memcpy(padded->words, bytes, size);
    }
    return padded->words;
}

void table_init(struct table *table, const Pb__Table *model, uint32_t index)
{
    *table = (struct table){
        .model = model,
        .index = index,
        .key_size = program_key_size(model->keys, model->n_keys),
        .frame_key_size = program_frame_key_size(model->keys, model->n_keys),
    };
    for (size_t i = 0; i < model->n_keys; i++)
        table->n_ranges += model->keys[i]->match == PB__MATCH__MATCH_RANGE;
    table->search = class_of(table)->search;
    class_of(table)->create(table);
}

void table_destroy(struct table *table)
{
    class_of(table)->destroy(table);
    for (size_t i = 0; i < table->count; i++)
        free(table->entries[i]);
    free(table->entries);
}

struct table_entry *table_find_same(const struct table *table, const struct table_entry *entry)
{
    struct identity identity = lookup_identity(entry);

    return class_of(table)->find(table, &identity);
}

struct table_entry *table_find(const struct table *table, const Pb__Entry *message)
{
    size_t mask_size = table_has_masks(table->model) ? table->key_size : 0;
    struct padded_key key;
    struct padded_key mask;

    if (!table->count || message->key.len != table->key_size || message->mask.len != mask_size)
        return NULL;

    struct identity identity = {
        .key = pad(&key, message->key.data, table->key_size),
        .mask = mask_size ? pad(&mask, message->mask.data, mask_size) : NULL,
        .priority = message->priority,
    };
    return class_of(table)->find(table, &identity);
}

/* Entries come from the heap, mostly in order. Each stretch that they have filled becomes one huge
 * page, if the kernel has one to spare. */
static void gather_pages(struct table *table, struct table_entry *entry)
{
    char *stretch = (char *)entry - (uintptr_t)entry % HUGE_PAGE_SIZE;

    if (table->count > MANY_ENTRIES && stretch > table->filling)
        madvise(table->filling, HUGE_PAGE_SIZE, MADV_COLLAPSE);
    if (stretch > table->filling || table->count % MANY_ENTRIES == 1)
        table->filling = stretch;
}

static int link_entry(struct table *table, struct table_entry *entry, struct epc_error *error)
{
    TRY(class_of(table)->insert(table, entry, error));
    entry->place = table->count;
    *ARRAY_APPEND(table->entries, table->count) = entry;
    gather_pages(table, entry);
    return 0;
}

/* Cannot fail if the two have the same identity, or the table is exact. */
static void replace_entry(struct table *table, struct table_entry *old, struct table_entry *entry)
{
    if (class_of(table)->replace) {
        class_of(table)->replace(table, entry);
    } else {
        class_of(table)->remove(table, old);
        class_of(table)->insert(table, entry, NULL);
    }
    entry->place = old->place;
    table->entries[entry->place] = entry;
}

int table_insert(struct table *table, struct table_entry *entry, struct table_entry **replaced,
                 struct epc_error *error)
{
    const Pb__Table *model = table->model;

    *replaced = NULL;
    if (model->learns)
        return epc_fail(error, -EPERM, "table '%s' learns its entries, and takes no others",
                        model->name);

    struct table_entry *old = table_find_same(table, entry);
    if (old) {
        entry->packets = old->packets;
        entry->bytes = old->bytes;
        replace_entry(table, old, entry);
        *replaced = old;
        return 0;
    }
    if (table->count == model->size)
        return epc_fail(error, -ENOSPC, "table '%s' is full: its size is %" PRIu32, model->name,
                        model->size);
    return link_entry(table, entry, error);
}

void table_remove(struct table *table, struct table_entry *entry)
{
    struct table_entry *last = table->entries[--table->count];

    class_of(table)->remove(table, entry);
    last->place = entry->place;
    table->entries[last->place] = last;
}

/* Backwards, so that a removal moves only an entry that has been visited. */
struct table_entry *table_next(const struct table *table, const struct table_entry *entry)
{
    size_t place = entry ? entry->place : table->count;

    return place ? table->entries[place - 1] : NULL;
}

struct table_entry *table_lookup(const struct table *table, const uint8_t *key)
{
    struct padded_key padded;

    return table_search(table,
                        &(struct table_query){.key = pad(&padded, key, table->frame_key_size)});
}

void table_search_batch(const struct table *table, const struct table_query *queries, size_t count,
                        struct table_entry **entries)
{
    if (class_of(table)->search_batch &&
        class_of(table)->search_batch(table, queries, count, entries))
        return;
    for (size_t i = 0; i < count; i++)
        entries[i] = table_search(table, &queries[i]);
}

uint8_t *lookup_set_prefix(uint8_t *mask, const Pb__Key *key, unsigned length)
{
    unsigned padding = -key->bits % 8;

    for (unsigned bit = padding; bit < padding + length; bit++)
        mask[bit / 8] |= 0x80 >> bit % 8;
    return mask + DIV_ROUND_UP(key->bits, 8);
}

size_t table_point_size(const struct table *table)
{
    return (table->key_size + table->frame_key_size) / 2;
}

/* Without operands, the ranges are the last keys. */
static const Pb__Key *range_key(const struct table *table, size_t index)
{
    return table->model->keys[table->model->n_keys - table->n_ranges + index];
}

struct table_entry *table_narrow(const struct table *table, const uint8_t *point, uint8_t *mask)
{
    uint64_t ranges[PROGRAM_MAX_KEY / 2];
    struct padded_key padded;
    const struct table_query query = {.key = pad(&padded, point, table->frame_key_size),
                                      .ranges = ranges};

    point += table->frame_key_size;
    for (size_t i = 0; i < table->n_ranges; i++) {
        size_t size = DIV_ROUND_UP(range_key(table, i)->bits, 8);

        ranges[i] = bits_get(point, 0, 8 * size);
        point += size;
    }
    if (class_of(table)->narrow) {
        bool needs_ranges =
            class_of(table)->narrow(table, &query, memset(mask, 0, table_point_size(table)));

        mask += table->frame_key_size;
        for (size_t i = 0; needs_ranges && i < table->n_ranges; i++)
            mask = lookup_set_prefix(mask, range_key(table, i), range_key(table, i)->bits);
    }
    return table_search(table, &query);
}

void table_entry_point(const struct table *table, const struct table_entry *entry, uint8_t *point)
{
    const uint8_t *range = entry->key + table->frame_key_size;

    point = mempcpy(point, entry->key, table->frame_key_size);
    for (size_t i = 0; i < table->n_ranges; i++) {
        size_t size = DIV_ROUND_UP(range_key(table, i)->bits, 8);

        point = mempcpy(point, range, size);
        range += 2 * size;
    }
}

/* The clock algorithm: an entry is idle if it has counted nothing since the hand last passed. */
static struct table_entry *find_idle(struct table *table)
{
    for (int step = 1;; step++) {
        struct table_entry *entry = table->entries[table->hand++ % table->count];
        struct learned *learned = (struct learned *)(entry + 1);

        if (entry->packets == learned->packets_when_checked || step == MAX_EVICTION_STEPS)
            return entry;
        learned->packets_when_checked = entry->packets;
    }
}

struct table_entry *table_learn(struct table *table, const uint8_t *key)
{
    size_t key_size = DIV_ROUND_UP(table->key_size, sizeof(uint64_t)) * sizeof(uint64_t);
    struct table_entry *entry = table_lookup(table, key);

    if (entry)
        return entry;
    entry = xcalloc(1, sizeof *entry + sizeof(struct learned) + key_size);

    /* Its first frame does not make it busy, so a scan evicts its own flows before others. */
    struct learned *learned = (struct learned *)(entry + 1);
    learned->packets_when_checked = 1;
    entry->key = memcpy(learned->key, key, table->key_size);
    if (table->count < table->model->size) {
        link_entry(table, entry, NULL);
    } else {
        struct table_entry *idle = find_idle(table);

        replace_entry(table, idle, entry);
        free(idle);
    }
    return entry;
}

int table_add_message(struct table *table, const Pb__Entry *message, struct table_entry **added,
                      struct epc_error *error)
{
    struct table_entry *entry;
    struct table_entry *replaced;

    if (table_find(table, message))
        return epc_fail(error, -EEXIST, "table '%s' already has an entry with this match",
                        table->model->name);
    TRY(table_entry_from_message(table, message, &entry, error));

    int status = table_insert(table, entry, &replaced, error);
    if (status)
        free(entry);
    else if (added)
        *added = entry;
    return status;
}

int table_load(struct table *table, const Pb__Program *program, struct epc_error *error)
{
    for (size_t i = 0; i < program->n_entries; i++) {
        if (!strcmp(program->entries[i]->table, table->model->name))
            TRY(table_add_message(table, program->entries[i], NULL, error));
    }
    return 0;
}

static struct table_entry *copy_entry(struct table *table, const struct table_entry *original)
{
    struct table_entry *entry;

    if (table->model->learns)
        return table_learn(table, original->key);

    Pb__Entry *message = table_entry_to_message(table, original);
    if (table_add_message(table, message, &entry, NULL))
        abort(); /* It fitted a table that is the same. */
    free(message);
    return entry;
}

static void copy_counters(struct table_entry *entry, const struct table_entry *original)
{
    entry->packets = original->packets;
    entry->bytes = original->bytes;
}

void table_copy(struct table *table, const struct table *original)
{
    for (size_t i = 0; i < original->count; i++)
        copy_counters(copy_entry(table, original->entries[i]), original->entries[i]);
}

void table_take_counters(struct table *table, struct table *original)
{
    if (table->model->learns) {
        struct table own = *table;

        *table = *original;
        table->model = own.model;
        table->index = own.index;
        own.model = original->model;
        own.index = original->index;
        *original = own;
        return;
    }
    for (size_t i = 0; i < table->count; i++) {
        const struct table_entry *same = table_find_same(original, table->entries[i]);

        if (same)
            copy_counters(table->entries[i], same);
    }
}
