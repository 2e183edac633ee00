#include "tests/rtl/seven.h"

#include "pipeline/bits.h"
#include "tests/rtl/postfix.h"

enum {
    ETHERNET,
    VLAN,
    MPLS,
    IPV4,
    IPV6,
    TCP,
    UDP,
    N_HEADERS
};

static char *names[] = {"ethernet", "vlan", "mpls", "ipv4", "ipv6", "tcp", "udp"};

/* Takes pairs of a value and the header that it leads to. */
static void add_cases(struct randomizer *owner, Pb__ParserNode *node, Pb__Expression *select,
                      const uint32_t (*cases)[2], size_t count)
{
    node->select = select;
    node->n_cases = count;
    NEW_ARRAY(owner, node->cases, count);
    for (size_t i = 0; i < count; i++) {
        node->cases[i] = NEW(owner, Pb__ParserCase, PB__PARSER_CASE__INIT);
        node->cases[i]->mask = UINT64_MAX;
        node->cases[i]->value = cases[i][0];
        node->cases[i]->next = cases[i][1];
    }
}

static void add_parser(struct randomizer *owner, Pb__Program *model)
{
    static const uint32_t lengths[] = {14, 4, 4, 20, 40, 20, 8};
    static const uint32_t types[][2] = {
        {0x8847, MPLS}, {0x0800, IPV4}, {0x86dd, IPV6}, {0x8100, VLAN}};
    static const uint32_t versions[][2] = {{0x14, IPV4}, {0x16, IPV6}};
    static const uint32_t protocols[][2] = {{6, TCP}, {17, UDP}};
    Pb__ParserNode **nodes = NEW_ARRAY(owner, model->parser, N_HEADERS);

    model->n_parser = model->n_slots = N_HEADERS;
    model->slots = names;
    for (uint32_t i = 0; i < N_HEADERS; i++) {
        nodes[i] = NEW(owner, Pb__ParserNode, PB__PARSER_NODE__INIT);
        nodes[i]->slot = i;
        nodes[i]->min_length = nodes[i]->max_length = lengths[i];
    }
    nodes[IPV4]->length = POSTFIX(owner, OWN(4, 4), CONSTANT(4), OP(MULTIPLY));
    nodes[TCP]->length = POSTFIX(owner, OWN(96, 4), CONSTANT(4), OP(MULTIPLY));
    nodes[IPV4]->max_length = nodes[TCP]->max_length = 60;

    add_cases(owner, nodes[ETHERNET], POSTFIX(owner, OWN(96, 16)), types, 4);
    add_cases(owner, nodes[VLAN], POSTFIX(owner, OWN(16, 16)), types, 3);
    /* The bottom of the stack, and the version behind it. */
    add_cases(owner, nodes[MPLS],
              POSTFIX(owner, OWN(23, 1), CONSTANT(4), OP(SHIFT_LEFT), OWN(32, 4), OP(OR)), versions,
              2);
    /* The fragment's offset, and the protocol. */
    add_cases(owner, nodes[IPV4],
              POSTFIX(owner, OWN(51, 13), CONSTANT(8), OP(SHIFT_LEFT), OWN(72, 8), OP(OR)),
              protocols, 2);
    add_cases(owner, nodes[IPV6], POSTFIX(owner, OWN(48, 8)), protocols, 2);
}

static Pb__Action *show_places(struct randomizer *owner)
{
    Pb__Action *action = NEW(owner, Pb__Action, PB__ACTION__INIT);
    Pb__Instruction **steps = NEW_ARRAY(owner, action->instructions, N_HEADERS);

    action->name = "show";
    action->n_instructions = N_HEADERS;
    for (uint32_t i = 0; i < N_HEADERS; i++)
        steps[i] = NEW(owner, Pb__Instruction, PB__INSTRUCTION__INIT);
    steps[0]->kind_case = PB__INSTRUCTION__KIND_OUTPUT;
    steps[0]->output = NEW(owner, Pb__Output, PB__OUTPUT__INIT);
    steps[0]->output->kind = PB__OUTPUT_KIND__OUTPUT_INDEX;
    steps[0]->output->port = POSTFIX(owner, CONSTANT(2));
    for (uint32_t i = 1; i < N_HEADERS; i++) {
        steps[i]->kind_case = PB__INSTRUCTION__KIND_SET;
        steps[i]->set = NEW(owner, Pb__Set, PB__SET__INIT);
        steps[i]->set->target = POSTFIX(owner, FIELD(PACKET, 0, 8 * i, 8))->terms[0]->field;
        steps[i]->set->value = POSTFIX(owner, SLOT(HEADER_START, i));
    }
    return action;
}

static Pb__Table *make_table(struct randomizer *owner)
{
    static const uint32_t fields[][3] = {{ETHERNET, 0, 48}, {VLAN, 4, 12}, {MPLS, 0, 20},
                                         {IPV4, 128, 32},   {TCP, 16, 16}, {UDP, 16, 16}};
    Pb__Table *table = NEW(owner, Pb__Table, PB__TABLE__INIT);

    table->name = table->owner = "seven";
    table->lookup = PB__LOOKUP__LOOKUP_MASKED;
    table->size = 16;
    table->n_keys = ARRAY_SIZE(fields);
    NEW_ARRAY(owner, table->keys, table->n_keys);
    for (size_t i = 0; i < table->n_keys; i++) {
        table->keys[i] = NEW(owner, Pb__Key, PB__KEY__INIT);
        table->keys[i]->name = names[fields[i][0]];
        table->keys[i]->bits = fields[i][2];
        table->keys[i]->value =
            POSTFIX(owner, FIELD(HEADER, fields[i][0], fields[i][1], fields[i][2]));
    }
    table->n_actions = 1;
    *(NEW_ARRAY(owner, table->actions, 1)) = show_places(owner);
    return table;
}

/* It matches every frame. */
static Pb__Entry *make_entry(struct randomizer *owner, const Pb__Table *table)
{
    Pb__Entry *entry = NEW(owner, Pb__Entry, PB__ENTRY__INIT);
    size_t size = program_key_size(table->keys, table->n_keys);

    entry->table = table->name;
    entry->key = entry->mask = (ProtobufCBinaryData){size, allocate(owner, size)};
    entry->n_choices = 1;
    *(NEW_ARRAY(owner, entry->choices, 1)) = NEW(owner, Pb__Choice, PB__CHOICE__INIT);
    return entry;
}

struct program *seven_program(void)
{
    struct randomizer owner = {0};
    Pb__Program model = PB__PROGRAM__INIT;
    Pb__Table *table = make_table(&owner);
    Pb__Entry *entry = make_entry(&owner, table);
    struct program *program = NULL;
    struct epc_error error;

    add_parser(&owner, &model);
    model.n_tables = model.n_entries = 1;
    model.tables = &table;
    model.entries = &entry;
    model.n_drop_reasons = N_BUILT_IN_DROP_REASONS;
    model.drop_reasons = (char **)program_built_in_drop_reasons;
    if (program_from_model(&model, &program, &error))
        fail_msg("%s", error.message);
    randomizer_clear(&owner);
    return program;
}

void seven_frame(unsigned kind, uint8_t *frame, size_t size)
{
    bool has_tag = kind & 1, has_label = kind & 2, is_ipv6 = kind & 4, is_udp = kind & 8;
    uint8_t headers[128] = {0}, *next = headers + 12;

    if (has_tag) {
        bits_put(next, 0, 32, 0x81000005);
        next += 4;
    }
    bits_put(next, 0, 16, has_label ? 0x8847 : is_ipv6 ? 0x86dd : 0x0800);
    next += 2;
    if (has_label) {
        bits_put(next, 0, 32, 0x00064140);
        next += 4;
    }
    next[0] = is_ipv6 ? 0x60 : 0x45 + size % 3;
    next[is_ipv6 ? 6 : 9] = is_udp ? 17 : 6;
    next += is_ipv6 ? 40 : 4 * (next[0] & 0xf);
    next[12] = 0x50;
    for (size_t i = 0; i < size; i++)
        frame[i] = i < sizeof headers ? headers[i] : i + size;
}
