#include "pipeline/tiers/fast.h"

#include <stdlib.h>

#include "pipeline/compiler/arena.h"
#include "pipeline/table/tiers/policy.h"
#include "pipeline/tiers/carry.h"
#include "pipeline/tiers/usage.h"
#include "pipeline/try.h"

#define N_OWN_ACTIONS 2

const char *const tiers_transports[] = {"rdma", "rdma_no_install", "rpc", NULL};

static bool is_policy(const char *name)
{
    for (const char *const *known = tier_policy_names; *known; known++) {
        if (!strcmp(*known, name))
            return true;
    }
    return false;
}

int tiers_check_table(const Pb__Program *program, size_t index, struct epc_error *error)
{
    const Pb__Table *table = program->tables[index];
    const Pb__Tiers *tiers = table->tiers;
    struct usage usage = {0};

    if (!table->n_keys || table->learns)
        return epc_fail(error, -EINVAL, "tiers are for a table that has keys and does not learn");
    if (table->operation)
        return epc_fail(error, -EINVAL,
                        "a table with an operation cannot have tiers, as no mask says which frames "
                        "an entry wins");
    if (!tiers->fast || tiers->fast > TIERS_MAX_SIZE || tiers->ram > TIERS_MAX_SIZE ||
        !is_policy(tiers->policy))
        return epc_fail(error, -EINVAL, "its tiers have an unknown policy or a wrong size");
    if (tiers->carry)
        return 0;
    if (table->n_actions > PROGRAM_MAX_ACTIONS - N_OWN_ACTIONS)
        return epc_fail(error, -EINVAL, "a table with tiers has at most %d actions",
                        PROGRAM_MAX_ACTIONS - N_OWN_ACTIONS);
    for (size_t i = 0; i < table->n_actions; i++)
        usage_add(&usage, &table->actions[i]->base);
    if (usage.needs_its_key)
        return epc_fail(error, -EINVAL,
                        "a table with tiers cannot use `ask` or `to_discovery`; use `packet_in`");
    return 0;
}

bool tiers_are_in(const Pb__Program *program)
{
    for (size_t i = 0; i < program->n_tables; i++) {
        if (program->tables[i]->tiers)
            return true;
    }
    return false;
}

/* The copy of a program that is being changed. All of it lies in the arena. */
struct derivation {
    struct arena arena;
    Pb__Program *model;
    uint16_t tag;
    uint32_t slot;          /* Of the carry. */
    Pb__Field *output_kind; /* NULL until a table needs these two. */
    Pb__Field *output_port;
};

/* Makes room at the end of an array that was unpacked, and so has none to spare. */
#define EXTEND(derivation, array, count)                                                           \
    ((array) = lengthen(derivation, array, count), &(array)[(count)++])

static void *lengthen(struct derivation *derivation, const void *pointers, size_t count)
{
    void *longer = arena_array(&derivation->arena, count + 1, sizeof(void *));

    return count ? memcpy(longer, pointers, count * sizeof(void *)) : longer;
}

/* Appends a term to 'expression', or with NULL starts one. */
static Pb__Expression *then(struct derivation *derivation, Pb__Expression *expression, Pb__Op op,
                            uint64_t value)
{
    Pb__Term *term = ARENA_MESSAGE(&derivation->arena, term);

    if (!expression)
        expression = ARENA_MESSAGE(&derivation->arena, expression);
    term->op = op;
    term->value = value;
    *EXTEND(derivation, expression->terms, expression->n_terms) = term;
    return expression;
}

static Pb__Expression *constant(struct derivation *derivation, uint64_t value)
{
    return then(derivation, NULL, PB__OP__OP_CONSTANT, value);
}

static Pb__Expression *value_of(struct derivation *derivation, Pb__Field *field)
{
    Pb__Expression *expression = then(derivation, NULL, PB__OP__OP_FIELD, 0);

    expression->terms[0]->field = field;
    return expression;
}

/* (high << shift) | low, where 'high' and 'low' are operands with the same 'value'. */
static Pb__Expression *joined(struct derivation *derivation, Pb__Op high, unsigned shift,
                              Pb__Op low, uint64_t value)
{
    Pb__Expression *expression =
        then(derivation, NULL, high, high == PB__OP__OP_IS_COPY ? 0 : value);

    then(derivation, expression, PB__OP__OP_CONSTANT, shift);
    then(derivation, expression, PB__OP__OP_SHIFT_LEFT, 0);
    then(derivation, expression, low, value);
    return then(derivation, expression, PB__OP__OP_OR, 0);
}

static Pb__Field *bytes_at(struct derivation *derivation, Pb__Space space, size_t offset,
                           size_t size)
{
    Pb__Field *field = ARENA_MESSAGE(&derivation->arena, field);

    field->space = space;
    field->slot = space == PB__SPACE__SPACE_HEADER ? derivation->slot : 0;
    field->offset = 8 * offset;
    field->length = 8 * size;
    return field;
}

static Pb__Instruction *append(struct derivation *derivation, Pb__Action *action,
                               Pb__Instruction__KindCase kind)
{
    Pb__Instruction *instruction = ARENA_MESSAGE(&derivation->arena, instruction);

    instruction->kind_case = kind;
    *EXTEND(derivation, action->instructions, action->n_instructions) = instruction;
    return instruction;
}

static void append_set(struct derivation *derivation, Pb__Action *action, Pb__Field *target,
                       Pb__Expression *value)
{
    Pb__Set *set = append(derivation, action, PB__INSTRUCTION__KIND_SET)->set =
        ARENA_MESSAGE(&derivation->arena, set);

    set->target = target;
    set->value = value;
}

static void note_output(struct derivation *derivation, Pb__Action *action, Pb__Output *output,
                        bool has_copies)
{
    uint64_t kind = 1 + output->kind;

    if (output->port) {
        append_set(derivation, action, derivation->output_port, output->port);
        output->port = value_of(derivation, derivation->output_port);
    }
    append_set(derivation, action, derivation->output_kind,
               has_copies ? joined(derivation, PB__OP__OP_IS_COPY,
                                   __builtin_ctz(CARRY_OUTPUT_OF_COPY), PB__OP__OP_CONSTANT, kind)
                          : constant(derivation, kind));
}

/* No operand tells what output has been chosen, so each Output also writes it down. */
static void note_outputs(struct derivation *derivation, Pb__Action *action, bool has_copies)
{
    Pb__Action before = *action;
    size_t places[PROGRAM_MAX_INSTRUCTIONS + 1] = {0};

    action->n_instructions = 0;
    for (size_t i = 0; i < before.n_instructions; i++) {
        places[i] = action->n_instructions;
        if (before.instructions[i]->kind_case == PB__INSTRUCTION__KIND_OUTPUT)
            note_output(derivation, action, before.instructions[i]->output, has_copies);
        *EXTEND(derivation, action->instructions, action->n_instructions) = before.instructions[i];
    }
    places[before.n_instructions] = action->n_instructions;
    for (size_t i = 0; i < before.n_instructions; i++) {
        Pb__Instruction *instruction = before.instructions[i];

        if (instruction->kind_case == PB__INSTRUCTION__KIND_SKIP)
            instruction->skip->count = places[i + 1 + instruction->skip->count] - places[i + 1];
    }
}

static void note_outputs_before(struct derivation *derivation, size_t end, bool has_copies)
{
    Pb__Program *model = derivation->model;

    derivation->output_port =
        bytes_at(derivation, PB__SPACE__SPACE_METADATA, model->metadata_bytes, sizeof(uint64_t));
    derivation->output_kind = bytes_at(derivation, PB__SPACE__SPACE_METADATA,
                                       model->metadata_bytes + sizeof(uint64_t), 1);
    model->metadata_bytes += sizeof(uint64_t) + 1;
    for (size_t i = 0; i < end; i++) {
        for (size_t j = 0; j < model->tables[i]->n_actions; j++)
            note_outputs(derivation, model->tables[i]->actions[j], has_copies);
    }
}

/* What has been set before the table and is needed from there on. */
static Pb__Carry *plan_carry(struct derivation *derivation, const Pb__Program *original,
                             size_t index)
{
    Pb__Carry *carry = ARENA_MESSAGE(&derivation->arena, carry);
    struct usage earlier = {0};
    struct usage later = {0};

    usage_add_earlier(&earlier, original, index);
    carry->is_edited = earlier.edits;
    carry->may_be_copy = earlier.copies;
    for (size_t i = 0; carry->is_edited && i < original->n_parser; i++)
        usage_add(&earlier, &original->parser[i]->base);
    for (size_t i = index; i < original->n_tables; i++)
        usage_add(&later, &original->tables[i]->base);

    for (uint32_t slot = 0; carry->is_edited && slot < original->n_slots; slot++) {
        if (later.slots[slot])
            *ARENA_APPEND(&derivation->arena, carry->slots, carry->n_slots) = slot;
    }
    for (size_t start = 0, end = 0; start < original->metadata_bytes;
         start = end = MAX(end, start + 1)) {
        while (end < MIN(original->metadata_bytes, start + sizeof(uint64_t)) &&
               earlier.metadata[end] && later.metadata[end])
            end++;
        if (end > start)
            *EXTEND(derivation, carry->metadata, carry->n_metadata) =
                bytes_at(derivation, PB__SPACE__SPACE_METADATA, start, end - start);
    }
    if (earlier.outputs) {
        /* Tables are derived from the last to the first, so this covers those to come. */
        if (!derivation->output_kind)
            note_outputs_before(derivation, index, carry->may_be_copy);
        *EXTEND(derivation, carry->metadata, carry->n_metadata) = carry->output_port =
            derivation->output_port;
        *EXTEND(derivation, carry->metadata, carry->n_metadata) = carry->output_kind =
            derivation->output_kind;
    }
    return carry;
}

static void put_bytes(struct derivation *derivation, Pb__Action *action, size_t *size, size_t more,
                      Pb__Expression *value)
{
    append_set(derivation, action, bytes_at(derivation, PB__SPACE__SPACE_HEADER, *size, more),
               value);
    *size += more;
}

/* Returns the size of the carry. */
static size_t write_miss(struct derivation *derivation, Pb__Action *action, const Pb__Carry *carry,
                         size_t index)
{
    Pb__Insert *insert = append(derivation, action, PB__INSTRUCTION__KIND_INSERT)->insert =
        ARENA_MESSAGE(&derivation->arena, insert);
    Pb__Expression *head = constant(derivation, 0);
    size_t size = 0;

    put_bytes(derivation, action, &size, CARRY_HEAD_SIZE, head);
    if (carry_has_flags(carry))
        put_bytes(derivation, action, &size, 1,
                  carry->may_be_copy ? joined(derivation, PB__OP__OP_IS_COPY,
                                              __builtin_ctz(CARRY_IS_COPY), PB__OP__OP_TRUNCATED, 0)
                                     : then(derivation, NULL, PB__OP__OP_TRUNCATED, 0));
    for (size_t i = 0; i < carry->n_slots; i++)
        put_bytes(derivation, action, &size, CARRY_SLOT_SIZE,
                  joined(derivation, PB__OP__OP_HEADER_START, CARRY_LENGTH_BITS,
                         PB__OP__OP_HEADER_LENGTH, carry->slots[i]));
    for (size_t i = 0; i < carry->n_metadata; i++)
        put_bytes(derivation, action, &size, carry->metadata[i]->length / 8,
                  value_of(derivation, carry->metadata[i]));

    Pb__Punt *punt = append(derivation, action, PB__INSTRUCTION__KIND_PUNT)->punt =
        ARENA_MESSAGE(&derivation->arena, punt);
    punt->kind = PB__PUNT_KIND__PUNT_TIERS;
    head->terms[0]->value = size << 24 |
                            (index | (carry_has_flags(carry) ? 0 : CARRY_IS_PRISTINE)) << 16 |
                            derivation->tag;
    insert->slot = derivation->slot;
    insert->at = constant(derivation, 0);
    insert->length = constant(derivation, size);
    insert->max_length = size;
    return size;
}

static Pb__Action *add_action(struct derivation *derivation, Pb__Table *table, char *name)
{
    Pb__Action *action = *EXTEND(derivation, table->actions, table->n_actions) =
        ARENA_MESSAGE(&derivation->arena, action);

    action->name = name;
    return action;
}

static int derive_table(struct derivation *derivation, const Pb__Program *original, size_t index,
                        struct epc_error *error)
{
    Pb__Table *table = derivation->model->tables[index];

    table->size = table->tiers->fast;
    table->fir_len = 0;
    if (table->lookup == PB__LOOKUP__LOOKUP_INDEX)
        table->lookup = PB__LOOKUP__LOOKUP_EXACT;
    for (size_t i = 0; i < table->n_keys; i++)
        table->keys[i]->match = PB__MATCH__MATCH_BITS;
    table->tiers->carry = plan_carry(derivation, original, index);
    table->miss = ARENA_MESSAGE(&derivation->arena, choice);
    add_action(derivation, table, "(no entry)");
    table->miss->action = table->n_actions;

    size_t size = write_miss(derivation, add_action(derivation, table, "(next tier)"),
                             table->tiers->carry, index);
    if (size > CARRY_MAX_SIZE)
        return epc_fail(error, -E2BIG,
                        "%s: table '%s': a frame that misses its fast tier would take %zu bytes of "
                        "metadata and "
                        "header positions along, and the limit is %d",
                        table->owner, table->name, size, CARRY_MAX_SIZE);
    return 0;
}

static void drop_entries(Pb__Program *model, const char *table)
{
    size_t n_kept = 0;

    for (size_t i = 0; i < model->n_entries; i++) {
        if (strcmp(model->entries[i]->table, table) != 0)
            model->entries[n_kept++] = model->entries[i];
    }
    model->n_entries = n_kept;
}

static int derive(struct derivation *derivation, const struct program *program,
                  struct program **fast, struct epc_error *error)
{
    Pb__Program *model = derivation->model;

    derivation->slot = model->n_slots;
    *EXTEND(derivation, model->slots, model->n_slots) = "(carry)";
    for (size_t i = model->n_tables; i--;) {
        if (model->tables[i]->tiers) {
            TRY(derive_table(derivation, program->model, i, error));
            drop_entries(model, model->tables[i]->name);
        }
    }
    TRY(program_from_model(model, fast, error));
    (*fast)->digest = program->digest;
    return 0;
}

static void *allocate(void *arena, size_t size)
{
    return arena_array(arena, 1, size);
}

static void leave(void *arena UNUSED, void *block UNUSED)
{
}

int tiers_derive_program(struct program *program, struct program **fast, struct epc_error *error)
{
    struct derivation derivation = {.tag = program->digest};
    ProtobufCAllocator allocator = {allocate, leave, &derivation.arena};

    if (!tiers_are_in(program->model)) {
        *fast = program_ref(program);
        return 0;
    }
    derivation.model =
        or_abort(pb__program__unpack(&allocator, program->packed_size, program->packed));

    int status = derive(&derivation, program, fast, error);
    arena_destroy(&derivation.arena);
    return status;
}
