/* The interpreter's view of one frame, and its fields and expressions. */
#ifndef PIPELINE_EVALUATE_H
#define PIPELINE_EVALUATE_H

#include "pipeline/interpreter.h"

struct header_place {
    uint32_t start; /* In bytes. */
    uint32_t length;
};

struct frame_state {
    struct frame *frame;
    const struct node_record *node;
    uint8_t in_port;
    bool truncated;
    uint64_t present; /* A bit for each slot. Only those slots' 'headers' are set. */
    struct header_place headers[PROGRAM_MAX_SLOTS];
    uint8_t metadata[PROGRAM_MAX_METADATA];
    uint8_t parameters[PROGRAM_MAX_PARAMETERS];
};

static inline bool state_has_header(const struct frame_state *state, uint32_t slot)
{
    return state->present >> slot & 1;
}

/* The byte from which the field's offset counts, moved on by 'skip' bytes. NULL if the header is
 * absent, or if 'bits' at that offset do not lie inside the frame. */
static inline uint8_t *state_locate(struct frame_state *state, const Pb__Field *field,
                                    uint64_t skip, uint32_t bits)
{
    size_t start = 0;

    switch (field->space) {
    case PB__SPACE__SPACE_METADATA:
        return state->metadata;
    case PB__SPACE__SPACE_PARAMETER:
        return state->parameters;
    case PB__SPACE__SPACE_HEADER:
        if (!state_has_header(state, field->slot))
            return NULL;
        start = state->headers[field->slot].start;
        break;
    default:
        break;
    }

    size_t size = state->frame->size;
    if (skip > size || start + skip + DIV_ROUND_UP(field->offset + bits, 8) > size)
        return NULL;
    return state->frame->data + start + skip;
}

/* The port with that index, or NULL. */
static inline const struct port_record *node_port(const struct node_record *node, uint64_t index)
{
    return index < node->n_ports && node->ports[index].exists ? &node->ports[index] : NULL;
}

uint64_t evaluate(struct frame_state *state, const Pb__Expression *expression);

/* Copies out the lone field of more than 64 bits that 'expression' is. */
void evaluate_wide(struct frame_state *state, const Pb__Expression *expression, uint8_t *bytes);

/* Lays out the keys' values in 'bytes' and returns their size. */
size_t evaluate_keys(struct frame_state *state, Pb__Key *const *keys, size_t n_keys,
                     uint8_t *bytes);

/* The result of an operator that takes two values. */
uint64_t evaluate_binary(Pb__Op op, uint64_t left, uint64_t right);

#endif
