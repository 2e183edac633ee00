/* Random values, fields, expressions and keys. */
#include <stdio.h>
#include <stdlib.h>

#include "tests/unit/random_parts.h"

#define MAX_DEPTH 3                     /* Of an expression. */
#define TEST_NS UINT64_C(3600000000000) /* No program is run for this long. */

void *allocate(struct randomizer *random, size_t size)
{
    return *ARRAY_APPEND(random->blocks, random->n_blocks) = xcalloc(1, size + 1);
}

void *copy_of(struct randomizer *random, const void *data, size_t size)
{
    return memcpy(allocate(random, size), data, size);
}

void randomizer_clear(struct randomizer *random)
{
    while (random->n_blocks)
        free(random->blocks[--random->n_blocks]);
    free(random->blocks);
    random->blocks = NULL;
}

char *numbered(struct randomizer *random, const char *stem, size_t number)
{
    char *name = allocate(random, PROGRAM_MAX_NAME);

    snprintf(name, PROGRAM_MAX_NAME, "%s%zu", stem, number);
    return name;
}

uint8_t random_byte(struct randomizer *random)
{
    return one_in(random, 4) ? below(random, 256) : PICK(random, 0, 0, 0, 1, 2, 4, 0x81, 0xff);
}

uint64_t random_constant(struct randomizer *random)
{
    if (one_in(random, 8))
        return seeded_next(&random->seed);
    if (one_in(random, 6))
        return PICK(random, 63, 64, 255, 256, 1024, 0x8100, INT32_MAX, 1u << 31, UINT32_MAX, -1ull);
    return below(random, 8);
}

Pb__Field *random_field(struct randomizer *random, uint32_t bits, bool in_frame, bool reading)
{
    Pb__Field *field = NEW(random, Pb__Field, PB__FIELD__INIT);
    uint32_t room = bits + 8 * PICK(random, 0, 2, 8, 8, 16, 16, 40, 40, 40, 700, 5000);

    field->space = below(random, in_frame ? 2 : reading ? 4 : 3);
    if (field->space == PB__SPACE__SPACE_PARAMETER && 8 * random->parameters_size < bits)
        field->space = PB__SPACE__SPACE_HEADER;
    if (random->in_parser && reading && !one_in(random, 3)) {
        field->space = PB__SPACE__SPACE_CURRENT;
        room = bits + 8 * PICK(random, 0, 2, 8, 40);
    } else if (8 * random->entry_size >= bits && !in_frame && one_in(random, 2)) {
        field->space = PB__SPACE__SPACE_ENTRY;
        room = 8 * random->entry_size;
    }
    if (field->space == PB__SPACE__SPACE_HEADER)
        field->slot = below(random, random->program->n_slots);
    else if (field->space == PB__SPACE__SPACE_METADATA)
        room = 8 * METADATA_BYTES;
    else if (field->space == PB__SPACE__SPACE_PARAMETER)
        room = 8 * random->parameters_size;
    field->length = bits;
    field->offset = below(random, room - bits + 1);
    if (bits > PROGRAM_MAX_VALUE_BITS || one_in(random, 2))
        field->offset &= ~7u;
    return field;
}

uint32_t random_width(struct randomizer *random)
{
    return one_in(random, 2) ? 1 + below(random, 64) : PICK(random, 1, 2, 3, 8, 8, 16, 48, 64);
}

static Pb__Term *add_term(struct randomizer *random, Pb__Expression *expression, Pb__Op op,
                          uint64_t value)
{
    Pb__Term *term = NEW(random, Pb__Term, PB__TERM__INIT);

    term->op = op;
    term->value = value;
    random->used_ops[op] = true;
    return expression->terms[expression->n_terms++] = term;
}

static bool is_allowed(const struct randomizer *random, Pb__Op op)
{
    if (op == PB__OP__OP_CURRENT_START)
        return random->in_parser;
    return op != PB__OP__OP_RANDOM || !random->entry_size;
}

static Pb__Op random_op(struct randomizer *random, bool leaf)
{
    Pb__Op op;

    if (leaf && !one_in(random, 3))
        return PICK(random, PB__OP__OP_CONSTANT, PB__OP__OP_FIELD, PB__OP__OP_FIELD);
    do
        op = pb__op__descriptor.values[below(random, pb__op__descriptor.n_values)].value;
    while (leaf != (program_op_operands(op) == 0) || !is_allowed(random, op));
    return op;
}

static void add_ops(struct randomizer *random, Pb__Expression *expression, const Pb__Op *ops,
                    size_t count)
{
    for (size_t i = 0; i < count; i++)
        add_term(random, expression, ops[i], 0);
}

#define ADD_OPS(random, expression, ...)                                                           \
    add_ops(random, expression, (Pb__Op[]){__VA_ARGS__}, ARRAY_SIZE(((Pb__Op[]){__VA_ARGS__})))

/* Whether it stands still, or whether it is soon after now on our own clock. */
static void add_time_question(struct randomizer *random, Pb__Expression *expression)
{
    if (one_in(random, 2)) {
        ADD_OPS(random, expression, PB__OP__OP_TIME, PB__OP__OP_TIME, PB__OP__OP_EQUAL);
        return;
    }
    add_term(random, expression, PB__OP__OP_TIME, 0);
    add_term(random, expression, PB__OP__OP_CONSTANT, time_now_ms() * 1000000 - TEST_NS);
    add_term(random, expression, PB__OP__OP_SUBTRACT, 0);
    add_term(random, expression, PB__OP__OP_CONSTANT, 2 * TEST_NS);
    add_term(random, expression, PB__OP__OP_LESS, 0);
}

/* Its bits above 32, or whether two differ. */
static void add_random_question(struct randomizer *random, Pb__Expression *expression)
{
    add_term(random, expression, PB__OP__OP_RANDOM, 0);
    if (one_in(random, 2)) {
        ADD_OPS(random, expression, PB__OP__OP_RANDOM, PB__OP__OP_NOT_EQUAL);
        return;
    }
    add_term(random, expression, PB__OP__OP_CONSTANT, 32);
    add_term(random, expression, PB__OP__OP_SHIFT_RIGHT, 0);
}

static void add_subtree(struct randomizer *random, Pb__Expression *expression, int depth)
{
    Pb__Op op = random_op(random, depth == 0 || one_in(random, 4));
    Pb__Term *term;

    if (op == PB__OP__OP_TIME || op == PB__OP__OP_RANDOM) {
        (op == PB__OP__OP_TIME ? add_time_question : add_random_question)(random, expression);
        return;
    }
    for (unsigned i = 0; i < program_op_operands(op); i++)
        add_subtree(random, expression, depth - 1);
    if (op == PB__OP__OP_PORT_INDEX && !one_in(random, 4)) {
        add_term(random, expression, PB__OP__OP_CONSTANT, 100);
        add_term(random, expression, PB__OP__OP_ADD, 0);
    }
    term = add_term(random, expression, op, 0);
    if (op == PB__OP__OP_CONSTANT)
        term->value = random_constant(random);
    else if (op == PB__OP__OP_FIELD || op == PB__OP__OP_FIELD_AT)
        term->field = random_field(random, random_width(random), op == PB__OP__OP_FIELD_AT, true);
    else if (op >= PB__OP__OP_PRESENT && op <= PB__OP__OP_HEADER_LENGTH)
        term->value = below(random, random->program->n_slots);
    else if (op == PB__OP__OP_REGISTER)
        term->value = below(random, random->program->n_registers);
}

static void add_condition(struct randomizer *random, Pb__Expression *expression, int depth)
{
    if (depth && one_in(random, 2)) {
        add_condition(random, expression, depth - 1);
        add_condition(random, expression, depth - 1);
        add_term(random, expression, PB__OP__OP_LOGICAL_AND + below(random, 2), 0);
    } else {
        add_subtree(random, expression, below(random, 2));
        if (!one_in(random, 4)) {
            add_term(random, expression, PB__OP__OP_CONSTANT, random_constant(random));
            add_term(random, expression, PB__OP__OP_EQUAL + below(random, 6), 0);
        }
    }
    if (one_in(random, 4))
        add_term(random, expression, PB__OP__OP_NOT, 0);
}

static Pb__Expression *empty_expression(struct randomizer *random)
{
    Pb__Expression *expression = NEW(random, Pb__Expression, PB__EXPRESSION__INIT);

    NEW_ARRAY(random, expression->terms, PROGRAM_MAX_TERMS);
    return expression;
}

Pb__Expression *random_expression(struct randomizer *random)
{
    Pb__Expression *expression = empty_expression(random);

    add_subtree(random, expression, below(random, MAX_DEPTH + 1));
    return expression;
}

Pb__Expression *random_condition(struct randomizer *random)
{
    Pb__Expression *expression;

    if (one_in(random, 3))
        return random_expression(random);
    expression = empty_expression(random);
    add_condition(random, expression, 2);
    return expression;
}

Pb__Expression *random_within(struct randomizer *random, uint64_t base, uint32_t mask)
{
    Pb__Expression *expression;

    if (one_in(random, 3)) {
        expression = empty_expression(random);
        add_term(random, expression, PB__OP__OP_CONSTANT, base + below(random, mask + 1));
        return expression;
    }
    expression = random_expression(random);
    if (!one_in(random, 16)) {
        add_term(random, expression, PB__OP__OP_CONSTANT, mask);
        add_term(random, expression, PB__OP__OP_AND, 0);
    }
    add_term(random, expression, PB__OP__OP_CONSTANT, base);
    add_term(random, expression, PB__OP__OP_ADD, 0);
    return expression;
}

Pb__Expression *random_value(struct randomizer *random, uint32_t bits)
{
    Pb__Expression *lone;

    if (bits <= PROGRAM_MAX_VALUE_BITS && !one_in(random, 4))
        return random_expression(random);
    lone = empty_expression(random);
    add_term(random, lone, PB__OP__OP_FIELD, 0)->field = random_field(random, bits, false, true);
    return lone;
}

uint32_t random_value_width(struct randomizer *random)
{
    return one_in(random, 8) ? 72 + 8 * below(random, 8) : random_width(random);
}

Pb__Key **random_keys(struct randomizer *random, size_t count)
{
    Pb__Key **keys;

    NEW_ARRAY(random, keys, count);
    for (size_t i = 0; i < count; i++) {
        keys[i] = NEW(random, Pb__Key, PB__KEY__INIT);
        keys[i]->name = numbered(random, "key", i);
        keys[i]->bits = one_in(random, 2) ? 1 + below(random, 3) : random_value_width(random);
        if (keys[i]->bits > PROGRAM_MAX_VALUE_BITS && one_in(random, 2)) {
            keys[i]->bits -= below(random, 8);
            keys[i]->high = random_expression(random);
        }
        keys[i]->value = random_value(random, keys[i]->high ? 64 : keys[i]->bits);
    }
    return keys;
}
