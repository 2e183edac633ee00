/* Random instructions, actions and choices. */
#include "tests/unit/random_parts.h"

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

Pb__Set *random_set(struct randomizer *random)
{
    Pb__Set *set = NEW(random, Pb__Set, PB__SET__INIT);
    uint32_t bits = random_value_width(random);

    do
        set->target = random_field(random, bits, false, false);
    while (random->in_parser && set->target->space != PB__SPACE__SPACE_METADATA);
    set->value = random_value(random, bits);
    return set;
}

static Pb__Place *random_place(struct randomizer *random)
{
    Pb__Place *place = NEW(random, Pb__Place, PB__PLACE__INIT);

    place->slot = below(random, random->program->n_slots);
    place->max_length = PICK(random, 0, 3, 15, 15, 63, 511);
    place->length = random_within(random, one_in(random, 8), place->max_length);
    place->at = random_within(random, PICK(random, 0, 0, 0, 14, 14, 740), PICK(random, 0, 3, 31));
    return place;
}

static Pb__Store *random_store(struct randomizer *random)
{
    Pb__Store *store = NEW(random, Pb__Store, PB__STORE__INIT);

    store->array = below(random, random->program->n_registers);
    store->index = random_within(random, 0, PICK(random, 1, 3, 7));
    store->value = random_expression(random);
    store->adds = one_in(random, 2);
    return store;
}

static Pb__Hash *random_hash(struct randomizer *random)
{
    Pb__Hash *hash = NEW(random, Pb__Hash, PB__HASH__INIT);

    hash->target = random_field(random, random_width(random), false, false);
    hash->algorithm = below(random, 3);
    hash->n_fields = below(random, 4);
    hash->fields = random_keys(random, hash->n_fields);
    if (one_in(random, 2)) {
        hash->max_length = PICK(random, 0, 1, 7, 20, 60, 60, 255, PROGRAM_MAX_SPAN);
        hash->at = random_within(random, PICK(random, 0, 0, 14, 600), PICK(random, 0, 3, 31));
        hash->length = random_within(random, PICK(random, 0, 0, 9, 1530), PICK(random, 7, 63));
    }
    return hash;
}

static Pb__Adjust *random_adjust(struct randomizer *random)
{
    Pb__Adjust *adjust = NEW(random, Pb__Adjust, PB__ADJUST__INIT);

    do
        adjust->checksum = random_field(random, 16, true, false);
    while (adjust->checksum->space != PB__SPACE__SPACE_HEADER);
    adjust->checksum->offset &= ~15u;
    adjust->before = random_expression(random);
    adjust->after = random_expression(random);
    adjust->is_transport = one_in(random, 2);
    adjust->in_pseudo_header = adjust->is_transport && one_in(random, 2);
    adjust->zero_is_none = one_in(random, 3);
    return adjust;
}

static size_t count_later_tables(const struct randomizer *random)
{
    return random->program->n_tables - random->table - 1;
}

static Pb__Goto *random_goto(struct randomizer *random)
{
    Pb__Goto *go = NEW(random, Pb__Goto, PB__GOTO__INIT);

    go->table = random->table + 1 + below(random, count_later_tables(random));
    if (random->program->tables[go->table]->lookup == PB__LOOKUP__LOOKUP_INDEX &&
        !one_in(random, 4))
        go->entry = random_within(random, 0, PICK(random, 1, 3, 31));
    return go;
}

static Pb__Instruction__KindCase random_kind(struct randomizer *random)
{
    if (one_in(random, 20))
        return PICK(random, PB__INSTRUCTION__KIND_DROP, PB__INSTRUCTION__KIND_PUNT);
    if (random->parameters_size && one_in(random, 10))
        return PB__INSTRUCTION__KIND_COPY;
    if (count_later_tables(random) && one_in(random, 8))
        return PICK(random, PB__INSTRUCTION__KIND_GO, PB__INSTRUCTION__KIND_CLONE);
    return PICK(
        random, PB__INSTRUCTION__KIND_SET, PB__INSTRUCTION__KIND_SET, PB__INSTRUCTION__KIND_SET,
        PB__INSTRUCTION__KIND_INSERT, PB__INSTRUCTION__KIND_REMOVE, PB__INSTRUCTION__KIND_SKIP,
        PB__INSTRUCTION__KIND_OUTPUT, PB__INSTRUCTION__KIND_PLACE, PB__INSTRUCTION__KIND_STORE,
        PB__INSTRUCTION__KIND_HASH, PB__INSTRUCTION__KIND_ADJUST);
}

static Pb__Instruction *random_instruction(struct randomizer *random,
                                           Pb__Instruction__KindCase kind, size_t n_following)
{
    Pb__Instruction *made = NEW(random, Pb__Instruction, PB__INSTRUCTION__INIT);

    made->kind_case = kind;
    random->used_instructions[kind] = true;
    switch (kind) {
    case PB__INSTRUCTION__KIND_SET:
        made->set = random_set(random);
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
        made->skip->condition = one_in(random, 6) ? NULL : random_condition(random);
        made->skip->count = below(random, n_following + 1);
        break;
    case PB__INSTRUCTION__KIND_OUTPUT:
        made->output = random_output(random);
        break;
    case PB__INSTRUCTION__KIND_DROP:
        made->drop = NEW(random, Pb__Drop, PB__DROP__INIT);
        made->drop->reason = below(random, random->program->n_drop_reasons);
        break;
    case PB__INSTRUCTION__KIND_PLACE:
        made->place = random_place(random);
        break;
    case PB__INSTRUCTION__KIND_STORE:
        made->store = random_store(random);
        break;
    case PB__INSTRUCTION__KIND_HASH:
        made->hash = random_hash(random);
        break;
    case PB__INSTRUCTION__KIND_ADJUST:
        made->adjust = random_adjust(random);
        break;
    case PB__INSTRUCTION__KIND_GO:
        made->go = random_goto(random);
        break;
    case PB__INSTRUCTION__KIND_CLONE:
        made->clone = NEW(random, Pb__Clone, PB__CLONE__INIT);
        made->clone->start = random_goto(random);
        break;
    default:
        made->punt = NEW(random, Pb__Punt, PB__PUNT__INIT);
        made->punt->kind = below(random, 3);
    }
    return made;
}

Pb__Action *random_action(struct randomizer *random, size_t index, Pb__Instruction__KindCase last)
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

Pb__Choice *random_choice(struct randomizer *random, const Pb__Table *table)
{
    Pb__Choice *choice = NEW(random, Pb__Choice, PB__CHOICE__INIT);
    size_t size;

    choice->action = below(random, table->n_actions);
    choice->weight = PICK(random, 0, 1, 2, 7, 1000000);
    choice->watch = PICK(random, 0, 101, 102, 103, 103, 104, 9999);
    size = program_parameters_size(table->actions[choice->action]);
    choice->parameters.len = one_in(random, 4) ? below(random, size + 1) : size;
    choice->parameters.data = allocate(random, size);
    for (size_t i = 0; i < size; i++)
        choice->parameters.data[i] = random_byte(random);
    return choice;
}
