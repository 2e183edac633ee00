/* Goes on with a frame that a data plane has run as far as a table with tiers. */
#include "pipeline/bits.h"
#include "pipeline/machine/state.h"
#include "pipeline/tiers/carry.h"

static void restore_slots(struct frame_state *state, const Pb__Carry *carry,
                          struct wire_reader *reader)
{
    for (size_t i = 0; i < carry->n_slots; i++) {
        uint32_t position = wire_get(reader, CARRY_SLOT_SIZE);
        uint32_t start = position >> CARRY_LENGTH_BITS;

        if (start >= reader->size) {
            state->starts[carry->slots[i]] = start - reader->size;
            state->lengths[carry->slots[i]] = position & bits_mask(CARRY_LENGTH_BITS);
        }
    }
}

static void restore_metadata(struct frame_state *state, const Pb__Carry *carry,
                             struct wire_reader *reader)
{
    uint8_t *metadata = state_memory(state, MEMORY_METADATA);

    for (size_t i = 0; i < carry->n_metadata; i++)
        wire_get_bytes(reader, metadata + carry->metadata[i]->offset / 8,
                       carry->metadata[i]->length / 8);
    if (!carry->output_kind)
        return;

    /* A copy has its original's metadata, but not its output. */
    uint8_t kind = metadata[carry->output_kind->offset / 8];
    if (kind && !!(kind & CARRY_OUTPUT_OF_COPY) == state->inputs[INPUT_IS_COPY]) {
        state->output_kind = (kind & ~CARRY_OUTPUT_OF_COPY) - 1;
        state->output_port = bits_get(metadata, carry->output_port->offset, 64);
    }
}

const uint8_t *interpreter_take_up(struct interpreter *machine, struct pipeline *pipeline,
                                   const struct arrival *arrival, uint32_t table,
                                   const struct frame *frame)
{
    const struct program *program = pipeline->program;
    const Pb__Carry *carry = program->model->tables[table]->tiers->carry;
    struct frame_state *state = &machine->state;
    struct carry_head head;

    if (!carry_read_head(frame->data, frame->size, &head) || head.size < CARRY_HEAD_SIZE)
        return NULL;

    struct wire_reader reader = {
        .data = frame->data, .size = head.size, .position = CARRY_HEAD_SIZE};
    uint8_t flags = carry_has_flags(carry) ? wire_get(&reader, 1) : 0;
    machine_start(machine, program->model, program->code, arrival,
                  &(struct frame){frame->data + head.size, frame->size - head.size, 0});
    if (carry->is_edited)
        state->inputs[INPUT_TRUNCATED] = !!(flags & CARRY_TRUNCATED);
    else
        machine_execute(machine, program->code->parser);
    state->inputs[INPUT_IS_COPY] = !!(flags & CARRY_IS_COPY);
    restore_slots(state, carry, &reader);
    restore_metadata(state, carry, &reader);
    machine->tables = pipeline->tables;
    state->table = table;
    machine_execute(machine, program->code->tables[table].key);
    return reader.overrun ? NULL : state_memory(state, MEMORY_KEY);
}

void interpreter_go_on(struct interpreter *machine, struct table_entry *entry, struct frame *frame,
                       struct verdict *verdict)
{
    machine->verdict = verdict;

    const struct step *next = machine_take_entry(machine, entry);
    if (next)
        machine_execute(machine, next);
    copy_frame(frame, &machine->state.frame);
}
