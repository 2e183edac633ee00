#include "tests/unit/random_program.h"

#include <stdio.h>
#include <stdlib.h>

#include "tests/unit/unit.h"

#define METADATA_BYTES 20
#define MAX_DEPTH 3 /* Of an expression. */
#define N_OWN_DROP_REASONS 2

#define NEW(random, type, init) ((type *)copy_of(random, &(type)init, sizeof(type)))
#define NEW_ARRAY(random, array, count) ((array) = allocate(random, (count) * sizeof *(array)))
#define PICK(random, ...)                                                                          \
    ((uint64_t[]){__VA_ARGS__})[below(random, ARRAY_SIZE(((uint64_t[]){__VA_ARGS__})))]

static uint32_t below(struct randomizer *random, uint32_t limit)
{
    return seeded_below(&random->seed, limit);
}

static bool one_in(struct randomizer *random, uint32_t count)
{
    return below(random, count) == 0;
}

static void *allocate(struct randomizer *random, size_t size)
{
    return *ARRAY_APPEND(random->blocks, random->n_blocks) = xcalloc(1, size + 1);
}

static void *copy_of(struct randomizer *random, const void *data, size_t size)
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

static char *numbered(struct randomizer *random, const char *stem, size_t number)
{
    char *name = allocate(random, PROGRAM_MAX_NAME);

    snprintf(name, PROGRAM_MAX_NAME, "%s%zu", stem, number);
    return name;
}

static uint8_t random_byte(struct randomizer *random)
{
    return one_in(random, 4) ? below(random, 256) : PICK(random, 0, 0, 0, 1, 2, 4, 0x81, 0xff);
}

static uint64_t random_constant(struct randomizer *random)
{
    if (one_in(random, 8))
        return seeded_next(&random->seed);
    if (one_in(random, 6))
        return PICK(random, 63, 64, 255, 256, 1024, 0x8100, INT32_MAX, 1u << 31, UINT32_MAX, -1ull);
    return below(random, 8);
}

/* In the frame, or else anywhere that can be written or, if 'reading', read. */
static Pb__Field *random_field(struct randomizer *random, uint32_t bits, bool in_frame,
                               bool reading)
{
    Pb__Field *field = NEW(random, Pb__Field, PB__FIELD__INIT);
    uint32_t room = bits + 8 * PICK(random, 0, 2, 8, 8, 16, 16, 40, 40, 40, 700, 5000);

    field->space = below(random, in_frame ? 2 : reading ? 4 : 3);
    if (field->space == PB__SPACE__SPACE_PARAMETER && 8 * random->parameters_size < bits)
        field->space = PB__SPACE__SPACE_HEADER;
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

static uint32_t random_width(struct randomizer *random)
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

static Pb__Op random_op(struct randomizer *random, bool leaf)
{
    Pb__Op op;

    if (leaf && !one_in(random, 3))
        return PICK(random, PB__OP__OP_CONSTANT, PB__OP__OP_FIELD, PB__OP__OP_FIELD);
    do
        op = pb__op__descriptor.values[below(random, pb__op__descriptor.n_values)].value;
    while (leaf != (program_op_operands(op) == 0));
    return op;
}

static void add_subtree(struct randomizer *random, Pb__Expression *expression, int depth)
{
    Pb__Op op = random_op(random, depth == 0 || one_in(random, 4));
    Pb__Term *term;

    for (unsigned i = 0; i < program_op_operands(op); i++)
        add_subtree(random, expression, depth - 1);
    term = add_term(random, expression, op, 0);
    if (op == PB__OP__OP_CONSTANT)
        term->value = random_constant(random);
    else if (op == PB__OP__OP_FIELD || op == PB__OP__OP_FIELD_AT)
        term->field = random_field(random, random_width(random), op == PB__OP__OP_FIELD_AT, true);
    else if (op >= PB__OP__OP_PRESENT && op <= PB__OP__OP_HEADER_LENGTH)
        term->value = below(random, random->program->n_slots);
}

static Pb__Expression *empty_expression(struct randomizer *random)
{
    Pb__Expression *expression = NEW(random, Pb__Expression, PB__EXPRESSION__INIT);

    NEW_ARRAY(random, expression->terms, PROGRAM_MAX_TERMS);
    return expression;
}

static Pb__Expression *random_expression(struct randomizer *random)
{
    Pb__Expression *expression = empty_expression(random);

    add_subtree(random, expression, below(random, MAX_DEPTH + 1));
    return expression;
}

/* (something & mask) + base, or a constant in that range. */
static Pb__Expression *random_within(struct randomizer *random, uint64_t base, uint32_t mask)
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

/* For a key or a target of 'bits'. */
static Pb__Expression *random_value(struct randomizer *random, uint32_t bits)
{
    Pb__Expression *lone;

    if (bits <= PROGRAM_MAX_VALUE_BITS && !one_in(random, 4))
        return random_expression(random);
    lone = empty_expression(random);
    add_term(random, lone, PB__OP__OP_FIELD, 0)->field = random_field(random, bits, false, true);
    return lone;
}

static uint32_t random_value_width(struct randomizer *random)
{
    return one_in(random, 8) ? 72 + 8 * below(random, 8) : random_width(random);
}

static Pb__ParserCase *random_case(struct randomizer *random, size_t index)
{
    Pb__ParserCase *choice = NEW(random, Pb__ParserCase, PB__PARSER_CASE__INIT);

    choice->mask = PICK(random, 0, 0, 1, 3, 0x80, 0xff, -1ull);
    choice->value = random_constant(random) & (one_in(random, 8) ? -1ull : choice->mask);
    choice->next = index + 1 + below(random, MIN(2, random->program->n_parser - index - 1));
    return choice;
}

static Pb__ParserNode *random_node(struct randomizer *random, size_t index)
{
    Pb__ParserNode *node = NEW(random, Pb__ParserNode, PB__PARSER_NODE__INIT);

    node->slot = index;
    node->min_length = PICK(random, 0, 1, 3, 4, 8, 14, 14, 20, 20, 250);
    node->max_length = node->min_length + PICK(random, 0, 7, 15, 15, 255);
    if (one_in(random, 2)) {
        node->length = random_within(random, node->min_length, PICK(random, 7, 7, 255));
        for (size_t i = 0; i < node->length->n_terms; i++) {
            Pb__Term *term = node->length->terms[i];

            if (term->op == PB__OP__OP_HEADER_LENGTH && term->value == node->slot)
                term->op = PB__OP__OP_HEADER_START;
        }
    }
    node->select = one_in(random, 4) ? NULL : random_expression(random);
    node->n_cases = index + 1 < random->program->n_parser ? 1 + below(random, 4) : 0;
    NEW_ARRAY(random, node->cases, node->n_cases);
    for (size_t i = 0; i < node->n_cases; i++)
        node->cases[i] = random_case(random, index);
    return node;
}

static Pb__Copy *random_copy(struct randomizer *random)
{
    Pb__Copy *copy = NEW(random, Pb__Copy, PB__COPY__INIT);
    uint32_t start = below(random, random->parameters_size);

    copy->source = NEW(random, Pb__Field, PB__FIELD__INIT);
    copy->source->space = PB__SPACE__SPACE_PARAMETER;
    copy->source->offset = 8 * start;
    copy->source->length = 8 + 8 * below(random, random->parameters_size - start);
    if (copy->source->length <= PROGRAM_MAX_VALUE_BITS && one_in(random, 8))
        copy->source->length -= 3;
    copy->target = random_field(random, 8, true, false);
    copy->target->offset &= ~7u;
    copy->length = random_within(random, 0, PICK(random, 3, 15, 255));
    return copy;
}

static Pb__Insert *random_insert(struct randomizer *random)
{
    Pb__Insert *insert = NEW(random, Pb__Insert, PB__INSERT__INIT);

    insert->slot = below(random, random->program->n_slots);
    insert->max_length = PICK(random, 3, 7, 15, 15, 15, 63, 255);
    insert->length = random_within(random, one_in(random, 8), insert->max_length);
    insert->at = random_within(random, PICK(random, 0, 0, 12, 14, 14, 500), PICK(random, 0, 3, 31));
    return insert;
}

static Pb__Output *random_output(struct randomizer *random)
{
    Pb__Output *output = NEW(random, Pb__Output, PB__OUTPUT__INIT);

    output->kind = below(random, 3);
    if (output->kind != PB__OUTPUT_KIND__OUTPUT_FLOOD)
        output->port =
            random_within(random, output->kind == PB__OUTPUT_KIND__OUTPUT_NUMBER ? 101 : 0,
                          PICK(random, 1, 1, 3, 7));
    return output;
}

static Pb__Instruction__KindCase random_kind(struct randomizer *random)
{
    if (one_in(random, 16))
        return PICK(random, PB__INSTRUCTION__KIND_DROP, PB__INSTRUCTION__KIND_PUNT);
    if (random->parameters_size && one_in(random, 8))
        return PB__INSTRUCTION__KIND_COPY;
    return PICK(random, PB__INSTRUCTION__KIND_SET, PB__INSTRUCTION__KIND_SET,
                PB__INSTRUCTION__KIND_SET, PB__INSTRUCTION__KIND_INSERT,
                PB__INSTRUCTION__KIND_REMOVE, PB__INSTRUCTION__KIND_SKIP,
                PB__INSTRUCTION__KIND_OUTPUT);
}

static Pb__Instruction *random_instruction(struct randomizer *random,
                                           Pb__Instruction__KindCase kind, size_t n_following)
{
    Pb__Instruction *made = NEW(random, Pb__Instruction, PB__INSTRUCTION__INIT);

    made->kind_case = kind;
    random->used_instructions[kind] = true;
    switch (kind) {
    case PB__INSTRUCTION__KIND_SET:
        made->set = NEW(random, Pb__Set, PB__SET__INIT);
        made->set->target = random_field(random, random_value_width(random), false, false);
        made->set->value = random_value(random, made->set->target->length);
        break;
    case PB__INSTRUCTION__KIND_COPY:
        made->copy = random_copy(random);
        break;
    case PB__INSTRUCTION__KIND_INSERT:
        made->insert = random_insert(random);
        break;
    case PB__INSTRUCTION__KIND_REMOVE:
        made->remove = NEW(random, Pb__Remove, PB__REMOVE__INIT);
        made->remove->slot = below(random, random->program->n_slots);
        break;
    case PB__INSTRUCTION__KIND_SKIP:
        made->skip = NEW(random, Pb__Skip, PB__SKIP__INIT);
        made->skip->condition = one_in(random, 6) ? NULL : random_expression(random);
        made->skip->count = below(random, n_following + 1);
        break;
    case PB__INSTRUCTION__KIND_OUTPUT:
        made->output = random_output(random);
        break;
    case PB__INSTRUCTION__KIND_DROP:
        made->drop = NEW(random, Pb__Drop, PB__DROP__INIT);
        made->drop->reason = below(random, random->program->n_drop_reasons);
        break;
    default:
        made->punt = NEW(random, Pb__Punt, PB__PUNT__INIT);
        made->punt->kind = below(random, 3);
    }
    return made;
}

/* Its last instruction is of the kind 'last', if that is set. */
static Pb__Action *random_action(struct randomizer *random, size_t index,
                                 Pb__Instruction__KindCase last)
{
    Pb__Action *action = NEW(random, Pb__Action, PB__ACTION__INIT);

    action->name = numbered(random, "action", index);
    action->n_parameters = below(random, 3);
    NEW_ARRAY(random, action->parameters, action->n_parameters);
    for (size_t i = 0; i < action->n_parameters; i++) {
        action->parameters[i] = NEW(random, Pb__Parameter, PB__PARAMETER__INIT);
        action->parameters[i]->name = numbered(random, "parameter", i);
        action->parameters[i]->bits = 8 * PICK(random, 1, 2, 3, 9, 17, 128);
    }
    random->parameters_size = program_parameters_size(action);
    action->n_instructions = below(random, 6) + (last != PB__INSTRUCTION__KIND__NOT_SET);
    NEW_ARRAY(random, action->instructions, action->n_instructions);
    for (size_t i = 0; i < action->n_instructions; i++) {
        size_t n_following = action->n_instructions - i - 1;

        action->instructions[i] = random_instruction(
            random, last && !n_following ? last : random_kind(random), n_following);
    }
    random->parameters_size = 0;
    return action;
}

static Pb__Key **random_keys(struct randomizer *random, size_t count)
{
    Pb__Key **keys;

    NEW_ARRAY(random, keys, count);
    for (size_t i = 0; i < count; i++) {
        keys[i] = NEW(random, Pb__Key, PB__KEY__INIT);
        keys[i]->name = numbered(random, "key", i);
        keys[i]->bits = one_in(random, 2) ? 1 + below(random, 3) : random_value_width(random);
        keys[i]->value = random_value(random, keys[i]->bits);
    }
    return keys;
}

static Pb__Choice *random_choice(struct randomizer *random, const Pb__Table *table)
{
    Pb__Choice *choice = NEW(random, Pb__Choice, PB__CHOICE__INIT);
    size_t size;

    choice->action = below(random, table->n_actions);
    choice->weight = PICK(random, 0, 1, 2, 7, 1000000);
    size = program_parameters_size(table->actions[choice->action]);
    choice->parameters.len = one_in(random, 4) ? below(random, size + 1) : size;
    choice->parameters.data = allocate(random, size);
    for (size_t i = 0; i < size; i++)
        choice->parameters.data[i] = random_byte(random);
    return choice;
}

/* The last table's actions all end the frame's way, so that the edits before them are seen. */
static Pb__Table *random_table(struct randomizer *random, size_t index, Pb__Phase phase)
{
    Pb__Table *table = NEW(random, Pb__Table, PB__TABLE__INIT);
    bool is_last = index + 1 == random->program->n_tables;

    table->name = numbered(random, "table", index);
    table->owner = "random";
    table->phase = phase;
    table->when = !is_last && one_in(random, 4) ? random_expression(random) : NULL;
    table->counted_length = one_in(random, 4) ? random_expression(random) : NULL;
    table->n_keys = below(random, 4);
    table->keys = random_keys(random, table->n_keys);
    table->learns = table->n_keys && one_in(random, 6);
    table->lookup = table->learns ? PB__LOOKUP__LOOKUP_EXACT : below(random, 2);
    table->size = table->learns ? 100000 : PICK(random, 1, 3, 16, 17, 60, 100000);
    table->max_choices = PICK(random, 0, 1, 1, 2, 3, 5, 16, 64);
    table->n_spread = below(random, 4);
    table->spread = random_keys(random, table->n_spread);
    table->n_actions = 1 + below(random, 3);
    NEW_ARRAY(random, table->actions, table->n_actions);
    for (size_t i = 0; i < table->n_actions; i++)
        table->actions[i] = random_action(random, i,
                                          !is_last            ? PB__INSTRUCTION__KIND__NOT_SET
                                          : one_in(random, 4) ? PB__INSTRUCTION__KIND_PUNT
                                                              : PB__INSTRUCTION__KIND_OUTPUT);
    table->miss = is_last || !one_in(random, 4) ? random_choice(random, table) : NULL;
    return table;
}

struct program *random_program(struct randomizer *random)
{
    Pb__Program *model = random->program = NEW(random, Pb__Program, PB__PROGRAM__INIT);
    Pb__Phase phase = PB__PHASE__PHASE_INGRESS;
    struct program *program = NULL;
    struct epc_error error;

    model->metadata_bytes = METADATA_BYTES;
    model->n_drop_reasons = N_BUILT_IN_DROP_REASONS + N_OWN_DROP_REASONS;
    NEW_ARRAY(random, model->drop_reasons, model->n_drop_reasons);
    for (size_t i = 0; i < model->n_drop_reasons; i++)
        model->drop_reasons[i] = i < N_BUILT_IN_DROP_REASONS
                                     ? (char *)program_built_in_drop_reasons[i]
                                     : numbered(random, "reason", i);
    model->n_parser = below(random, 6);
    model->n_slots = model->n_parser + 1;
    NEW_ARRAY(random, model->slots, model->n_slots);
    for (size_t i = 0; i < model->n_slots; i++)
        model->slots[i] = numbered(random, "slot", i);
    NEW_ARRAY(random, model->parser, model->n_parser);
    for (size_t i = 0; i < model->n_parser; i++)
        model->parser[i] = random_node(random, i);
    model->n_tables = 1 + below(random, 4);
    NEW_ARRAY(random, model->tables, model->n_tables);
    for (size_t i = 0; i < model->n_tables; i++) {
        phase += below(random, PB__PHASE__PHASE_EGRESS - phase + 1);
        model->tables[i] = random_table(random, i, phase);
    }
    if (program_from_model(model, &program, &error))
        fail_msg("%s", error.message);
    return program;
}

Pb__Entry *random_entry(struct randomizer *random, const Pb__Table *table, const uint8_t *key)
{
    Pb__Entry *entry = NEW(random, Pb__Entry, PB__ENTRY__INIT);
    size_t size = program_key_size(table->keys, table->n_keys);
    bool masked = table->lookup == PB__LOOKUP__LOOKUP_MASKED;
    size_t position = 0;

    entry->table = table->name;
    entry->key = (ProtobufCBinaryData){size, allocate(random, size)};
    entry->mask = (ProtobufCBinaryData){masked ? size : 0, allocate(random, size)};
    entry->priority = masked ? PICK(random, 0, 1, 1, 2, UINT32_MAX) : 0;
    for (size_t i = 0; i < table->n_keys; i++) {
        uint32_t bits = table->keys[i]->bits;
        uint8_t mask = masked ? PICK(random, 0, 0, 1, 0x82, 0xff) : 0xff;

        for (uint32_t left = bits; left > 0; left = (left - 1) & ~7u, position++) {
            uint8_t byte = key ? key[position] : left <= 8 ? random_byte(random) : 0;

            entry->mask.data[position] = mask & 0xff >> -left % 8;
            entry->key.data[position] = byte & entry->mask.data[position];
        }
    }
    entry->n_choices = 1 + below(random, MAX(table->max_choices, 1));
    NEW_ARRAY(random, entry->choices, entry->n_choices);
    for (size_t i = 0; i < entry->n_choices; i++)
        entry->choices[i] = random_choice(random, table);
    return entry;
}

size_t random_frame(struct randomizer *random, uint8_t frame[RANDOM_MAX_FRAME])
{
    uint32_t spread = PICK(random, 1, 10, 60, 60, 60, 250, 800, RANDOM_MAX_FRAME - 14);
    size_t size = 14 + below(random, spread);

    for (size_t i = 0; i < size; i++)
        frame[i] = random_byte(random);
    for (size_t i = 12; i + 2 <= size && one_in(random, 3); i += 4) {
        uint16_t type = PICK(random, 0x8100, 0x8100, 0x88a8, 0x0800);

        frame[i] = type >> 8;
        frame[i + 1] = type;
    }
    return size;
}
