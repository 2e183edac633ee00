#include "pipeline/compiler/fpga/slots.h"

/* A node's slots must keep their order, so all before a kept one are kept too. */
static bool keep_earlier(struct slots *slots, const Pb__Program *program)
{
    bool changed = false;

    for (size_t i = 0; i < program->n_parser; i++) {
        const Pb__ParserNode *node = program->parser[i];

        for (uint32_t slot = node->slot + node->repeats; slot > node->slot; slot--) {
            if (slots->is_kept[slot] && !slots->is_kept[slot - 1])
                slots->is_kept[slot - 1] = changed = true;
        }
    }
    return changed;
}

int slots_assign(struct slots *slots, const Pb__Program *program, const struct circuit *circuit,
                 struct epc_error *error)
{
    bool is_parsed[PROGRAM_MAX_SLOTS] = {0};
    unsigned count = 0;

    while (keep_earlier(slots, program))
        continue;
    for (size_t i = 0; i < program->n_parser; i++) {
        for (uint32_t j = 0; j <= program->parser[i]->repeats; j++)
            is_parsed[program->parser[i]->slot + j] = true;
    }
    for (size_t i = 0; i < program->n_slots; i++) {
        if (slots->is_kept[i])
            slots->numbers[i] = count++;
    }
    slots->n_kept = count;
    if (count > CIRCUIT_KEPT_SLOTS)
        return epc_fail(error, -E2BIG, "the tables use %u headers, and the circuit keeps %d", count,
                        CIRCUIT_KEPT_SLOTS);
    for (size_t i = 0; i < program->n_slots; i++) {
        if (is_parsed[i] && !slots->is_kept[i])
            slots->numbers[i] = count++;
    }
    if (count > circuit->parse_slots)
        return epc_fail(
            error, -E2BIG,
            "there are %u headers, counting repeats, and the circuit's parser has %u slots", count,
            circuit->parse_slots);
    return 0;
}

uint64_t slots_of_node(const struct slots *slots, const Pb__ParserNode *node)
{
    uint64_t mask = 0;

    for (uint32_t i = 0; i <= node->repeats; i++)
        mask |= UINT64_C(1) << slots->numbers[node->slot + i];
    return mask;
}
