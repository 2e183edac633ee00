/* A few entries, best first, which the program tries in turn without calling a helper. A bank holds
 * every row's key and mask, and then every row's struct kernel_entry. */
#include <stdlib.h>
#include <string.h>

#include "agent/datapath/ebpf/store.h"

#define ROWS_MIN_CAPACITY 4

struct rows {
    struct store store;
    struct banks banks;
    size_t key_bytes; /* With padding. */
    size_t count;     /* In the active bank. */
};

struct row {
    uint8_t *key;
    uint8_t *mask;
    struct kernel_entry *value;
};

static struct rows *rows_of(const struct store *store)
{
    return CONTAINER_OF(store, struct rows, store);
}

static size_t key_offset(const struct rows *rows, size_t index)
{
    return 2 * index * rows->key_bytes;
}

static size_t value_offset(const struct rows *rows, size_t index)
{
    return key_offset(rows, rows->store.capacity) + index * rows->store.layout.size;
}

static struct row row_at(const struct rows *rows, uint8_t *bank, size_t index)
{
    uint8_t *key = bank + key_offset(rows, index);

    return (struct row){key, key + rows->key_bytes, (void *)(bank + value_offset(rows, index))};
}

static int compare_entries(const void *left, const void *right, void *key_size)
{
    const struct table_entry *a = *(const struct table_entry *const *)left;
    const struct table_entry *b = *(const struct table_entry *const *)right;

    if (a->priority != b->priority)
        return a->priority > b->priority ? -1 : 1;
    return a->mask ? memcmp(b->mask, a->mask, *(size_t *)key_size) : 0;
}

static void write_row(const struct store *store, struct row row, const struct table_entry *entry)
{
    memcpy(row.key, entry->key, store->table->key_size);
    if (entry->mask)
        memcpy(row.mask, entry->mask, store->table->key_size);
    else
        memset(row.mask, 0xff, store->table->key_size);
    store_encode(store, entry, row.value);
}

static int publish(struct store *store)
{
    struct rows *rows = rows_of(store);
    const struct table_entry *entries[ROWS_MAX_ENTRIES];
    size_t key_size = store->table->key_size;
    uint8_t *old_bank = banks_active(&rows->banks);
    uint8_t *bank;
    size_t count = 0;

    if (store->table->count > store->capacity)
        return STORE_OUTGROWN;
    for (const struct table_entry *entry = table_next(store->table, NULL); entry;
         entry = table_next(store->table, entry))
        entries[count++] = entry;
    qsort_r(entries, count, sizeof *entries, compare_entries, &key_size);

    bank = banks_begin(&rows->banks);
    for (size_t i = 0; i < count; i++)
        write_row(store, row_at(rows, bank, i), entries[i]);
    for (size_t i = count; i < store->capacity; i++)
        row_at(rows, bank, i).key[0] = 1; /* Under a mask of zeros it matches nothing. */
    banks_commit(&rows->banks);

    for (size_t i = 0; i < rows->count; i++) {
        struct row row = row_at(rows, old_bank, i);

        store_credit(store, row.key, row.mask, row.value->priority, row.value->counters);
    }
    rows->count = count;
    return 0;
}

static int rows_init(struct store *store, const struct store *previous UNUSED,
                     struct epc_error *error)
{
    struct rows *rows = rows_of(store);
    size_t wanted = power_of_two_from(MAX(store->table->count, ROWS_MIN_CAPACITY));
    int result;

    store->capacity = MIN(wanted, store->table->model->size);
    rows->key_bytes = store_key_words(store) * sizeof(uint64_t);
    result = banks_create(&rows->banks, "epc_rows", value_offset(rows, store->capacity), error);
    return result ? result : publish(store);
}

static void rows_destroy(struct store *store)
{
    shared_memory_destroy(&rows_of(store)->banks.memory);
}

static int rows_change(struct store *store, const struct table_entry *entry UNUSED,
                       struct epc_error *error UNUSED)
{
    return publish(store);
}

static struct hit_counters rows_count(const struct store *store, const struct table_entry *entry)
{
    const struct rows *rows = rows_of(store);
    size_t key_size = store->table->key_size;

    for (size_t i = 0; i < rows->count; i++) {
        struct row row = row_at(rows, banks_active(&rows->banks), i);

        if (row.value->priority == entry->priority && !memcmp(row.key, entry->key, key_size) &&
            (!entry->mask || !memcmp(row.mask, entry->mask, key_size)))
            return row.value->counters;
    }
    return (struct hit_counters){0};
}

static void gen_match(const struct rows *rows, struct assembler *as, size_t index,
                      struct label mismatch)
{
    struct location key = {R_ENTRY, key_offset(rows, index), 0};

    for (size_t start = 0; start < rows->key_bytes; start += 8) {
        asm_load(as, R0, location_part(KEY, start, 8));
        asm_load(as, R1, location_part(key, rows->key_bytes + start, 8));
        asm_alu(as, BPF_AND, R0, R1);
        asm_load(as, R1, location_part(key, start, 8));
        asm_jump_if(as, R0, BPF_JNE, R1, mismatch);
    }
}

static void rows_gen_search(const struct store *store, struct generator *gen, struct label miss)
{
    const struct rows *rows = rows_of(store);
    struct assembler *as = gen->as;
    struct label found = asm_label(as);

    banks_gen_address(&rows->banks, as, R_ENTRY);
    for (size_t i = 0; i < store->capacity; i++) {
        struct label next = i + 1 < store->capacity ? asm_label(as) : miss;

        gen_match(rows, as, i, next);
        asm_store_value(as, CPU(row), i);
        asm_jump(as, found);
        if (i + 1 < store->capacity)
            asm_place(as, next);
    }

    /* Had the row's index stayed in a register, the verifier would go on once for each row. */
    asm_place(as, found);
    asm_load(as, R0, CPU(row));
    asm_jump_if_value(as, R0, BPF_JGE, store->capacity, miss);
    asm_alu_value(as, BPF_MUL, R0, store->layout.size);
    asm_alu(as, BPF_ADD, R_ENTRY, R0);
    asm_alu_value(as, BPF_ADD, R_ENTRY, value_offset(rows, 0));
}

const struct store_class store_rows = {
    .size = sizeof(struct rows),
    .init = rows_init,
    .destroy = rows_destroy,
    .put = rows_change,
    .remove = rows_change,
    .count = rows_count,
    .gen_search = rows_gen_search,
};
