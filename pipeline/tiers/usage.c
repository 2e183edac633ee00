#include "pipeline/tiers/usage.h"

#include "pipeline/reflect.h"

/* The compiler asks before the program has been validated. */
static void use_slot(struct usage *usage, uint64_t slot)
{
    if (slot < PROGRAM_MAX_SLOTS)
        usage->slots[slot] = true;
}

static void add_field(struct usage *usage, const Pb__Field *field)
{
    size_t end = MIN(DIV_ROUND_UP((size_t)field->offset + field->length, 8), PROGRAM_MAX_METADATA);

    if (field->space == PB__SPACE__SPACE_HEADER)
        use_slot(usage, field->slot);
    for (size_t i = field->offset / 8; field->space == PB__SPACE__SPACE_METADATA && i < end; i++)
        usage->metadata[i] = true;
}

static void add_instruction(struct usage *usage, const Pb__Instruction *instruction)
{
    switch (instruction->kind_case) {
    case PB__INSTRUCTION__KIND_SET:
        usage->edits |= instruction->set->target->space != PB__SPACE__SPACE_METADATA;
        return;
    case PB__INSTRUCTION__KIND_HASH:
        usage->edits |= instruction->hash->target->space != PB__SPACE__SPACE_METADATA;
        return;
    case PB__INSTRUCTION__KIND_OUTPUT:
        usage->outputs = true;
        return;
    case PB__INSTRUCTION__KIND_CLONE:
        usage->copies = true;
        return;
    case PB__INSTRUCTION__KIND_PUNT:
        usage->needs_its_key |= instruction->punt->kind != PB__PUNT_KIND__PUNT_CONTROLLER;
        return;
    case PB__INSTRUCTION__KIND_INSERT:
        use_slot(usage, instruction->insert->slot);
        break;
    case PB__INSTRUCTION__KIND_REMOVE:
        use_slot(usage, instruction->remove->slot);
        break;
    case PB__INSTRUCTION__KIND_PLACE:
        use_slot(usage, instruction->place->slot);
        break;
    case PB__INSTRUCTION__KIND_COPY:
    case PB__INSTRUCTION__KIND_ADJUST:
        break;
    default:
        return;
    }
    usage->edits = true;
}

static void add_term(struct usage *usage, const Pb__Term *term)
{
    if (term->op == PB__OP__OP_PRESENT || term->op == PB__OP__OP_HEADER_START ||
        term->op == PB__OP__OP_HEADER_LENGTH)
        use_slot(usage, term->value);
}

void usage_add(struct usage *usage, const ProtobufCMessage *message)
{
    if (!message)
        return;
    if (message->descriptor == &pb__field__descriptor)
        add_field(usage, (const Pb__Field *)message);
    else if (message->descriptor == &pb__term__descriptor)
        add_term(usage, (const Pb__Term *)message);
    else if (message->descriptor == &pb__instruction__descriptor)
        add_instruction(usage, (const Pb__Instruction *)message);
    for (unsigned i = 0; i < message->descriptor->n_fields; i++) {
        const ProtobufCFieldDescriptor *field = &message->descriptor->fields[i];
        size_t count;
        ProtobufCMessage *const *members = reflect_values(message, field, &count);

        while (field->type == PROTOBUF_C_TYPE_MESSAGE && count)
            usage_add(usage, members[--count]);
    }
}

static bool has(const Pb__Action *action, Pb__Instruction__KindCase kind)
{
    for (size_t i = 0; i < action->n_instructions; i++) {
        if (action->instructions[i]->kind_case == kind)
            return true;
    }
    return false;
}

/* Whether every run of the action ends the pipeline, or chooses an output and goes nowhere. */
static bool always_decides(const Pb__Action *action, bool output_decides)
{
    if (has(action, PB__INSTRUCTION__KIND_SKIP) || has(action, PB__INSTRUCTION__KIND_GO) ||
        has(action, PB__INSTRUCTION__KIND_CLONE))
        return false;
    return has(action, PB__INSTRUCTION__KIND_DROP) || has(action, PB__INSTRUCTION__KIND_PUNT) ||
           (output_decides && has(action, PB__INSTRUCTION__KIND_OUTPUT));
}

void usage_add_earlier(struct usage *usage, const Pb__Program *program, size_t table)
{
    bool runs_after_output = program->tables[table]->phase == PB__PHASE__PHASE_EGRESS;

    for (size_t i = 0; i < table; i++) {
        for (size_t j = 0; j < program->tables[i]->n_actions; j++) {
            const Pb__Action *action = program->tables[i]->actions[j];

            runs_after_output |=
                has(action, PB__INSTRUCTION__KIND_GO) && has(action, PB__INSTRUCTION__KIND_OUTPUT);
        }
    }
    for (size_t i = 0; i < table; i++) {
        usage->copies |= program->tables[i]->has_groups;
        for (size_t j = 0; j < program->tables[i]->n_actions; j++) {
            if (!always_decides(program->tables[i]->actions[j], !runs_after_output))
                usage_add(usage, &program->tables[i]->actions[j]->base);
        }
    }
    usage->outputs &= runs_after_output;
}
