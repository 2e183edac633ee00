/* The loop that runs steps, with all that is hot enough to belong inside it. */
#include <endian.h>
#include <string.h>

#include "pipeline/bits.h"
#include "pipeline/hash.h"
#include "pipeline/machine/state.h"

#define HOT static inline __attribute__((always_inline))
#define likely(condition) __builtin_expect(condition, 1)

HOT uint64_t load_bits(const uint8_t *base, const struct code_field *field)
{
    uint64_t word;

    memcpy(&word, base + field->offset, sizeof word);
    return be64toh(word) << field->shift >> (64 - field->length);
}

HOT void store_bits(uint8_t *base, const struct code_field *field, uint64_t value)
{
    unsigned above = 64 - field->length;
    uint64_t word;

    memcpy(&word, base + field->offset, sizeof word);
    word &= ~htobe64(UINT64_MAX << above >> field->shift);
    word |= htobe64(value << above >> field->shift);
    memcpy(base + field->offset, &word, sizeof word);
}

static uint64_t get_bits(const uint8_t *base, const struct code_field *field)
{
    return bits_get(base + field->offset, field->shift, field->length);
}

static void put_bits(uint8_t *base, const struct code_field *field, uint64_t value)
{
    bits_put(base + field->offset, field->shift, field->length, value);
}

HOT uint64_t read_field(const struct frame_state *state, const struct code_field *field,
                        uint64_t skip)
{
    uint64_t start = state->starts[field->slot] + skip;

    if (likely(start + field->reach <= state->frame.size))
        return load_bits(state->frame.data + start, field);
    return start + field->end <= state->frame.size ? get_bits(state->frame.data + start, field) : 0;
}

HOT void write_field(struct frame_state *state, const struct code_field *field, uint64_t value)
{
    uint64_t start = state->starts[field->slot];

    if (likely(start + field->reach <= state->frame.size))
        store_bits(state->frame.data + start, field, value);
    else if (start + field->end <= state->frame.size)
        put_bits(state->frame.data + start, field, value);
}

HOT uint64_t read_memory(struct frame_state *state, const struct code_field *field)
{
    const uint8_t *base = state_memory(state, 0);

    return likely(field->reach != CODE_NEVER) ? load_bits(base, field) : get_bits(base, field);
}

HOT void write_memory(struct frame_state *state, const struct code_field *field, uint64_t value)
{
    if (likely(field->reach != CODE_NEVER))
        store_bits(state_memory(state, 0), field, value);
    else
        put_bits(state_memory(state, 0), field, value);
}

HOT uint64_t read_port(const struct node_record *node, Pb__Op op, uint64_t value)
{
    const struct port_record *port = node_port(node, value);

    if (op == PB__OP__OP_PORT_INDEX)
        return node_find_port(node, value);
    if (!port)
        return 0;
    if (op == PB__OP__OP_PORT_ROLE)
        return port->role;
    if (op == PB__OP__OP_PORT_NUMBER)
        return port->number;
    return op == PB__OP__OP_PORT_UP ? port->up : port->floods;
}

static uint64_t read_cell(struct interpreter *machine, uint32_t array, uint64_t index)
{
    const volatile uint64_t *cell = machine_cell(machine, array, index, false);

    return cell ? *cell & bits_mask(machine->program->registers[array]->bits) : 0;
}

static uint32_t next_random(struct interpreter *machine)
{
    machine->random_state += HASH_MULTIPLIER;
    return hash_mix(hash_mix(0, machine->random_state), 0) * HASH_MULTIPLIER >> 32;
}

HOT void split_key_word(uint64_t *words, const struct step *step, uint64_t value)
{
    words[0] |= htobe64((value & step->value) >> (64 - step->span));
    words[1] = htobe64((value & step->value) << step->span);
}

HOT void note_header(struct parser_state *parser, size_t start, size_t length, bool is_cut_short)
{
    if (!likely(!parser->headers))
        parser->headers[parser->n_headers++] =
            (struct parsed_header){parser->slot, start, length, is_cut_short};
}

static bool cut_short(struct interpreter *machine, size_t start)
{
    struct parser_state *parser = &machine->parser;

    start = MIN(start, parser->end);
    machine->state.starts[parser->slot] = HEADER_ABSENT;
    machine->state.inputs[INPUT_TRUNCATED] = true;
    note_header(parser, start, parser->end - start, true);
    return false;
}

/* This and the next return whether parsing goes on. */
HOT bool begin_header(struct interpreter *machine, const Pb__ParserNode *node)
{
    struct frame_state *state = &machine->state;
    struct parser_state *parser = &machine->parser;
    size_t start = parser->next;
    uint32_t slot = node->slot;

    while (state_has_header(state, slot) && slot < node->slot + node->repeats)
        slot++;
    if (parser->max_deep_headers ? parser->n_headers == parser->max_deep_headers
                                 : state_has_header(state, slot)) {
        state->inputs[INPUT_TRUNCATED] = true;
        return false;
    }
    parser->slot = slot;
    parser->next = start + node->min_length;
    if (parser->next > parser->end)
        return cut_short(machine, start);
    state->starts[slot] = state->starts[SLOT_CURRENT] = start;
    state->lengths[slot] = node->min_length;
    if (!node->length)
        note_header(parser, start, node->min_length, false);
    return true;
}

HOT bool set_length(struct interpreter *machine, const Pb__ParserNode *node, uint64_t length)
{
    struct parser_state *parser = &machine->parser;
    size_t start = machine->state.starts[SLOT_CURRENT];

    if (length < node->min_length || length > node->max_length || start + length > parser->end)
        return cut_short(machine, start);
    machine->state.lengths[parser->slot] = length;
    parser->next = start + length;
    note_header(parser, start, length, false);
    return true;
}

/* Beyond the parser's reach, all distances mean the same. */
HOT size_t from_current(const struct frame_state *state, uint64_t distance)
{
    return state->starts[SLOT_CURRENT] + MIN(distance, MAX_PARSED_SIZE + 1);
}

HOT const struct step *select_case(const struct step *select, uint64_t value)
{
    const struct step *choice = select + 1;

    for (const struct step *end = choice + select->index; choice < end; choice++) {
        if ((value & choice->span) == choice->value)
            return choice->target;
    }
    return choice;
}

/* The stack's top is kept apart, so that it stays in a register. */
#define PUSH(new_top) (*rest++ = top, top = (new_top))
#define POP() (popped = top, top = *--rest, popped)
#define JUMP_IF_IN(x) (next = (x)-step->value <= step->span ? step->target : next)

#define BINARY_CASES(op)                                                                           \
    case STEP_##op:                                                                                \
        top = program_op_apply(PB__OP__OP_##op, *--rest, top);                                     \
        break;                                                                                     \
    case STEP_##op##_CONSTANT:                                                                     \
        top = program_op_apply(PB__OP__OP_##op, top, step->value);                                 \
        break;

/* NOLINTBEGIN(clang-analyzer-core.*, readability-function-size): the validator has shown that the
 * stack never runs dry, and one switch over all steps is what makes this fast. */
uint64_t machine_execute(struct interpreter *machine, const struct step *step)
{
    struct frame_state *state = &machine->state;
    uint64_t stack[PROGRAM_MAX_STACK + 2]; /* An instruction's first value waits here too. */
    uint64_t *rest = stack;
    uint64_t top = 0;
    uint64_t popped;

    for (const struct step *next;; step = next) {
        next = step + 1;
        switch ((enum step_kind)step->kind) {
        case STEP_CONSTANT:
            PUSH(step->value);
            break;
        case STEP_INPUT:
            PUSH(state->inputs[step->index]);
            break;
        case STEP_FIELD:
            PUSH(read_field(state, &step->field, 0));
            break;
        case STEP_MEMORY:
            PUSH(read_memory(state, &step->field));
            break;
        case STEP_PRESENT:
            PUSH(state_has_header(state, step->index));
            break;
        case STEP_HEADER_START:
            PUSH(state_has_header(state, step->index) ? state->starts[step->index] : 0);
            break;
        case STEP_HEADER_LENGTH:
            PUSH(state_has_header(state, step->index) ? state->lengths[step->index] : 0);
            break;
        case STEP_FRAME_LENGTH:
            PUSH(state->frame.size);
            break;
        case STEP_RANDOM:
            PUSH(next_random(machine));
            break;

        case STEP_FIELD_AT:
            top = top > state->frame.size ? 0 : read_field(state, &step->field, top);
            break;
        case STEP_PORT:
            top = read_port(machine->arrival.node, step->index, top);
            break;
        case STEP_REGISTER:
            top = read_cell(machine, step->index, top);
            break;
            CODE_BINARY_OPS(BINARY_CASES)

        case STEP_JUMP:
            next = step->target;
            break;
        case STEP_JUMP_IF:
            JUMP_IF_IN(POP());
            break;
        case STEP_JUMP_IF_FIELD:
            JUMP_IF_IN(read_field(state, &step->field, 0));
            break;
        case STEP_JUMP_IF_MEMORY:
            JUMP_IF_IN(read_memory(state, &step->field));
            break;
        case STEP_JUMP_IF_INPUT:
            JUMP_IF_IN(state->inputs[step->index]);
            break;
        case STEP_JUMP_IF_START:
            JUMP_IF_IN(state->starts[step->index]);
            break;
        case STEP_NEXT_TABLE:
            next = state->output_kind == OUTPUT_NONE ? step->other : step->target;
            break;
        case STEP_RETURN:
            return top;

        case STEP_SET_FIELD:
            write_field(state, &step->field, POP());
            break;
        case STEP_SET_MEMORY:
            write_memory(state, &step->field, POP());
            break;
        case STEP_START_KEY_WORD:
            state->memory[step->index] = htobe64((POP() & step->value) << step->span);
            break;
        case STEP_ADD_TO_KEY_WORD:
            state->memory[step->index] |= htobe64((POP() & step->value) << step->span);
            break;
        case STEP_SPLIT_KEY_WORD:
            split_key_word(&state->memory[step->index], step, POP());
            break;
        case STEP_SET_RANGE:
            state->memory[step->index] = POP() & step->value;
            break;

        case STEP_BEGIN_HEADER:
            if (!begin_header(machine, step->node))
                return 0;
            break;
        case STEP_SET_LENGTH:
            if (!set_length(machine, step->node, POP()))
                return 0;
            break;
        case STEP_LIMIT:
            popped = from_current(state, top);
            machine->parser.end = MIN(machine->parser.end, popped);
            top = *--rest;
            break;
        case STEP_ADVANCE:
            machine->parser.next = from_current(state, POP());
            break;
        case STEP_SELECT:
            next = select_case(step, POP());
            break;

        case STEP_TABLE:
            next = machine_run_table(machine, step->index);
            if (!next)
                return 0;
            break;
        case STEP_OUTPUT:
            state->output_kind = step->index;
            state->output_port = POP();
            break;
        case STEP_CLONE:
            machine_copy(machine, step->target, NULL);
            break;
        case STEP_HASH:
            top = machine_hash(state, step->instruction->hash, step->index, *--rest, top);
            break;
        case STEP_EDIT:
            rest -= 2;
            if (!machine_edit(machine, step->instruction, rest[1], top))
                return 0;
            break;
        case STEP_OBSERVE:
            machine->observer->on_instruction(machine->observer, step->instruction);
            break;
        case STEP_FINISH:
            machine_finish(machine);
            return 0;
        default:
            __builtin_unreachable();
        }
    }
}
/* NOLINTEND(clang-analyzer-core.*, readability-function-size) */
