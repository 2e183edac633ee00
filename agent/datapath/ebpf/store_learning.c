/* A table that learns, as an LRU hash map. The kernel allocates all of such a map at once, so it
 * starts small, and the program rings the doorbell when it is half full. */
#include <bpf/bpf.h>
#include <stdlib.h>

#include "agent/datapath/ebpf/store.h"

#define LEARNING_MIN_CAPACITY 2048
#define LEARNING_CAPACITY_PER_CPU 512 /* Each CPU may keep 128 free entries to itself. */
#define LEARNING_GROWTH 8
#define LEARNING_BATCH 1024 /* Entries read at once. */

struct learning {
    struct store store;
    int map;
    int tally; /* An array that counts the keys learned; -1 if the map is of full size. */
};

static struct learning *learning_of(const struct store *store)
{
    return CONTAINER_OF(store, struct learning, store);
}

static int learning_init(struct store *store, const struct store *previous, struct epc_error *error)
{
    struct learning *learning = learning_of(store);
    size_t n_cpus = count_cpus();
    size_t wanted = previous ? previous->capacity * LEARNING_GROWTH
                             : MAX(LEARNING_MIN_CAPACITY, n_cpus * LEARNING_CAPACITY_PER_CPU);

    store->capacity = MIN(wanted, store->table->model->size);
    learning->tally = -1;
    learning->map = map_create(BPF_MAP_TYPE_LRU_HASH, "epc_learned", store->table->key_size,
                               sizeof(struct hit_counters), store->capacity, 0, error);
    if (learning->map < 0 || store->capacity == store->table->model->size)
        return MIN(learning->map, 0);
    learning->tally = map_create(BPF_MAP_TYPE_ARRAY, "epc_tally", sizeof(uint32_t),
                                 sizeof(uint64_t), 1, 0, error);
    return MIN(learning->tally, 0);
}

static void learning_destroy(struct store *store)
{
    close_if_open(learning_of(store)->tally);
    close_if_open(learning_of(store)->map);
}

static uint64_t read_tally(const struct store *store)
{
    uint64_t tally = 0;

    bpf_map_lookup_elem(learning_of(store)->tally, &(uint32_t){0}, &tally);
    return tally;
}

static void write_tally(struct store *store, uint64_t tally)
{
    map_put(learning_of(store)->tally, &(uint32_t){0}, &tally, NULL);
}

bool learning_is_outgrown(const struct store *store)
{
    return store->class == &store_learning && learning_of(store)->tally >= 0 &&
           read_tally(store) >= store->capacity / 2;
}

void learning_postpone_growth(struct store *store)
{
    write_tally(store, 0);
}

/* By buckets: a walk from key to key would start over whenever its key had been evicted. */
void learning_visit(const struct store *store, entry_counters_fn *visit, void *context)
{
    size_t key_size = store->table->key_size;
    uint8_t *keys = xmalloc(LEARNING_BATCH * key_size);
    struct hit_counters *values = xmalloc(LEARNING_BATCH * sizeof *values);
    uint32_t bucket = 0;

    for (int result = 0; !result;) {
        uint32_t count = LEARNING_BATCH;

        result = bpf_map_lookup_batch(learning_of(store)->map, &bucket, &bucket, keys, values,
                                      &count, NULL);
        for (uint32_t i = 0; i < count && (!result || result == -ENOENT); i++)
            visit(context, &(struct entry_counters){.key = keys + i * key_size,
                                                    .packets = values[i].packets,
                                                    .bytes = values[i].bytes});
    }
    free(values);
    free(keys);
}

struct merge {
    int map;
    uint64_t n_added;
};

/* The new program already runs, and may have learned the key again. */
static void merge_entry(void *context, const struct entry_counters *entry)
{
    struct merge *merge = context;
    struct hit_counters sum = {0};

    merge->n_added += bpf_map_lookup_elem(merge->map, entry->key, &sum) != 0;
    sum.packets += entry->packets;
    sum.bytes += entry->bytes;
    map_put(merge->map, entry->key, &sum, NULL);
}

void learning_inherit(struct store *store, const struct store *previous)
{
    struct learning *learning = learning_of(store);
    struct merge merge = {.map = learning->map};

    learning_visit(previous, merge_entry, &merge);
    if (learning->tally >= 0)
        write_tally(store, read_tally(store) + merge.n_added);
}

static void gen_tally(const struct store *store, struct generator *gen)
{
    struct assembler *as = gen->as;
    struct location tally = {R1, 0, sizeof(uint64_t)};
    struct label done = asm_label(as);

    asm_map_value(as, R1, learning_of(store)->tally, 0);
    asm_alu_value(as, BPF_MOV, R0, 1);
    asm_atomic_add(as, tally, R0);
    asm_load(as, R0, tally);
    asm_jump_if_value(as, R0, BPF_JLT, store->capacity / 2, done);
    asm_alu(as, BPF_MOV, R2, R1);
    asm_map(as, R1, gen->environment->doorbell_map);
    asm_alu_value(as, BPF_MOV, R3, tally.size);
    asm_alu_value(as, BPF_MOV, R4, 0);
    asm_call(as, BPF_FUNC_ringbuf_output);
    asm_place(as, done);
}

static void learning_gen_search(const struct store *store, struct generator *gen,
                                const Pb__Table *model UNUSED, struct label miss)
{
    const struct learning *learning = learning_of(store);
    struct assembler *as = gen->as;
    struct label found = asm_label(as);

    gen_map_call(gen, BPF_FUNC_map_lookup_elem, learning->map, KEY);
    asm_jump_if_value(as, R0, BPF_JNE, 0, found);

    asm_map_value(as, R3, gen->environment->node_map, offsetof(struct node_memory, zeros));
    asm_alu_value(as, BPF_MOV, R4, BPF_NOEXIST);
    gen_map_call(gen, BPF_FUNC_map_update_elem, learning->map, KEY);
    if (learning->tally >= 0)
        gen_tally(store, gen);
    gen_map_call(gen, BPF_FUNC_map_lookup_elem, learning->map, KEY);
    asm_jump_if_value(as, R0, BPF_JEQ, 0, miss);

    asm_place(as, found);
    asm_alu(as, BPF_MOV, R_ENTRY, R0);
}

const struct store_class store_learning = {
    .size = sizeof(struct learning),
    .init = learning_init,
    .destroy = learning_destroy,
    .gen_search = learning_gen_search,
};
