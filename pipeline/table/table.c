/* Every entry is in one hash map, under its key and mask. A masked lookup is a tuple space search:
 * one probe for each mask in use. */
#include "pipeline/table/table.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "pipeline/try.h"

/* Entries that a full learning table looks at for an idle one, before it takes a busy one. */
#define MAX_EVICTION_STEPS 16

struct tuple {
    uint8_t mask[PROGRAM_MAX_KEY];
    uint32_t hash;         /* Of 'mask'. */
    uint32_t max_priority; /* No entry's is higher. Removals do not lower it. */
    size_t count;
};

struct table_storage {
    struct hmap entries;
    struct table_entry *hand; /* In a table that learns: the next to be checked for idleness. */
    size_t n_tuples;
    struct tuple tuples[]; /* In a masked table, the greatest mask first. */
};

/* What follows the table_entry in a table that learns. */
struct learned {
    uint64_t packets_when_checked;
    uint8_t key[];
};

static bool is_masked(const struct table *table)
{
    return table->model->lookup == PB__LOOKUP__LOOKUP_MASKED;
}

void table_init(struct table *table, const Pb__Table *model, uint32_t index)
{
    *table = (struct table){
        .model = model,
        .index = index,
        .key_size = program_key_size(model->keys, model->n_keys),
        .frame_key_size = program_frame_key_size(model->keys, model->n_keys),
    };

    size_t max_tuples = is_masked(table) ? MIN(PROGRAM_MAX_MASKS, model->size) : 0;
    table->storage = xcalloc(1, sizeof *table->storage + max_tuples * sizeof(struct tuple));
}

void table_destroy(struct table *table)
{
    HMAP_FOR_EACH (struct table_entry, entry, node, &table->storage->entries)
        free(entry);
    hmap_destroy(&table->storage->entries);
    free(table->storage);
}

static uint32_t hash_identity(const struct table *table, const uint8_t *key, const uint8_t *mask)
{
    return hash_bytes(key, table->key_size) + (mask ? hash_bytes(mask, table->key_size) : 0);
}

static bool has_key(const struct table *table, const struct table_entry *entry, const uint8_t *key,
                    const uint8_t *mask)
{
    return !memcmp(entry->key, key, table->key_size) &&
           (!mask || !memcmp(entry->mask, mask, table->key_size));
}

static struct table_entry *find(const struct table *table, const uint8_t *key, const uint8_t *mask,
                                uint32_t priority)
{
    uint32_t hash = hash_identity(table, key, mask);

    HMAP_FOR_EACH_WITH_HASH (struct table_entry, entry, node, hash, &table->storage->entries) {
        if (entry->priority == priority && has_key(table, entry, key, mask))
            return entry;
    }
    return NULL;
}

struct table_entry *table_find(const struct table *table, const Pb__Entry *message)
{
    size_t mask_size = is_masked(table) ? table->key_size : 0;

    if (!table->count || message->key.len != table->key_size || message->mask.len != mask_size)
        return NULL;
    return find(table, message->key.data, mask_size ? message->mask.data : NULL, message->priority);
}

/* The tuple with 'mask', or else the place where it belongs. */
static size_t tuple_position(const struct table *table, const uint8_t *mask)
{
    const struct table_storage *storage = table->storage;
    size_t i = 0;

    while (i < storage->n_tuples && memcmp(storage->tuples[i].mask, mask, table->key_size) > 0)
        i++;
    return i;
}

static int join_tuple(struct table *table, const struct table_entry *entry, struct epc_error *error)
{
    struct table_storage *storage = table->storage;
    size_t position = tuple_position(table, entry->mask);
    struct tuple *tuple = &storage->tuples[position];

    if (position == storage->n_tuples || memcmp(tuple->mask, entry->mask, table->key_size) != 0) {
        if (storage->n_tuples == PROGRAM_MAX_MASKS)
            return epc_fail(error, -ENOSPC,
                            "table '%s' has reached its limit of %d different masks",
                            table->model->name, PROGRAM_MAX_MASKS);
        memmove(tuple + 1, tuple, (storage->n_tuples++ - position) * sizeof *tuple);
        *tuple = (struct tuple){.hash = hash_bytes(entry->mask, table->key_size)};
        memcpy(tuple->mask, entry->mask, table->key_size);
    }
    tuple->count++;
    tuple->max_priority = MAX(tuple->max_priority, entry->priority);
    return 0;
}

static void leave_tuple(struct table *table, const struct table_entry *entry)
{
    struct table_storage *storage = table->storage;
    size_t position = tuple_position(table, entry->mask);
    struct tuple *tuple = &storage->tuples[position];

    if (!--tuple->count)
        memmove(tuple, tuple + 1, (--storage->n_tuples - position) * sizeof *tuple);
}

static void link_entry(struct table *table, struct table_entry *entry)
{
    hmap_insert(&table->storage->entries, &entry->node,
                hash_identity(table, entry->key, entry->mask));
    table->count++;
}

static void unlink_entry(struct table *table, struct table_entry *entry)
{
    if (table->storage->hand == entry)
        table->storage->hand = table_next(table, entry);
    hmap_remove(&table->storage->entries, &entry->node);
    table->count--;
}

int table_insert(struct table *table, struct table_entry *entry, struct table_entry **replaced,
                 struct epc_error *error)
{
    const Pb__Table *model = table->model;

    *replaced = NULL;
    if (model->learns)
        return epc_fail(error, -EPERM, "table '%s' learns its entries, and takes no others",
                        model->name);

    struct table_entry *old = find(table, entry->key, entry->mask, entry->priority);
    if (old) {
        entry->packets = old->packets;
        entry->bytes = old->bytes;
        unlink_entry(table, old);
        *replaced = old;
    } else if (table->count == model->size) {
        return epc_fail(error, -ENOSPC, "table '%s' is full: its size is %" PRIu32, model->name,
                        model->size);
    } else if (entry->mask) {
        TRY(join_tuple(table, entry, error));
    }
    link_entry(table, entry);
    return 0;
}

void table_remove(struct table *table, struct table_entry *entry)
{
    if (entry->mask)
        leave_tuple(table, entry);
    unlink_entry(table, entry);
}

struct table_entry *table_next(const struct table *table, const struct table_entry *entry)
{
    return hmap_container(hmap_next(&table->storage->entries, entry ? &entry->node : NULL),
                          offsetof(struct table_entry, node));
}

/* The better of 'best' and the tuple's entries for 'key'. */
static struct table_entry *probe_tuple(const struct table *table, const struct tuple *tuple,
                                       const uint8_t *key, struct table_entry *best)
{
    uint8_t masked[PROGRAM_MAX_KEY];

    for (size_t i = 0; i < table->key_size; i++)
        masked[i] = key[i] & tuple->mask[i];

    uint32_t hash = hash_bytes(masked, table->key_size) + tuple->hash;
    HMAP_FOR_EACH_WITH_HASH (struct table_entry, entry, node, hash, &table->storage->entries) {
        if ((!best || entry->priority > best->priority) &&
            has_key(table, entry, masked, tuple->mask))
            best = entry;
    }
    return best;
}

struct table_entry *table_lookup(const struct table *table, const uint8_t *key)
{
    const struct table_storage *storage = table->storage;
    struct table_entry *best = NULL;

    if (!table->count)
        return NULL;
    if (!is_masked(table))
        return find(table, key, NULL, 0);
    for (size_t i = 0; i < storage->n_tuples; i++) {
        if (!best || storage->tuples[i].max_priority > best->priority)
            best = probe_tuple(table, &storage->tuples[i], key, best);
    }
    return best;
}

/* The clock algorithm: an entry is idle if it has counted nothing since the hand last passed. */
static struct table_entry *find_idle(struct table *table)
{
    struct table_storage *storage = table->storage;

    for (int step = 1;; step++) {
        struct table_entry *entry = storage->hand ? storage->hand : table_next(table, NULL);
        struct learned *learned = (struct learned *)(entry + 1);

        storage->hand = table_next(table, entry);
        if (entry->packets == learned->packets_when_checked || step == MAX_EVICTION_STEPS)
            return entry;
        learned->packets_when_checked = entry->packets;
    }
}

struct table_entry *table_learn(struct table *table, const uint8_t *key)
{
    struct table_entry *entry = find(table, key, NULL, 0);

    if (entry)
        return entry;
    if (table->count < table->model->size) {
        entry = xmalloc(sizeof *entry + sizeof(struct learned) + table->key_size);
    } else {
        entry = find_idle(table);
        unlink_entry(table, entry);
    }

    /* Its first frame does not make it busy, so a scan evicts its own flows before others. */
    struct learned *learned = (struct learned *)(entry + 1);
    learned->packets_when_checked = 1;
    memcpy(learned->key, key, table->key_size);
    *entry = (struct table_entry){.key = learned->key};
    link_entry(table, entry);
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

void table_copy(struct table *table, const struct table *original)
{
    HMAP_FOR_EACH (struct table_entry, entry, node, &original->storage->entries) {
        struct table_entry *copy = copy_entry(table, entry);

        copy->packets = entry->packets;
        copy->bytes = entry->bytes;
    }
}
