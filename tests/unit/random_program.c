/* Random parsers, tables and registers. */
#include "tests/unit/random_parts.h"

#define N_OWN_DROP_REASONS 2

static Pb__ParserCase *random_case(struct randomizer *random, size_t index)
{
    Pb__ParserCase *choice = NEW(random, Pb__ParserCase, PB__PARSER_CASE__INIT);
    size_t n_nodes = random->program->n_parser;

    choice->mask = PICK(random, 0, 0, 1, 3, 0x80, 0xff, -1ull);
    choice->value = random_constant(random) & (one_in(random, 8) ? -1ull : choice->mask);
    choice->next = one_in(random, 4) ? below(random, n_nodes) : index + below(random, 3);
    choice->next = MIN(choice->next, n_nodes - 1);
    return choice;
}

static Pb__Expression *random_length(struct randomizer *random, const Pb__ParserNode *node)
{
    Pb__Expression *length = random_within(random, node->min_length, PICK(random, 7, 7, 255));

    for (size_t i = 0; i < length->n_terms; i++) {
        Pb__Term *term = length->terms[i];

        if (term->op == PB__OP__OP_HEADER_LENGTH && term->value - node->slot <= node->repeats)
            term->op = PB__OP__OP_HEADER_START;
    }
    return length;
}

/* Most nodes have slots of their own, and some share them. */
static Pb__ParserNode *random_node(struct randomizer *random, size_t index, size_t *free_slot)
{
    Pb__ParserNode *node = NEW(random, Pb__ParserNode, PB__PARSER_NODE__INIT);
    size_t n_slots = random->program->n_slots;

    node->slot = *free_slot < n_slots && !one_in(random, 8) ? *free_slot : below(random, n_slots);
    node->repeats = PICK(random, 0, 0, 0, 1, 3);
    node->repeats = MIN(node->repeats, n_slots - 1 - node->slot);
    *free_slot = MAX(*free_slot, node->slot + node->repeats + 1);
    node->min_length = PICK(random, 0, 1, 3, 4, 4, 8, 8, 14, 14, 20, 20, 250);
    node->max_length = node->min_length + PICK(random, 0, 7, 15, 15, 255);
    node->length = one_in(random, 2) ? random_length(random, node) : NULL;
    node->n_sets = PICK(random, 0, 0, 1, 2);
    NEW_ARRAY(random, node->sets, node->n_sets);
    for (size_t i = 0; i < node->n_sets; i++)
        node->sets[i] = random_set(random);
    if (one_in(random, 5))
        node->limit = random_within(random, PICK(random, 0, 20, 40, 500), 63);
    if (one_in(random, 5))
        node->advance = random_within(random, PICK(random, 0, 0, 2, 30), PICK(random, 3, 15));
    node->select = one_in(random, 4) ? NULL : random_expression(random);
    node->n_cases = one_in(random, 8) ? 0 : 1 + below(random, 4);
    NEW_ARRAY(random, node->cases, node->n_cases);
    for (size_t i = 0; i < node->n_cases; i++)
        node->cases[i] = random_case(random, index);
    return node;
}

static void add_parser(struct randomizer *random, Pb__Program *model)
{
    size_t free_slot = 0;

    model->n_parser = below(random, 6);
    model->n_slots = model->n_parser + 1 + below(random, 4);
    NEW_ARRAY(random, model->slots, model->n_slots);
    for (size_t i = 0; i < model->n_slots; i++)
        model->slots[i] = numbered(random, "slot", i);
    NEW_ARRAY(random, model->parser, model->n_parser);
    random->in_parser = true;
    for (size_t i = 0; i < model->n_parser; i++)
        model->parser[i] = random_node(random, i, &free_slot);
    random->in_parser = false;
}

static void make_narrow(struct randomizer *random, Pb__Key *key, uint32_t max_bits)
{
    key->bits = MIN(key->bits, max_bits);
    key->value = random_value(random, key->bits);
    key->high = NULL;
}

static void add_ranges_and_operation(struct randomizer *random, Pb__Table *table)
{
    bool has_operation = one_in(random, 3);

    for (size_t i = below(random, table->n_keys + 1); i < table->n_keys; i++) {
        Pb__Key *key = table->keys[i];

        make_narrow(random, key, PROGRAM_MAX_VALUE_BITS);
        key->match = PB__MATCH__MATCH_RANGE;
        if (has_operation && one_in(random, 2)) {
            key->match = PB__MATCH__MATCH_OPERAND;
            key->value = NULL;
        }
    }
    if (has_operation) {
        random->entry_size = program_key_size(table->keys, table->n_keys);
        table->operation = random_condition(random);
        random->entry_size = 0;
    }
}

static void add_lookup(struct randomizer *random, Pb__Table *table)
{
    table->n_keys = below(random, 4);
    table->keys = random_keys(random, table->n_keys);
    table->learns = table->n_keys && one_in(random, 8);
    table->size = table->learns ? 100000 : PICK(random, 1, 3, 16, 17, 60, 100000);
    if (table->learns)
        return;
    table->lookup = table->n_keys ? PICK(random, 0, 1, 1, 2, 3) : below(random, 2);
    if (table->lookup == PB__LOOKUP__LOOKUP_INDEX) {
        table->n_keys = 1;
        make_narrow(random, table->keys[0], 32);
    } else if (table->lookup == PB__LOOKUP__LOOKUP_MASKED && table->n_keys) {
        add_ranges_and_operation(random, table);
    }
}

/* The last table's actions all end the frame's way, so that the edits before them are seen. */
static Pb__Table *random_table(struct randomizer *random, size_t index, Pb__Phase phase)
{
    Pb__Table *table = NEW(random, Pb__Table, PB__TABLE__INIT);
    bool is_last = index + 1 == random->program->n_tables;

    random->table = index;
    table->name = numbered(random, "table", index);
    table->owner = "random";
    table->phase = phase;
    table->when = !is_last && one_in(random, 4) ? random_condition(random) : NULL;
    table->by_goto = index && !is_last && one_in(random, 4);
    table->counted_length = one_in(random, 4) ? random_expression(random) : NULL;
    add_lookup(random, table);
    table->max_choices = PICK(random, 0, 1, 1, 2, 3, 5, 16, 64);
    table->has_groups = !table->learns && one_in(random, 3);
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

static void add_registers(struct randomizer *random, Pb__Program *model)
{
    model->n_registers = 1 + below(random, 3);
    NEW_ARRAY(random, model->registers, model->n_registers);
    for (size_t i = 0; i < model->n_registers; i++) {
        model->registers[i] = NEW(random, Pb__Register, PB__REGISTER__INIT);
        model->registers[i]->name = numbered(random, "register", i);
        model->registers[i]->size = PICK(random, 1, 2, 5, 8, 1000);
        model->registers[i]->bits = random_width(random);
    }
}

struct program *random_program(struct randomizer *random)
{
    Pb__Program *model = random->program = NEW(random, Pb__Program, PB__PROGRAM__INIT);
    Pb__Phase phase = PB__PHASE__PHASE_EGRESS;
    struct program *program = NULL;
    struct epc_error error;

    model->metadata_bytes = METADATA_BYTES;
    model->n_drop_reasons = N_BUILT_IN_DROP_REASONS + N_OWN_DROP_REASONS;
    NEW_ARRAY(random, model->drop_reasons, model->n_drop_reasons);
    for (size_t i = 0; i < model->n_drop_reasons; i++)
        model->drop_reasons[i] = i < N_BUILT_IN_DROP_REASONS
                                     ? (char *)program_built_in_drop_reasons[i]
                                     : numbered(random, "reason", i);
    add_registers(random, model);
    add_parser(random, model);

    /* From the last, so that a Goto knows the table that it leads to. */
    model->n_tables = 1 + below(random, 5);
    NEW_ARRAY(random, model->tables, model->n_tables);
    for (size_t i = model->n_tables; i-- > 0;) {
        phase -= phase && one_in(random, 2);
        model->tables[i] = random_table(random, i, phase);
    }
    if (program_from_model(model, &program, &error))
        fail_msg("%s", error.message);
    return program;
}
