/* The contents of one bank of the circuit's memories, row by row. A row that is not there is zero.
 * Addresses are those of rtl/epc_formats.vh. */
#ifndef PIPELINE_COMPILER_FPGA_IMAGE_H
#define PIPELINE_COMPILER_FPGA_IMAGE_H

#include "lib/hmap.h"

#define ROW_WORDS 16

/* Units below the first of these are positions in the match-action stages. */
enum unit {
    UNIT_PARSER = 256,
    UNIT_NODE = 496,
    UNIT_RECEIVED,
    UNIT_SENT,
    UNIT_DROPS,
};

enum memory {
    MEMORY_PROGRAM, /* A parse stage's offset RAM, instructions, or a combiner's fields. */
    MEMORY_TCAM,
    MEMORY_RESULTS, /* A parse stage's field RAM, or the records of a table's TCAM rows. */
    MEMORY_COMPARE,
    MEMORY_EXACT,
    MEMORY_RECORDS,
    MEMORY_USER,
    MEMORY_COUNTERS,
};

#define ADDRESS_BANK (1u << 13)
#define ADDRESS_PART_SHIFT 14
#define ADDRESS_MEMORY_SHIFT 20
#define ADDRESS_UNIT_SHIFT 23

static inline uint32_t image_address(unsigned unit, enum memory memory, unsigned part, unsigned row)
{
    return unit << ADDRESS_UNIT_SHIFT | memory << ADDRESS_MEMORY_SHIFT |
           part << ADDRESS_PART_SHIFT | row;
}

/* Starts zeroed, and is filled from its lowest bit up. */
struct row {
    uint32_t words[ROW_WORDS];
    unsigned bits;
};

void row_append(struct row *row, uint64_t value, unsigned bits);

/* Appends a big-endian number. */
void row_append_bytes(struct row *row, const uint8_t *bytes, size_t size);

typedef void image_store_fn(void *context, uint32_t address, const uint32_t words[ROW_WORDS]);

/* A zeroed one is empty. */
struct image {
    struct hmap rows;
    image_store_fn *on_change; /* May be NULL. */
    void *context;
};

void image_destroy(struct image *image);
void image_store(struct image *image, uint32_t address, const struct row *row);
void image_set_bit(struct image *image, uint32_t address, unsigned bit, bool value);

/* Sets one row's bit in the 16 words of a TCAM nibble: 'values' has a bit for each word. */
void image_set_column(struct image *image, uint32_t address, unsigned bit, uint16_t values);

/* Gives, in the order of their addresses, the rows to store in memories that hold 'old' so that
 * they hold 'new'. */
void image_diff(const struct image *old, const struct image *new, image_store_fn *store,
                void *context);

#endif
