/* The entries of one table, in the memories of its lookup. Each change is a series of stores
 * between any two of which a frame sees the table either as it was or as it will be. */
#ifndef PIPELINE_COMPILER_FPGA_ENTRIES_H
#define PIPELINE_COMPILER_FPGA_ENTRIES_H

#include "pipeline/compiler/fpga/circuit.h"
#include "pipeline/compiler/fpga/image.h"
#include "pipeline/table/table.h"

struct resident {
    struct hmap_node node;
    uint32_t record; /* Holds its action and its counters. */
    int way;         /* Of the exact table, or -1 in the TCAM. */
    uint32_t row;
    uint32_t priority;
    uint64_t bases[2];  /* The caller's: where the record's counters stood at first. */
    uint8_t identity[]; /* Its mask, and then its key. */
};

/* The caller fills in the first part, and zeroes the rest. */
struct entries {
    const struct circuit *circuit;
    const struct table *table;
    struct image *image;
    unsigned position;
    unsigned n_fields; /* That the combiner reads. */
    const Pb__Field *user_operand;
    uint16_t actions[PROGRAM_MAX_ACTIONS]; /* Where each starts. */

    struct hmap residents;
    struct resident *tcam[CIRCUIT_MAX_TCAM_ROWS];
    bool *is_record_used;
    bool *is_exact_row_used;
};

void entries_init(struct entries *entries);
void entries_destroy(struct entries *entries);

struct resident *entries_find(const struct entries *entries, const struct table_entry *entry);

/* The record that the next new entry will get. There is one if this is below circuit->records. */
uint32_t entries_next_record(const struct entries *entries);

/* Adds the entry, or changes the action of the one that has its identity. */
int entries_put(struct entries *entries, const struct table_entry *entry, struct epc_error *error);
void entries_remove(struct entries *entries, const struct table_entry *entry);

#endif
