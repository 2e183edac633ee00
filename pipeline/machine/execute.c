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

    return cell ? __atomic_load_n(cell, __ATOMIC_RELAXED) &
                      bits_mask(machine->program->registers[array]->bits)
                : 0;
}

static uint64_t out_index(const struct frame_state *state, const struct node_record *node)
{
    if (state->output_kind == PB__OUTPUT_KIND__OUTPUT_NUMBER)
        return node_find_port(node, state->output_port);
    if (state->output_kind == PB__OUTPUT_KIND__OUTPUT_INDEX && state->output_port <= EPC_MAX_PORTS)
        return state->output_port;
    return EPC_MAX_PORTS + 1;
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

/* Each step jumps straight to the next one's code, which the processor predicts far better than a
 * jump that all of them share. */
#define GO(next) goto *places[(step = (next))->kind] /* NOLINT(bugprone-macro-parentheses) */
#define NEXT() GO(step + 1)
#define JUMP_IF_IN(x)                                                                              \
    if ((x)-step->value <= step->span)                                                             \
        GO(step->target);                                                                          \
    NEXT()

#define PLACE(kind) [STEP_##kind] = &&run_##kind,
#define BINARY_PLACES(op) PLACE(op) PLACE(op##_CONSTANT)
/* clang-format off */
#define OTHER_STEPS(X) \
    X(CONSTANT) X(INPUT) X(FIELD) X(MEMORY) X(PRESENT) X(HEADER_START) X(HEADER_LENGTH) \
    X(FRAME_LENGTH) X(OUT_INDEX) X(RANDOM) X(FIELD_AT) X(PORT) X(REGISTER) X(JUMP) X(JUMP_IF) \
    X(JUMP_IF_FIELD) X(JUMP_IF_MEMORY) X(JUMP_IF_INPUT) X(JUMP_IF_START) X(NEXT_TABLE) X(RETURN) \
    X(SET_FIELD) X(ADD_TO_FIELD) X(SET_MEMORY) X(START_KEY_WORD) X(ADD_TO_KEY_WORD) \
    X(SPLIT_KEY_WORD) X(START_KEY_WITH_FIELD) X(ADD_FIELD_TO_KEY) X(SET_RANGE) X(BEGIN_HEADER) \
    X(SET_LENGTH) X(LIMIT) X(ADVANCE) X(SELECT) X(SELECT_BY_FIELD) X(TABLE) X(OUTPUT) X(CLONE) \
    X(HASH) X(EDIT) X(OBSERVE) X(FINISH)
/* clang-format on */

#define BINARY_STEPS(op)                                                                           \
    run_##op : top = program_op_apply(PB__OP__OP_##op, *--rest, top);                              \
    NEXT();                                                                                        \
    run_##op##_CONSTANT : top = program_op_apply(PB__OP__OP_##op, top, step->value);               \
    NEXT();

/* NOLINTBEGIN(clang-analyzer-core.*, readability-function-size): the validator has shown that the
 * stack never runs dry, and one function for all steps is what makes this fast. */
uint64_t machine_execute(struct interpreter *machine, const struct step *step)
{
    static const void *const places[] = {OTHER_STEPS(PLACE) CODE_BINARY_OPS(BINARY_PLACES)};
    struct frame_state *state = &machine->state;
    uint64_t stack[PROGRAM_MAX_STACK + 2]; /* An instruction's first value waits here too. */
    uint64_t *rest = stack;
    uint64_t top = 0;
    uint64_t popped;

    goto *places[step->kind];
    CODE_BINARY_OPS(BINARY_STEPS);
run_CONSTANT:
    PUSH(step->value);
    NEXT();
run_INPUT:
    PUSH(state->inputs[step->index]);
    NEXT();
run_FIELD:
    PUSH(read_field(state, &step->field, 0));
    NEXT();
run_MEMORY:
    PUSH(read_memory(state, &step->field));
    NEXT();
run_PRESENT:
    PUSH(state_has_header(state, step->index));
    NEXT();
run_HEADER_START:
    PUSH(state_has_header(state, step->index) ? state->starts[step->index] : 0);
    NEXT();
run_HEADER_LENGTH:
    PUSH(state_has_header(state, step->index) ? state->lengths[step->index] : 0);
    NEXT();
run_FRAME_LENGTH:
    PUSH(state->frame.size);
    NEXT();
run_OUT_INDEX:
    PUSH(out_index(state, machine->arrival->node));
    NEXT();
run_RANDOM:
    PUSH(next_random(machine));
    NEXT();

run_FIELD_AT:
    top = top > state->frame.size ? 0 : read_field(state, &step->field, top);
    NEXT();
run_PORT:
    top = read_port(machine->arrival->node, step->index, top);
    NEXT();
run_REGISTER:
    top = read_cell(machine, step->index, top);
    NEXT();

run_JUMP:
    GO(step->target);
run_JUMP_IF:
    JUMP_IF_IN(POP());
run_JUMP_IF_FIELD:
    JUMP_IF_IN(read_field(state, &step->field, 0));
run_JUMP_IF_MEMORY:
    JUMP_IF_IN(read_memory(state, &step->field));
run_JUMP_IF_INPUT:
    JUMP_IF_IN(state->inputs[step->index]);
run_JUMP_IF_START:
    JUMP_IF_IN(state->starts[step->index]);
run_NEXT_TABLE:
    GO(state->output_kind == OUTPUT_NONE ? step->other : step->target);
run_RETURN:
    return top;

run_SET_FIELD:
    write_field(state, &step->field, POP());
    NEXT();
run_ADD_TO_FIELD:
    write_field(state, &step->field, read_field(state, &step->field, 0) + step->value);
    NEXT();
run_SET_MEMORY:
    write_memory(state, &step->field, POP());
    NEXT();
run_START_KEY_WORD:
    state->memory[step->index] = htobe64((POP() & step->value) << step->span);
    NEXT();
run_ADD_TO_KEY_WORD:
    state->memory[step->index] |= htobe64((POP() & step->value) << step->span);
    NEXT();
run_SPLIT_KEY_WORD:
    split_key_word(&state->memory[step->index], step, POP());
    NEXT();
run_START_KEY_WITH_FIELD:
    state->memory[step->index] = htobe64(read_field(state, &step->field, 0) << step->span);
    NEXT();
run_ADD_FIELD_TO_KEY:
    state->memory[step->index] |= htobe64(read_field(state, &step->field, 0) << step->span);
    NEXT();
run_SET_RANGE:
    state->memory[step->index] = POP() & step->value;
    NEXT();

run_BEGIN_HEADER:
    if (!begin_header(machine, step->node))
        return 0;
    NEXT();
run_SET_LENGTH:
    if (!set_length(machine, step->node, POP()))
        return 0;
    NEXT();
run_LIMIT:
    popped = from_current(state, top);
    machine->parser.end = MIN(machine->parser.end, popped);
    top = *--rest;
    NEXT();
run_ADVANCE:
    machine->parser.next = from_current(state, POP());
    NEXT();
run_SELECT:
    GO(select_case(step, POP()));
run_SELECT_BY_FIELD:
    GO(select_case(step, read_field(state, &step->field, 0)));

run_TABLE:
    step = machine_run_table(machine, step->index);
    if (!step)
        return 0;
    goto *places[step->kind];
run_OUTPUT:
    state->output_kind = step->index;
    state->output_port = POP();
    NEXT();
run_CLONE:
    machine_copy(machine, step->target, NULL);
    NEXT();
run_HASH:
    top = machine_hash(state, step->instruction->hash, step->index, *--rest, top);
    NEXT();
run_EDIT:
    rest -= 2;
    if (!machine_edit(machine, step->instruction, rest[1], top))
        return 0;
    NEXT();
run_OBSERVE:
    machine->observer->on_instruction(machine->observer, step->instruction);
    NEXT();
run_FINISH:
    machine_finish(machine);
    return 0;
}
/* NOLINTEND(clang-analyzer-core.*, readability-function-size) */
