/* A program that passes the validator is safe to run. The sanitized build is the judge of that. */
#include "tests/unit/rig.h"

#include <stdlib.h>

#define FILES "apps/topo/probes.yaml", "apps/routing/pofsr.yaml", "apps/routing/host.yaml"

static void assert_refused(const Pb__Program *model, const char *cause)
{
    struct program *program;
    struct epc_error error;

    assert_int_not_equal(program_from_model(model, &program, &error), 0);
    assert_contains(error.message, cause);
}

#define assert_refused_with(model, member, value, cause)                                           \
    do {                                                                                           \
        __typeof__(member) saved = (member);                                                       \
        (member) = (value);                                                                        \
        assert_refused(model, cause);                                                              \
        (member) = saved;                                                                          \
    } while (0)

static void each_broken_rule_is_named(void **state UNUSED)
{
    struct rig *rig = rig_create("metadata: {m: 8}\n"
                                 "tables:\n"
                                 "  a:\n"
                                 "    keys: ipv4.ttl\n"
                                 "    actions:\n"
                                 "      x: {parameters: {p: 8}, do: [m = p + 1, if m: drop d]}\n"
                                 "    entries: {ipv4.ttl: 1, do: {x: {p: 1}}}\n"
                                 "  b: {}\n");
    Pb__Program *model = rig->pipeline->program->model;
    Pb__Table *table = model->tables[0];
    Pb__Instruction **code = table->actions[0]->instructions;
    Pb__Set *set = code[0]->set;

    assert_refused_with(model, model->metadata_bytes, 0,
                        "table 'a': action 'x': a field ends past");
    assert_refused_with(model, model->metadata_bytes, 257, "257 bytes of metadata");
    assert_refused_with(model, model->n_drop_reasons, 2, "drop reason 2 must be 'port_down'");
    assert_refused_with(model, model->parser[1]->cases[0]->next, 999, "there is no node 999");
    assert_refused_with(model, model->parser[1]->repeats, UINT32_MAX, "there is no slot");
    assert_refused_with(model, model->parser[0]->max_length, 513, "513 bytes in a header");
    assert_refused_with(model, table->phase, PB__PHASE__PHASE_EGRESS, "follows one of a later");
    assert_refused_with(model, table->name, model->tables[1]->name, "'b'");
    assert_refused_with(model, table->name, "\n", "not printable");
    assert_refused_with(model, table->size, 0, "no room for an entry");
    assert_refused_with(model, table->keys[0]->bits, 72, "only come from a field of that width");
    assert_refused_with(model, table->keys[0]->value, set->value, "past the 0 bytes of its space");
    assert_refused_with(model, set->target->space, PB__SPACE__SPACE_PARAMETER, "cannot be written");
    assert_refused_with(model, set->target->offset, UINT32_MAX, "a field ends past");
    assert_refused_with(model, set->value, NULL, "an expression is missing");
    assert_refused_with(model, set->value->n_terms, 2, "leaves 2 values");
    assert_refused_with(model, set->value->terms[2]->op, PB__OP__OP_CHOOSE, "lacks operands");
    assert_refused_with(model, set->value->terms[2]->op, 69, "op 69 is unknown to this version");
    assert_refused_with(model, code[1]->skip->count, 2, "a skip leaves the action");
    assert_refused_with(model, code[2]->drop->reason, 10, "no drop reason 10");
    assert_refused_with(model, model->entries[0]->choices[0]->action, 1, "there is no action 1");
    assert_refused_with(model, model->entries[0]->table, "c", "a table that does not exist");
    rig_destroy(rig);
}

static Pb__Instruction *find_instruction(const Pb__Action *action, Pb__Instruction__KindCase kind)
{
    for (size_t i = 0; i < action->n_instructions; i++) {
        if (action->instructions[i]->kind_case == kind)
            return action->instructions[i];
    }
    abort();
}

static void rules_for_state_and_jumps_are_named(void **state UNUSED)
{
    struct rig *rig =
        rig_create("registers: {r: 4 x 8, s: 8}\n"
                   "tables:\n"
                   "  a: {do: ['r[0] = s', ipv4.ttl = crc32(ipv4.src), goto b entry 1]}\n"
                   "  b: {keys: ipv4.ttl, lookup: index, size: 4, actions: {x: }}\n");
    Pb__Program *model = rig->pipeline->program->model;
    const Pb__Action *action = model->tables[0]->actions[0];
    Pb__Store *store = find_instruction(action, PB__INSTRUCTION__KIND_STORE)->store;
    Pb__Hash *hash = find_instruction(action, PB__INSTRUCTION__KIND_HASH)->hash;
    Pb__Adjust *adjust = find_instruction(action, PB__INSTRUCTION__KIND_ADJUST)->adjust;
    Pb__Goto *go = find_instruction(action, PB__INSTRUCTION__KIND_GO)->go;
    Pb__Table *indexed = model->tables[1];

    assert_refused_with(model, model->registers[0]->bits, 65, "cells, of 1 to 64 bits");
    assert_refused_with(model, model->registers[0]->size, UINT32_MAX, "cells in all registers");
    assert_refused_with(model, model->registers[0]->name, model->registers[1]->name,
                        "two registers");
    assert_refused_with(model, store->array, 2, "there is no register 2");
    assert_refused_with(model, store->index->terms[0]->op, PB__OP__OP_CURRENT_START,
                        "only the parser");
    assert_refused_with(model, hash->max_length, PROGRAM_MAX_SPAN + 1, "bytes in a span");
    assert_refused_with(model, hash->target->space, PB__SPACE__SPACE_ENTRY, "past the 0 bytes");
    assert_refused_with(model, adjust->checksum->offset, 8, "at an even byte");
    assert_refused_with(model, go->table, 0, "0 is not a later table");
    assert_refused_with(model, indexed->lookup, PB__LOOKUP__LOOKUP_EXACT, "only an index table's");
    assert_refused_with(model, indexed->keys[0]->bits, 33, "of at most 32 bits");
    assert_refused_with(model, indexed->keys[0]->match, PB__MATCH__MATCH_RANGE,
                        "only a masked table's");
    assert_refused_with(model, indexed->operation, store->index, "can have an operation");
    rig_destroy(rig);
}

static void newer_programs_are_refused(void **state UNUSED)
{
    struct program *program;
    struct epc_error error;

    assert_int_equal(program_unpack((const uint8_t *)"\x78\x01", 2, &program, &error), -EINVAL);
    assert_contains(error.message, "field 15 of Program is unknown to this version");
}

/* Gives each exact table an entry for the key that it asks for, so that its actions run. */
static void answer(struct rig *rig, uint64_t *seed)
{
    struct table *table = &rig->pipeline->tables[rig->verdict.table];
    uint8_t parameters[] = {1, seeded_below(seed, 70), 1, 2, 3, 4};
    Pb__Choice choice = PB__CHOICE__INIT;
    Pb__Choice *choices[] = {&choice, &choice};
    Pb__Entry message = PB__ENTRY__INIT;

    choice.parameters = (ProtobufCBinaryData){sizeof parameters, parameters};
    message.key = (ProtobufCBinaryData){table->key_size, rig->verdict.key};
    message.choices = choices;
    message.n_choices = table->model->max_choices > 1 ? 2 : 1;
    table_add_message(table, &message, NULL, NULL);
}

static void exercise(struct program *program, uint64_t *seed)
{
    static const char *const frames[] = {
        RIG_A_TO_B RIG_TELNET,
        RIG_A_TO_B "88b5 00 02 0002 86dd 0301" RIG_IPV6("00") "11 00 000000000000" RIG_UDP,
        "ffffffffffff" RIG_MAC_A "0806 0001 0800 0604 0001" RIG_MAC_A "0a000001" RIG_MAC_B
        "0a000002",
    };
    struct rig *rig = rig_from_program(program);

    for (int round = 0; round < 36; round++) {
        uint8_t frame[RIG_MAX_FRAME];
        size_t size = rig_unhex(frames[round % ARRAY_SIZE(frames)], frame);

        if (round >= 18)
            size = seeded_below(seed, size);
        rig_run_bytes(rig, round % 2 ? RIG_LOCAL : RIG_TO_SWITCH, frame, size);
        assert_in_range(rig->size, 0, size + PROGRAM_MAX_GROWTH);
        if (rig->verdict.kind == VERDICT_PUNT)
            answer(rig, seed);
    }
    rig_destroy(rig);
}

static void damaged_programs_are_refused_or_run_safely(void **state UNUSED)
{
    struct rig *rig = rig_create(FILES);
    const struct program *original = rig->pipeline->program;
    uint64_t seed = 1;
    int n_accepted = 0;

    for (int round = 0; round < 4000; round++) {
        uint8_t *packed = xmemdup(original->packed, original->packed_size);
        struct program *program;

        for (int n = 1 + round % 2; n > 0; n--) {
            uint8_t *byte = &packed[seeded_below(&seed, original->packed_size)];

            *byte = round % 3 ? *byte ^ 1u << seeded_below(&seed, 7) : seeded_next(&seed);
        }
        if (!program_unpack(packed, original->packed_size, &program, NULL)) {
            exercise(program, &seed);
            n_accepted++;
        }
        free(packed);
    }
    assert_in_range(n_accepted, 200, 3000);
    rig_destroy(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_broken_rule_is_named),
        cmocka_unit_test(rules_for_state_and_jumps_are_named),
        cmocka_unit_test(newer_programs_are_refused),
        cmocka_unit_test(damaged_programs_are_refused_or_run_safely),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
