/* The bytes that a fast tier puts in front of a frame that has missed. All are big-endian.
 *
 *   1  their number
 *   1  the table's index, and CARRY_IS_PRISTINE
 *   2  the low bits of the program's digest
 *   1  CARRY_ flags, if the frame may have been edited or be a copy
 *   3  for each of Carry.slots: 12 bits of start, counting these bytes, and 12 of length; or 0
 *   n  for each of Carry.metadata */
#ifndef PIPELINE_TIERS_CARRY_H
#define PIPELINE_TIERS_CARRY_H

#include "lib/wire.h"
#include "pipeline/program.h"

#define CARRY_HEAD_SIZE 4
#define CARRY_SLOT_SIZE 3
#define CARRY_LENGTH_BITS 12
#define CARRY_MAX_SIZE 128

#define CARRY_IS_PRISTINE 0x80 /* The frame is as it came in, and may be run again. */

#define CARRY_TRUNCATED 0x01
#define CARRY_IS_COPY 0x02

/* Carry.output_kind is 0, or one more than the Pb__OutputKind; with this if a copy chose it. */
#define CARRY_OUTPUT_OF_COPY 0x04

struct carry_head {
    size_t size;
    uint32_t table;
    bool is_pristine;
    uint16_t tag;
};

static inline bool carry_read_head(const uint8_t *frame, size_t size, struct carry_head *head)
{
    struct wire_reader reader = {.data = frame, .size = size};

    head->size = wire_get(&reader, 1);
    head->table = wire_get(&reader, 1);
    head->is_pristine = head->table & CARRY_IS_PRISTINE;
    head->table &= ~CARRY_IS_PRISTINE;
    head->tag = wire_get(&reader, 2);
    return !reader.overrun && head->size <= size;
}

static inline bool carry_has_flags(const Pb__Carry *carry)
{
    return carry->is_edited || carry->may_be_copy;
}

#endif
