/* The instructions that are too long or too rare to belong in the interpreter's loop. */
#include <string.h>

#include "pipeline/bits.h"
#include "pipeline/hash.h"
#include "pipeline/machine/state.h"

#define MAX_HEADER_END (PROGRAM_PARSE_DEPTH + PROGRAM_MAX_GROWTH)

/* Where a field in the frame starts. NULL unless 'size' bytes from there are inside the frame. */
static uint8_t *locate(const struct frame_state *state, const Pb__Field *field, size_t size)
{
    size_t start = field->offset / 8;

    if (field->space == PB__SPACE__SPACE_HEADER)
        start += state->starts[field->slot];
    return start + size <= state->frame.size ? state->frame.data + start : NULL;
}

static void copy(struct frame_state *state, const Pb__Copy *model, uint64_t wanted)
{
    size_t size = MIN(wanted, model->source->length / 8);
    uint8_t *target = locate(state, model->target, size);

    if (target)
        memcpy(target, state_memory(state, MEMORY_PARAMETERS) + model->source->offset / 8, size);
}

/* Moves what we know to lie at or after byte 'from'. */
static void shift_positions(struct interpreter *machine, size_t from, int distance)
{
    struct frame_state *state = &machine->state;

    for (size_t slot = 0; slot < machine->program->n_slots; slot++) {
        if (state_has_header(state, slot) && state->starts[slot] >= from)
            state->starts[slot] += distance;
    }
    if (state->frame.checksum_start && state->frame.checksum_start >= from)
        state->frame.checksum_start += distance;
}

static bool insert(struct interpreter *machine, const Pb__Insert *model, uint64_t at,
                   uint64_t length)
{
    struct frame_state *state = &machine->state;
    struct frame *frame = &state->frame;

    if (at > MIN(frame->size, PROGRAM_PARSE_DEPTH) || length > model->max_length ||
        frame->size + length > state->max_size) {
        machine_drop(machine, DROP_BAD_EDIT);
        return false;
    }
    frame->data = memmove(frame->data - length, frame->data, at);
    frame->size += length;
    memset(frame->data + at, 0, length);
    shift_positions(machine, at, length);
    state->starts[model->slot] = at;
    state->lengths[model->slot] = length;
    return true;
}

static bool cut_out(struct interpreter *machine, uint32_t slot)
{
    struct frame_state *state = &machine->state;
    struct frame *frame = &state->frame;

    if (!state_has_header(state, slot))
        return true;

    size_t start = state->starts[slot];
    size_t length = state->lengths[slot];
    if (start + length > MIN(frame->size, MAX_HEADER_END)) {
        machine_drop(machine, DROP_BAD_EDIT);
        return false;
    }
    frame->data = memmove(frame->data + length, frame->data, start);
    frame->size -= length;
    if (frame->checksum_start - start < length)
        frame->checksum_start = 0;
    state->starts[slot] = HEADER_ABSENT;
    shift_positions(machine, start + length, -(int)length);
    return true;
}

static void place(struct frame_state *state, const Pb__Place *model, uint64_t at, uint64_t length)
{
    size_t end = MIN(state->frame.size, MAX_HEADER_END);
    bool fits = length <= model->max_length && at <= end && length <= end - at;

    state->starts[model->slot] = fits ? at : HEADER_ABSENT;
    state->lengths[model->slot] = length;
}

static void store(struct interpreter *machine, const Pb__Store *model, uint64_t index,
                  uint64_t value)
{
    volatile uint64_t *cell = machine_cell(machine, model->array, index, true);

    if (cell && model->adds)
        __atomic_fetch_add(cell, value, __ATOMIC_RELAXED);
    else if (cell)
        __atomic_store_n(cell, value & bits_mask(machine->program->registers[model->array]->bits),
                         __ATOMIC_RELAXED);
}

static void adjust(struct frame_state *state, const Pb__Adjust *model, uint64_t before,
                   uint64_t after)
{
    uint8_t *checksum = locate(state, model->checksum, 2);
    size_t start = state->frame.checksum_start;
    bool is_unfinished =
        model->is_transport && start && start == state->starts[model->checksum->slot];

    if (checksum)
        bits_put(checksum, 0, 16,
                 hash_adjust(model, bits_get(checksum, 0, 16), before, after, is_unfinished));
}

static void punt(struct interpreter *machine, const Pb__Punt *model)
{
    struct verdict *verdict = machine->verdict;

    verdict->kind = VERDICT_PUNT;
    verdict->punt = model->kind;
    verdict->table = machine->state.table;
    memcpy(verdict->key, state_memory(&machine->state, MEMORY_KEY),
           machine->tables[verdict->table].frame_key_size);
}

bool machine_edit(struct interpreter *machine, const Pb__Instruction *instruction, uint64_t first,
                  uint64_t second)
{
    switch (instruction->kind_case) {
    case PB__INSTRUCTION__KIND_COPY:
        copy(&machine->state, instruction->copy, first);
        return true;
    case PB__INSTRUCTION__KIND_INSERT:
        return insert(machine, instruction->insert, first, second);
    case PB__INSTRUCTION__KIND_REMOVE:
        return cut_out(machine, instruction->remove->slot);
    case PB__INSTRUCTION__KIND_PLACE:
        place(&machine->state, instruction->place, first, second);
        return true;
    case PB__INSTRUCTION__KIND_STORE:
        store(machine, instruction->store, first, second);
        return true;
    case PB__INSTRUCTION__KIND_ADJUST:
        adjust(&machine->state, instruction->adjust, first, second);
        return true;
    case PB__INSTRUCTION__KIND_DROP:
        machine_drop(machine, instruction->drop->reason);
        return false;
    default:
        punt(machine, instruction->punt);
        return false;
    }
}

uint64_t machine_hash(struct frame_state *state, const Pb__Hash *hash, size_t fields_size,
                      uint64_t at, uint64_t length)
{
    const uint8_t *fields = state_memory(state, MEMORY_SCRATCH);
    uint8_t bytes[PROGRAM_MAX_KEY + PROGRAM_MAX_SPAN];

    at = MIN(at, state->frame.size);
    length = MIN(MIN(length, hash->max_length), state->frame.size - at);
    if (!length)
        return hash_compute(hash->algorithm, fields, fields_size);
    memcpy(bytes, fields, fields_size);
    memcpy(bytes + fields_size, state->frame.data + at, length);
    return hash_compute(hash->algorithm, bytes, fields_size + length);
}
