/* Checks actions and their instructions. */
#include "pipeline/validate/scope.h"

static int check_target(const struct scope *scope, const Pb__Field *target, uint32_t max_bits)
{
    TRY(check_field(scope, target, max_bits));
    if (target->space == PB__SPACE__SPACE_PARAMETER)
        return invalid(scope, "a parameter cannot be written");
    return 0;
}

int check_set(const struct scope *scope, const Pb__Set *set)
{
    TRY(check_target(scope, set->target, PROGRAM_MAX_WIDE_BITS));
    return check_value(scope, set->value, set->target->length);
}

static int check_copy(const struct scope *scope, const Pb__Copy *copy)
{
    TRY(check_field(scope, copy->source, 8 * PROGRAM_MAX_PARAMETERS));
    if (copy->source->space != PB__SPACE__SPACE_PARAMETER || !copy->target ||
        !field_is_in_frame(copy->target))
        return invalid(scope, "a copy goes from a parameter to the frame");
    if (copy->source->offset % 8 || copy->target->offset % 8)
        return invalid(scope, "a copy must start on a byte");
    TRY(check_place(scope, copy->target, copy->source->length));
    return check_expression(scope, copy->length);
}

static int check_insert(const struct scope *scope, const Pb__Insert *insert)
{
    TRY(check_slot(scope, insert->slot));
    TRY(check_limit(scope, insert->max_length, PROGRAM_MAX_GROWTH, "bytes inserted"));
    TRY(check_expression(scope, insert->at));
    return check_expression(scope, insert->length);
}

static int check_placing(const struct scope *scope, const Pb__Place *place)
{
    TRY(check_slot(scope, place->slot));
    TRY(check_limit(scope, place->max_length, PROGRAM_PARSE_DEPTH + PROGRAM_MAX_GROWTH,
                    "bytes in a header"));
    TRY(check_expression(scope, place->at));
    return check_expression(scope, place->length);
}

static int check_store(const struct scope *scope, const Pb__Store *store)
{
    TRY(check_register(scope, store->array));
    TRY(check_expression(scope, store->index));
    return check_expression(scope, store->value);
}

static int check_hash(const struct scope *scope, const Pb__Hash *hash)
{
    TRY(check_target(scope, hash->target, PROGRAM_MAX_VALUE_BITS));
    TRY(check_keys(scope, hash->fields, hash->n_fields, false));
    TRY(check_limit(scope, hash->max_length, PROGRAM_MAX_SPAN, "bytes in a span"));
    if (!hash->at)
        return hash->length ? invalid(scope, "a span has a length but no start") : 0;
    TRY(check_expression(scope, hash->at));
    return check_expression(scope, hash->length);
}

static int check_adjust(const struct scope *scope, const Pb__Adjust *adjust)
{
    const Pb__Field *checksum = adjust->checksum;

    TRY(check_field(scope, checksum, PROGRAM_MAX_VALUE_BITS));
    if (checksum->space != PB__SPACE__SPACE_HEADER || checksum->length != 16 ||
        checksum->offset % 16)
        return invalid(scope, "a checksum has 16 bits, at an even byte of a header");
    TRY(check_expression(scope, adjust->before));
    return check_expression(scope, adjust->after);
}

static int check_goto(const struct scope *scope, const Pb__Goto *go)
{
    if (!go)
        return invalid(scope, "a clone has nowhere to start");
    if (go->table <= scope->table || go->table >= scope->program->n_tables)
        return invalid(scope, "%" PRIu32 " is not a later table", go->table);
    if (go->entry && scope->program->tables[go->table]->lookup != PB__LOOKUP__LOOKUP_INDEX)
        return invalid(scope, "only an index table's entries can be gone to");
    if (go->entry && scope->program->tables[go->table]->tiers)
        return invalid(scope, "a table with tiers has no entries to go to");
    return check_optional(scope, go->entry);
}

static int check_instruction(const struct scope *scope, const Pb__Instruction *instruction,
                             size_t n_following)
{
    switch (instruction->kind_case) {
    case PB__INSTRUCTION__KIND_SET:
        return check_set(scope, instruction->set);
    case PB__INSTRUCTION__KIND_COPY:
        return check_copy(scope, instruction->copy);
    case PB__INSTRUCTION__KIND_INSERT:
        return check_insert(scope, instruction->insert);
    case PB__INSTRUCTION__KIND_REMOVE:
        return check_slot(scope, instruction->remove->slot);
    case PB__INSTRUCTION__KIND_SKIP:
        if (instruction->skip->count > n_following)
            return invalid(scope, "a skip leaves the action");
        return check_optional(scope, instruction->skip->condition);
    case PB__INSTRUCTION__KIND_OUTPUT:
        if (instruction->output->kind == PB__OUTPUT_KIND__OUTPUT_FLOOD)
            return check_optional(scope, instruction->output->port);
        return check_expression(scope, instruction->output->port);
    case PB__INSTRUCTION__KIND_DROP:
        if (instruction->drop->reason >= scope->program->n_drop_reasons)
            return invalid(scope, "there is no drop reason %" PRIu32, instruction->drop->reason);
        return 0;
    case PB__INSTRUCTION__KIND_PUNT:
        return 0;
    case PB__INSTRUCTION__KIND_PLACE:
        return check_placing(scope, instruction->place);
    case PB__INSTRUCTION__KIND_STORE:
        return check_store(scope, instruction->store);
    case PB__INSTRUCTION__KIND_HASH:
        return check_hash(scope, instruction->hash);
    case PB__INSTRUCTION__KIND_ADJUST:
        return check_adjust(scope, instruction->adjust);
    case PB__INSTRUCTION__KIND_GO:
        return check_goto(scope, instruction->go);
    case PB__INSTRUCTION__KIND_CLONE:
        return check_goto(scope, instruction->clone->start);
    default:
        return invalid(scope, "an instruction is empty");
    }
}

int check_action(const struct scope *outer, const Pb__Action *action)
{
    struct scope scope = *outer;

    for (size_t i = 0; i < action->n_parameters; i++) {
        const Pb__Parameter *parameter = action->parameters[i];

        TRY(check_name(&scope, parameter->name));
        if (!parameter->bits)
            return invalid(&scope, "parameter '%s' has no bits", parameter->name);
        TRY(check_limit(&scope, parameter->bits, 8 * PROGRAM_MAX_PARAMETERS,
                        "bits in a parameter"));
    }
    scope.parameters_size = program_parameters_size(action);
    TRY(check_limit(&scope, scope.parameters_size, PROGRAM_MAX_PARAMETERS, "bytes of parameters"));
    TRY(check_limit(&scope, action->n_instructions, PROGRAM_MAX_INSTRUCTIONS, "instructions"));
    for (size_t i = 0; i < action->n_instructions; i++)
        TRY(check_instruction(&scope, action->instructions[i], action->n_instructions - i - 1));
    return 0;
}
