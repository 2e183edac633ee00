/* The tables come from the generator of the other data planes, with what the circuit refuses
 * rewritten into something that it takes. The parser is made here. */
#include "tests/rtl/generator.h"

#include "pipeline/bits.h"
#include "pipeline/compiler/fpga/circuit.h"
#include "tests/rtl/postfix.h"

#define FIELD_REACH 48 /* Bytes into a header or the frame. */

static uint32_t own_offset(struct randomizer *random, const Pb__ParserNode *node, uint32_t bits)
{
    uint32_t offset = below(random, 8 * node->min_length - bits + 1);

    return one_in(random, 2) || offset % 8 + bits > 16 ? offset & ~7u : offset;
}

static void add_length(struct randomizer *random, Pb__ParserNode *node)
{
    uint32_t bits = 2 + below(random, 7), offset = own_offset(random, node, bits);

    node->max_length = node->min_length + PICK(random, 7, 20, 40, 255);
    node->length =
        POSTFIX(random, OWN(offset, bits), CONSTANT(PICK(random, 1, 1, 2, 4, 8)), OP(MULTIPLY),
                CONSTANT(node->min_length - PICK(random, 0, 0, 2)), OP(ADD));
    if (one_in(random, 3))
        APPEND(random, node->length, CONSTANT(3), OP(ADD), CONSTANT(~UINT64_C(3)), OP(AND));
    if (!one_in(random, 3))
        return;

    /* As in IPv4, it may be malformed if it is longer than its packet. */
    Pb__Term extent[] = {OWN(MIN(offset / 8, node->min_length - 1) * 8, 8),
                         CONSTANT(PICK(random, 0, 20, 90)), OP(ADD)};
    node->limit = postfix_append(random, NULL, extent, ARRAY_SIZE(extent));
    if (one_in(random, 2)) {
        Pb__Expression *length = node->length;
        size_t n_terms = length->n_terms;

        postfix_append(random, length, extent, ARRAY_SIZE(extent));
        APPEND(random, length, OP(LESS_EQUAL));
        for (size_t i = 0; i < n_terms; i++)
            postfix_append(random, length, length->terms[i], 1);
        APPEND(random, length, CONSTANT(0), OP(CHOOSE));
    }
}

/* Like an IP packet's length, of which 0 may mean that it is not known. */
static void add_limit(struct randomizer *random, Pb__ParserNode *node)
{
    uint32_t offset = own_offset(random, node, 16);

    node->limit = POSTFIX(random, OWN(offset, 16));
    if (one_in(random, 2))
        APPEND(random, node->limit, OWN(offset, 16), CONSTANT(65535), OP(CHOOSE));
    else
        APPEND(random, node->limit, CONSTANT(40), OP(ADD));
}

/* Returns the width of what it selects on: one or two fields, a comparison, or a look ahead. */
static uint32_t add_select(struct randomizer *random, Pb__ParserNode *node)
{
    uint32_t bits = PICK(random, 1, 3, 4, 8, 8, 13, 16, 16), more = PICK(random, 1, 4, 8);

    node->select = POSTFIX(random, OWN(own_offset(random, node, bits), bits));
    if (one_in(random, 6)) {
        APPEND(random, node->select, CONSTANT(below(random, 1 << bits)), OP(LESS_EQUAL));
        bits = 1;
    }
    if (one_in(random, 2))
        return bits;
    APPEND(random, node->select, CONSTANT(more), OP(SHIFT_LEFT),
           OWN(one_in(random, 4) ? 8 * node->min_length : own_offset(random, node, more), more));
    if (one_in(random, 4))
        APPEND(random, node->select, OP(NOT));
    APPEND(random, node->select, OP(OR));
    return bits + more;
}

static void add_cases(struct randomizer *random, Pb__ParserNode *node, size_t index)
{
    uint64_t all = bits_mask(add_select(random, node));
    size_t n_nodes = random->program->n_parser;

    node->n_cases = 1 + below(random, 4);
    NEW_ARRAY(random, node->cases, node->n_cases);
    for (size_t i = 0; i < node->n_cases; i++) {
        Pb__ParserCase *choice = node->cases[i] =
            NEW(random, Pb__ParserCase, PB__PARSER_CASE__INIT);

        choice->mask = all & PICK(random, -1ull, -1ull, 0xff, 0xf0f, 3, 1, i ? 0 : 1);
        choice->value = (random_byte(random) << 8 | random_byte(random)) & choice->mask;
        choice->next = one_in(random, 4) ? below(random, n_nodes) : index + below(random, 3);
        choice->next = MIN(choice->next, n_nodes - 1);
    }
}

/* It keeps the slots that the other generator gave its nodes. */
static void remake_node(struct randomizer *random, Pb__ParserNode *node, size_t index)
{
    *node = (Pb__ParserNode){.base = node->base, .slot = node->slot, .repeats = node->repeats};
    node->min_length = node->max_length = PICK(random, 2, 3, 4, 4, 8, 8, 14, 20);
    if (one_in(random, 3))
        add_length(random, node);
    else if (one_in(random, 6))
        add_limit(random, node);
    if (one_in(random, 8))
        node->advance = POSTFIX(random, OWN(own_offset(random, node, 1), 1), CONSTANT(2),
                                CONSTANT(node->min_length + 3), OP(CHOOSE));
    if (!one_in(random, 8))
        add_cases(random, node, index);
}

static void confine_field(Pb__Field *field)
{
    if (field->space == PB__SPACE__SPACE_PARAMETER)
        field->offset = MIN(field->offset, 8 * CIRCUIT_PARAMETERS / 2 - field->length);
    else if (field->space != PB__SPACE__SPACE_METADATA)
        field->offset %= 8 * FIELD_REACH;
}

static Pb__Op substitute(Pb__Op op)
{
    switch (op) {
    case PB__OP__OP_TIME:
    case PB__OP__OP_RANDOM:
    case PB__OP__OP_OUT_INDEX:
        return PB__OP__OP_FRAME_LENGTH;
    case PB__OP__OP_REGISTER:
    case PB__OP__OP_PORT_INDEX:
        return PB__OP__OP_NOT;
    case PB__OP__OP_MULTIPLY:
    case PB__OP__OP_DIVIDE:
    case PB__OP__OP_REMAINDER:
        return PB__OP__OP_SUBTRACT;
    default:
        return op;
    }
}

static void confine(struct randomizer *random, Pb__Expression *expression)
{
    for (size_t i = 0; expression && i < expression->n_terms; i++) {
        Pb__Term *term = expression->terms[i];
        Pb__Op op = substitute(term->op);

        if (op == PB__OP__OP_SUBTRACT && op != term->op &&
            expression->terms[i - 1]->op == PB__OP__OP_CONSTANT) {
            expression->terms[i - 1]->value = 1 << below(random, 9);
        } else if (op != term->op) {
            term->op = op;
            term->value = 0;
        }
        if (term->field)
            confine_field(term->field);
    }
}

/* As the language does for `push` and `pop`. */
static Pb__Expression *ask_about_headers(struct randomizer *random)
{
    uint32_t slot = below(random, random->program->n_slots);
    Pb__Expression *question =
        one_in(random, 2)
            ? POSTFIX(random, SLOT(PRESENT, slot))
            : POSTFIX(random, SLOT(HEADER_START, slot), SLOT(HEADER_LENGTH, slot), OP(ADD),
                      SLOT(HEADER_START, (slot + 1) % random->program->n_slots), OP(EQUAL));

    return one_in(random, 2) ? APPEND(random, question, OP(NOT)) : question;
}

static bool confine_instruction(struct randomizer *random, Pb__Instruction *instruction)
{
    switch (instruction->kind_case) {
    case PB__INSTRUCTION__KIND_SET:
        confine_field(instruction->set->target);
        confine(random, instruction->set->value);
        return true;
    case PB__INSTRUCTION__KIND_INSERT:
        instruction->insert->max_length = MIN(instruction->insert->max_length, 31);
        instruction->insert->length =
            random_within(random, one_in(random, 8), instruction->insert->max_length);
        confine(random, instruction->insert->at);
        confine(random, instruction->insert->length);
        return true;
    case PB__INSTRUCTION__KIND_PLACE:
        confine(random, instruction->place->at);
        confine(random, instruction->place->length);
        return true;
    case PB__INSTRUCTION__KIND_SKIP:
        if (one_in(random, 4))
            instruction->skip->condition = ask_about_headers(random);
        confine(random, instruction->skip->condition);
        return true;
    case PB__INSTRUCTION__KIND_ADJUST:
        confine_field(instruction->adjust->checksum);
        confine(random, instruction->adjust->before);
        confine(random, instruction->adjust->after);
        return true;
    case PB__INSTRUCTION__KIND_OUTPUT:
        confine(random, instruction->output->port);
        return true;
    case PB__INSTRUCTION__KIND_DROP:
        /* That one would be taken for a limit of the circuit. */
        instruction->drop->reason += instruction->drop->reason == DROP_TOO_LONG;
        return true;
    case PB__INSTRUCTION__KIND_PUNT:
        instruction->punt->kind %= PB__PUNT_KIND__PUNT_ASK;
        return true;
    case PB__INSTRUCTION__KIND_GO:
        instruction->go->entry = NULL;
        return true;
    default:
        return instruction->kind_case == PB__INSTRUCTION__KIND_REMOVE;
    }
}

static void confine_action(struct randomizer *random, Pb__Action *action)
{
    size_t count = 0;

    for (size_t i = 0; i < action->n_parameters; i++)
        action->parameters[i]->bits = MIN(action->parameters[i]->bits, 8 * CIRCUIT_PARAMETERS / 2);
    for (size_t i = 0; i < action->n_instructions; i++) {
        if (confine_instruction(random, action->instructions[i]))
            action->instructions[count++] = action->instructions[i];
    }
    action->n_instructions = count;
    for (size_t i = 0; i < count; i++) {
        if (action->instructions[i]->kind_case == PB__INSTRUCTION__KIND_SKIP)
            action->instructions[i]->skip->count %= count - i;
    }
}

static void confine_keys(struct randomizer *random, Pb__Table *table)
{
    if (table->n_keys > CIRCUIT_RANGES && table->keys[0]->match)
        table->n_keys = CIRCUIT_RANGES;
    for (size_t i = 0; i < table->n_keys; i++) {
        Pb__Key *key = table->keys[i];

        if (key->match)
            key->bits = MIN(key->bits, 32);
        confine(random, key->value);
        confine(random, key->high);
    }
    if (table->lookup != PB__LOOKUP__LOOKUP_MASKED || !table->n_keys ||
        (!table->operation && !one_in(random, 3)))
        return;

    /* The one operation that the example module does, on the entry's last bits. */
    size_t size = program_key_size(table->keys, table->n_keys);
    uint32_t bits = 1 + below(random, 8);
    table->operation = POSTFIX(random, FIELD(PACKET, 0, below(random, 100), 1 + below(random, 32)),
                               FIELD(ENTRY, 0, 8 * size - bits, bits), OP(AND));
}

static void confine_table(struct randomizer *random, Pb__Table *table)
{
    table->learns = table->has_groups = false;
    table->max_choices = 1;
    table->n_spread = 0;
    table->counted_length = NULL;
    confine(random, table->when);
    confine_keys(random, table);
    for (size_t i = 0; i < table->n_actions; i++)
        confine_action(random, table->actions[i]);
    if (table->miss)
        table->miss = random_choice(random, table);
}

struct program *generate_program(struct randomizer *random)
{
    struct program *program = random_program(random);
    Pb__Program *model = random->program;
    struct epc_error error;

    program_unref(program);
    model->n_registers = 1; /* For as long as expressions are drawn. */
    for (size_t i = 0; i < model->n_parser; i++)
        remake_node(random, model->parser[i], i);
    for (size_t i = 0; i < model->n_tables; i++)
        confine_table(random, model->tables[i]);
    model->n_registers = 0;
    if (program_from_model(model, &program, &error))
        fail_msg("%s", error.message);
    return program;
}
