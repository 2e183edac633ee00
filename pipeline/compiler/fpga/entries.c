#include "pipeline/compiler/fpga/entries.h"

#include <stdlib.h>
#include <string.h>

#include "pipeline/bits.h"

#define IN_TCAM (-1)
#define IN_USE_NIBBLE (2 * CIRCUIT_KEY)
#define WRAP_NIBBLE 8

static uint32_t address_of(const struct entries *entries, enum memory memory, unsigned part,
                           unsigned row)
{
    return image_address(entries->position, memory, part, row);
}

static void store_number(struct entries *entries, uint32_t address, uint32_t value)
{
    image_store(entries->image, address, &(struct row){.words = {value}});
}

void entries_init(struct entries *entries)
{
    struct row all_rows = {0};

    entries->is_record_used = xcalloc(entries->circuit->records, sizeof(bool));
    entries->is_exact_row_used = xcalloc(CIRCUIT_WAYS * entries->circuit->exact_rows, sizeof(bool));

    /* The key is zero above the frame's key, except where ranges and the user's value lie. */
    for (unsigned i = 0; i < entries->circuit->tcam_rows; i++)
        row_append(&all_rows, 1, 1);

    unsigned n_values = entries->table->n_ranges || entries->user_operand ? 16 : 1;
    for (unsigned nibble = 2 * entries->table->frame_key_size; nibble < IN_USE_NIBBLE; nibble++) {
        for (unsigned value = 0; value < n_values; value++)
            image_store(entries->image, address_of(entries, MEMORY_TCAM, 0, 16 * nibble + value),
                        &all_rows);
    }
}

void entries_destroy(struct entries *entries)
{
    HMAP_FOR_EACH (struct resident, resident, node, &entries->residents) {
        hmap_remove(&entries->residents, &resident->node);
        free(resident);
    }
    hmap_destroy(&entries->residents);
    free(entries->is_record_used);
    free(entries->is_exact_row_used);
}

static const uint8_t *key_of(const struct entries *entries, const struct resident *resident)
{
    return resident->identity + entries->table->key_size;
}

struct resident *entries_find(const struct entries *entries, const struct table_entry *entry)
{
    size_t size = entries->table->key_size;

    HMAP_FOR_EACH_WITH_HASH (struct resident, resident, node, hash_bytes(entry->key, size),
                             &entries->residents) {
        if (resident->priority == entry->priority &&
            !memcmp(key_of(entries, resident), entry->key, size) &&
            (!entry->mask || !memcmp(resident->identity, entry->mask, size)))
            return resident;
    }
    return NULL;
}

uint32_t entries_next_record(const struct entries *entries)
{
    const bool *unused = memchr(entries->is_record_used, false, entries->circuit->records);

    return unused ? unused - entries->is_record_used : entries->circuit->records;
}

/* As in rtl/match/epc_exact.v. */
static uint32_t toeplitz(const struct row *key, unsigned way, uint32_t n_rows)
{
    static const uint32_t seed[] = {0xf3bcc908, 0x6a09e667, 0x84caa73b, 0xbb67ae85, 0xfe94f82b,
                                    0x3c6ef372, 0x5f1d36f1, 0xa54ff53a, 0xade682d1, 0x510e527f};
    uint32_t hash = 0;

    for (unsigned bit = 0; 1u << bit < n_rows; bit++) {
        unsigned start = 16 * way + bit;
        uint32_t sum = 0;

        for (unsigned i = 0; i < CIRCUIT_KEY / 4; i++) {
            const uint32_t *words = &seed[i + start / 32];

            sum ^= key->words[i] & ((uint64_t)words[1] << 32 | words[0]) >> start % 32;
        }
        hash |= __builtin_parity(sum) << bit;
    }
    return hash;
}

static bool put_in_exact_table(struct entries *entries, struct resident *resident)
{
    struct row row = {0};

    row_append_bytes(&row, key_of(entries, resident), entries->table->key_size);
    row.bits = 8 * CIRCUIT_KEY;
    row_append(&row, 1, 1);
    row_append(&row, resident->record, 16);
    for (int way = 0; way < CIRCUIT_WAYS; way++) {
        uint32_t index = toeplitz(&row, way, entries->circuit->exact_rows);
        bool *is_used = &entries->is_exact_row_used[index * CIRCUIT_WAYS + way];

        if (!*is_used) {
            *is_used = true;
            resident->way = way;
            resident->row = index;
            image_store(entries->image, address_of(entries, MEMORY_EXACT, way, index), &row);
            return true;
        }
    }
    return false;
}

static void write_bits(struct entries *entries, const struct resident *resident)
{
    size_t n_nibbles = 2 * entries->table->frame_key_size;

    for (unsigned nibble = 0; nibble < n_nibbles; nibble++) {
        unsigned key = bits_get(key_of(entries, resident), 4 * (n_nibbles - 1 - nibble), 4);
        unsigned mask = bits_get(resident->identity, 4 * (n_nibbles - 1 - nibble), 4);
        uint16_t values = 0;

        for (unsigned value = 0; value < 16; value++)
            values |= ((value & mask) == key) << value;
        image_set_column(entries->image, address_of(entries, MEMORY_TCAM, 0, 16 * nibble),
                         resident->row, values);
    }
}

/* As rtl/match/epc_compare.v reads it. */
static void write_range(struct entries *entries, unsigned range, unsigned row, uint32_t low,
                        uint32_t high)
{
    for (unsigned nibble = 0; nibble < WRAP_NIBBLE; nibble++) {
        unsigned from_low = 0xffff << (low >> 4 * nibble & 0xf);
        unsigned to_high = 0xffff >> (15 - (high >> 4 * nibble & 0xf));
        const uint16_t columns[] = {from_low, from_low << 1, to_high, to_high >> 1};

        for (unsigned i = 0; i < ARRAY_SIZE(columns); i++)
            image_set_column(entries->image,
                             address_of(entries, MEMORY_COMPARE, range, 16 * nibble),
                             i * entries->circuit->tcam_rows + row, columns[i]);
    }
    image_set_bit(entries->image, address_of(entries, MEMORY_COMPARE, range, 16 * WRAP_NIBBLE), row,
                  low > high);
}

static void write_ranges(struct entries *entries, const struct resident *resident)
{
    const Pb__Table *model = entries->table->model;
    unsigned range = 0;

    for (size_t i = 0; i < model->n_keys; i++) {
        const uint8_t *bounds = key_of(entries, resident) + program_key_size(model->keys, i);
        unsigned bits = 8 * DIV_ROUND_UP(model->keys[i]->bits, 8);

        if (model->keys[i]->match == PB__MATCH__MATCH_RANGE)
            write_range(entries, range++, resident->row, bits_get(bounds, 0, bits),
                        bits_get(bounds, bits, bits));
    }
}

static void set_row(struct entries *entries, unsigned row, struct resident *resident)
{
    entries->tcam[row] = resident;
    image_set_bit(entries->image, address_of(entries, MEMORY_TCAM, 0, 16 * IN_USE_NIBBLE), row,
                  resident != NULL);
}

static void write_row(struct entries *entries, unsigned row, struct resident *resident)
{
    const Pb__Field *operand = entries->user_operand;

    resident->way = IN_TCAM;
    resident->row = row;
    write_bits(entries, resident);
    write_ranges(entries, resident);
    if (operand)
        store_number(entries, address_of(entries, MEMORY_USER, 0, row),
                     bits_get(key_of(entries, resident), operand->offset, operand->length));
    store_number(entries, address_of(entries, MEMORY_RESULTS, 0, row), resident->record);
    set_row(entries, row, resident);
}

/* Moves rows into the free one, each in turn, until 'wanted' is free. An entry is in its new row
 * before it leaves the old one. */
static void move_gap(struct entries *entries, int gap, int wanted)
{
    for (int step = wanted > gap ? 1 : -1; gap != wanted; gap += step) {
        write_row(entries, gap, entries->tcam[gap + step]);
        set_row(entries, gap + step, NULL);
    }
}

static bool wins(const struct entries *entries, const struct resident *a, const struct resident *b)
{
    if (a->priority != b->priority)
        return a->priority > b->priority;
    return memcmp(a->identity, b->identity, 2 * entries->table->key_size) > 0;
}

static bool put_in_tcam(struct entries *entries, struct resident *resident)
{
    int n_rows = entries->circuit->tcam_rows, before = -1, after = n_rows;

    for (int row = 0; row < n_rows && after == n_rows; row++) {
        if (entries->tcam[row] && wins(entries, entries->tcam[row], resident))
            before = row;
        else if (entries->tcam[row])
            after = row;
    }
    if (after - before > 1) {
        write_row(entries, (before + after) / 2, resident);
        return true;
    }
    for (int distance = 1; distance < n_rows; distance++) {
        bool moves_down = after + distance < n_rows && !entries->tcam[after + distance];

        if (moves_down || (before >= distance && !entries->tcam[before - distance])) {
            int row = moves_down ? after : before;

            move_gap(entries, moves_down ? row + distance : row - distance, row);
            write_row(entries, row, resident);
            return true;
        }
    }
    return false;
}

static void write_record(struct entries *entries, uint32_t record,
                         const struct table_choice *choice)
{
    struct row row = {0};

    for (unsigned i = 0; i < CIRCUIT_PARAMETERS; i++)
        row_append(&row, i < choice->parameters_size ? choice->parameters[i] : 0, 8);
    row_append(&row, entries->actions[choice->action], 16);
    image_store(entries->image, address_of(entries, MEMORY_RECORDS, 0, record), &row);
}

int entries_put(struct entries *entries, const struct table_entry *entry, struct epc_error *error)
{
    struct resident *resident = entries_find(entries, entry);
    uint32_t record = resident ? resident->record : entries_next_record(entries);
    size_t size = entries->table->key_size;

    if (record == entries->circuit->records)
        return epc_fail(error, -ENOSPC,
                        "table '%s' is full: the circuit has %u records for a table",
                        entries->table->model->name, record);
    write_record(entries, record, entry->choices);
    if (resident)
        return 0;

    resident = xcalloc(1, sizeof *resident + 2 * size);
    resident->record = record;
    resident->priority = entry->priority;
    for (size_t i = 0; i < size; i++) {
        resident->identity[i] = entry->mask ? entry->mask[i] : 0xff;
        resident->identity[size + i] = entry->key[i];
    }
    /* An exact entry that finds all its ways taken goes to the TCAM. */
    if ((entry->mask || !put_in_exact_table(entries, resident)) &&
        !put_in_tcam(entries, resident)) {
        free(resident);
        return epc_fail(error, -ENOSPC,
                        "table '%s' is full: the circuit has %u TCAM rows for a table",
                        entries->table->model->name, entries->circuit->tcam_rows);
    }
    entries->is_record_used[record] = true;
    hmap_insert(&entries->residents, &resident->node, hash_bytes(entry->key, size));
    return 0;
}

void entries_remove(struct entries *entries, const struct table_entry *entry)
{
    struct resident *resident = entries_find(entries, entry);

    if (!resident)
        return;
    if (resident->way == IN_TCAM) {
        set_row(entries, resident->row, NULL);
    } else {
        entries->is_exact_row_used[resident->row * CIRCUIT_WAYS + resident->way] = false;
        store_number(entries, address_of(entries, MEMORY_EXACT, resident->way, resident->row), 0);
    }
    entries->is_record_used[resident->record] = false;
    hmap_remove(&entries->residents, &resident->node);
    free(resident);
}
