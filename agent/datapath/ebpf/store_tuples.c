/* A masked table as one hash map under the id of a mask and a masked key, which the program probes
 * once for each mask. A bank lists the masks, the greatest first, so that it wins a tie.
 *
 * Of entries that differ only in priority, the map holds the best. The others cannot be hit. */
#include <bpf/bpf.h>
#include <string.h>

#include "agent/datapath/ebpf/store.h"

#define TUPLES_MIN_MASKS 4

/* A key of the map, and with a mask for its bytes a line of a bank. Both end with the last word
 * that the table's keys touch. */
struct tagged_key {
    uint64_t mask_id; /* Never used twice. 0 ends a bank. */
    uint8_t bytes[PROGRAM_MAX_KEY];
};

struct tuple {
    struct tagged_key mask;
    size_t count; /* In the map. */
};

struct tuples {
    struct store store;
    int map;
    struct banks banks;
    size_t tagged_size;
    size_t max_tuples; /* That the program probes. */
    size_t n_tuples;
    struct tuple tuples[PROGRAM_MAX_MASKS];
    uint64_t last_id;
    bool has_hidden; /* Some entry has been kept out of the map by a better one. */
};

static struct tuples *tuples_of(const struct store *store)
{
    return CONTAINER_OF(store, struct tuples, store);
}

static void publish(struct tuples *tuples)
{
    uint8_t *line;

    if (!tuples->banks.memory.data)
        return; /* It is still being filled. */
    line = banks_begin(&tuples->banks);
    for (size_t i = 0; i < tuples->n_tuples; i++, line += tuples->tagged_size)
        memcpy(line, &tuples->tuples[i].mask, tuples->tagged_size);
    banks_commit(&tuples->banks);
}

/* Finds the tuple of 'mask', or else the place where it belongs. */
static bool find_tuple(struct tuples *tuples, const uint8_t *mask, struct tuple **tuple)
{
    for (*tuple = tuples->tuples; *tuple < tuples->tuples + tuples->n_tuples; ++*tuple) {
        int order = memcmp((*tuple)->mask.bytes, mask, tuples->store.table->key_size);

        if (order <= 0)
            return order == 0;
    }
    return false;
}

static void add_tuple(struct tuples *tuples, struct tuple *tuple, const uint8_t *mask)
{
    memmove(tuple + 1, tuple, (tuples->tuples + tuples->n_tuples++ - tuple) * sizeof *tuple);
    *tuple = (struct tuple){.mask.mask_id = ++tuples->last_id};
    memcpy(tuple->mask.bytes, mask, tuples->store.table->key_size);
    publish(tuples);
}

static void drop_tuple_if_empty(struct tuples *tuples, struct tuple *tuple)
{
    if (tuple->count)
        return;
    memmove(tuple, tuple + 1, (tuples->tuples + --tuples->n_tuples - tuple) * sizeof *tuple);
    publish(tuples);
}

/* Makes the entry's key, and reads into store.value what the map has under it, if anything. */
static bool fetch(const struct tuples *tuples, const struct tuple *tuple,
                  const struct table_entry *entry, struct tagged_key *key)
{
    *key = (struct tagged_key){.mask_id = tuple->mask.mask_id};
    memcpy(key->bytes, entry->key, tuples->store.table->key_size);
    return !bpf_map_lookup_elem(tuples->map, key, tuples->store.value);
}

/* Likewise, but only if that is this very entry. */
static bool fetch_entry(struct tuples *tuples, const struct table_entry *entry,
                        struct tuple **tuple, struct tagged_key *key)
{
    return find_tuple(tuples, entry->mask, tuple) && fetch(tuples, *tuple, entry, key) &&
           tuples->store.value->priority == entry->priority;
}

static int write_entry(struct tuples *tuples, const struct tagged_key *key,
                       const struct table_entry *entry, struct hit_counters counters,
                       struct epc_error *error)
{
    tuples->store.value->counters = counters;
    store_encode(&tuples->store, entry, tuples->store.value);
    return map_put(tuples->map, key, tuples->store.value, error);
}

/* 'entry' meets the one that fetch() has found under the same key. */
static int contend(struct tuples *tuples, const struct tagged_key *key,
                   const struct table_entry *entry, struct epc_error *error)
{
    struct hit_counters counters = tuples->store.value->counters;
    uint32_t priority = tuples->store.value->priority;
    int result;

    if (priority == entry->priority)
        return write_entry(tuples, key, entry, counters, error);
    tuples->has_hidden = true;
    if (priority > entry->priority)
        return 0;
    result = write_entry(tuples, key, entry, (struct hit_counters){0}, error);
    if (!result)
        store_credit(&tuples->store, entry->key, entry->mask, priority, counters);
    return result;
}

static int tuples_put(struct store *store, const struct table_entry *entry, struct epc_error *error)
{
    struct tuples *tuples = tuples_of(store);
    struct tagged_key key;
    struct tuple *tuple;
    int result;

    if (store->table->count > store->capacity)
        return STORE_OUTGROWN;
    if (!find_tuple(tuples, entry->mask, &tuple)) {
        if (tuples->n_tuples == tuples->max_tuples)
            return STORE_OUTGROWN;
        add_tuple(tuples, tuple, entry->mask);
    }
    if (fetch(tuples, tuple, entry, &key))
        return contend(tuples, &key, entry, error);
    result = write_entry(tuples, &key, entry, (struct hit_counters){0}, error);
    tuple->count += !result;
    drop_tuple_if_empty(tuples, tuple);
    return result;
}

/* The best entry that 'removed' was hiding. This reads the whole table. */
static const struct table_entry *find_heir(const struct table *table,
                                           const struct table_entry *removed)
{
    const struct table_entry *best = NULL;

    for (const struct table_entry *entry = table_next(table, NULL); entry;
         entry = table_next(table, entry))
        if (!memcmp(entry->key, removed->key, table->key_size) &&
            !memcmp(entry->mask, removed->mask, table->key_size) &&
            (!best || entry->priority > best->priority))
            best = entry;
    return best;
}

static int tuples_remove(struct store *store, const struct table_entry *entry,
                         struct epc_error *error)
{
    struct tuples *tuples = tuples_of(store);
    const struct table_entry *heir;
    struct tagged_key key;
    struct tuple *tuple;
    int result;

    if (!fetch_entry(tuples, entry, &tuple, &key))
        return 0;
    heir = tuples->has_hidden ? find_heir(store->table, entry) : NULL;
    if (heir)
        return write_entry(tuples, &key, heir, (struct hit_counters){0}, error);
    result = map_remove(tuples->map, &key, error);
    tuple->count -= !result;
    drop_tuple_if_empty(tuples, tuple);
    return result;
}

static struct hit_counters tuples_count(const struct store *store, const struct table_entry *entry)
{
    struct tagged_key key;
    struct tuple *tuple;

    return fetch_entry(tuples_of(store), entry, &tuple, &key) ? store->value->counters
                                                              : (struct hit_counters){0};
}

static int tuples_init(struct store *store, const struct store *previous UNUSED,
                       struct epc_error *error)
{
    struct tuples *tuples = tuples_of(store);
    int result;

    tuples->tagged_size = (1 + store_key_words(store)) * sizeof(uint64_t);
    tuples->map = store_create_hash(store, tuples->tagged_size, error);
    if (tuples->map < 0)
        return tuples->map;
    tuples->max_tuples = PROGRAM_MAX_MASKS;
    result = store_fill(store, error);
    if (result)
        return result;

    tuples->max_tuples = power_of_two_from(MAX(tuples->n_tuples, TUPLES_MIN_MASKS));
    result =
        banks_create(&tuples->banks, "epc_masks", tuples->max_tuples * tuples->tagged_size, error);
    publish(tuples);
    return result;
}

static void tuples_destroy(struct store *store)
{
    shared_memory_destroy(&tuples_of(store)->banks.memory);
    close_if_open(tuples_of(store)->map);
}

/* Looks KEY up under the mask in 'line', into R0, or jumps to 'end' if that ends the bank. */
static void gen_probe(const struct tuples *tuples, struct generator *gen, struct location line,
                      struct label end)
{
    struct assembler *as = gen->as;

    asm_load(as, R0, location_part(line, 0, 8));
    asm_jump_if_value(as, R0, BPF_JEQ, 0, end);
    asm_store(as, location_part(CPU(other_key), 0, 8), R0);
    for (size_t start = 8; start < tuples->tagged_size; start += 8) {
        asm_load(as, R0, location_part(KEY, start - 8, 8));
        asm_load(as, R1, location_part(line, start, 8));
        asm_alu(as, BPF_AND, R0, R1);
        asm_store(as, location_part(CPU(other_key), start, 8), R0);
    }
    store_gen_lookup(gen, tuples->map, CPU(other_key));
}

/* R_ENTRY is the best entry so far, or NULL. */
static void tuples_gen_search(const struct store *store, struct generator *gen, struct label miss)
{
    const struct tuples *tuples = tuples_of(store);
    struct assembler *as = gen->as;
    struct label end = asm_label(as);

    banks_gen_address(&tuples->banks, as, R_KEEP);
    asm_alu_value(as, BPF_MOV, R_ENTRY, 0);
    for (size_t i = 0; i < tuples->max_tuples; i++) {
        struct label better = asm_label(as);
        struct label next = asm_label(as);

        gen_probe(tuples, gen, (struct location){R_KEEP, i * tuples->tagged_size, 0}, end);
        asm_jump_if_value(as, R0, BPF_JEQ, 0, next);
        asm_jump_if_value(as, R_ENTRY, BPF_JEQ, 0, better);
        asm_load(as, R1, MEMBER(R0, struct kernel_entry, priority));
        asm_load(as, R2, MEMBER(R_ENTRY, struct kernel_entry, priority));
        asm_jump_if(as, R1, BPF_JLE, R2, next);
        asm_place(as, better);
        asm_alu(as, BPF_MOV, R_ENTRY, R0);
        asm_place(as, next);
    }
    asm_place(as, end);
    asm_jump_if_value(as, R_ENTRY, BPF_JEQ, 0, miss);
}

const struct store_class store_tuples = {
    .size = sizeof(struct tuples),
    .init = tuples_init,
    .destroy = tuples_destroy,
    .put = tuples_put,
    .remove = tuples_remove,
    .count = tuples_count,
    .gen_search = tuples_gen_search,
};
