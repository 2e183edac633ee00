#include "pipeline/validate.h"

#include <inttypes.h>
#include <string.h>

#include "pipeline/table/table.h"
#include "pipeline/try.h"

/* What the part that is being checked may refer to. */
struct scope {
    const Pb__Program *program;
    size_t parameters_size; /* 0 outside an action. */
    struct epc_error *error;
};

#define invalid(scope, ...) epc_fail((scope)->error, -EINVAL, __VA_ARGS__)

static int check_limit(const struct scope *scope, size_t count, size_t limit, const char *what)
{
    return count > limit ? invalid(scope, "%zu %s, and the limit is %zu", count, what, limit) : 0;
}

static int check_name(const struct scope *scope, const char *name)
{
    for (const char *c = name; *c; c++) {
        if (*c < ' ' || *c > '~')
            return invalid(scope, "a name is not printable ASCII");
    }
    return check_limit(scope, strlen(name), PROGRAM_MAX_NAME, "characters in a name");
}

static int check_known(const struct scope *scope, const ProtobufCMessage *message);

static int check_known_member(const struct scope *scope, const ProtobufCMessage *message,
                              const ProtobufCFieldDescriptor *field)
{
    const void *member = (const char *)message + field->offset;
    const void *quantifier = (const char *)message + field->quantifier_offset;
    size_t count = 1;

    if (field->flags & PROTOBUF_C_FIELD_FLAG_ONEOF && *(const uint32_t *)quantifier != field->id)
        return 0;
    if (field->label == PROTOBUF_C_LABEL_REPEATED) {
        count = *(const size_t *)quantifier;
        member = *(void *const *)member;
    }
    for (size_t i = 0; i < count; i++) {
        if (field->type == PROTOBUF_C_TYPE_MESSAGE)
            TRY(check_known(scope, ((ProtobufCMessage *const *)member)[i]));
        if (field->type == PROTOBUF_C_TYPE_ENUM &&
            !protobuf_c_enum_descriptor_get_value(field->descriptor, ((const int *)member)[i]))
            return invalid(scope, "%s %d is unknown to this version", field->name,
                           ((const int *)member)[i]);
    }
    return 0;
}

/* To ignore what a newer compiler has added would be to run the program differently. */
static int check_known(const struct scope *scope, const ProtobufCMessage *message)
{
    if (!message)
        return 0;
    if (message->n_unknown_fields)
        return invalid(scope, "field %" PRIu32 " of %s is unknown to this version",
                       message->unknown_fields[0].tag, message->descriptor->short_name);
    for (unsigned i = 0; i < message->descriptor->n_fields; i++)
        TRY(check_known_member(scope, message, &message->descriptor->fields[i]));
    return 0;
}

static int check_slot(const struct scope *scope, uint64_t slot)
{
    return slot < scope->program->n_slots ? 0 : invalid(scope, "there is no slot %" PRIu64, slot);
}

static bool is_in_frame(const Pb__Field *field)
{
    return field->space == PB__SPACE__SPACE_PACKET || field->space == PB__SPACE__SPACE_HEADER;
}

/* Checks that 'bits' at the field's offset lie within its space. */
static int check_place(const struct scope *scope, const Pb__Field *field, uint32_t bits)
{
    size_t size = PROGRAM_MAX_FIELD_END;

    if (field->space == PB__SPACE__SPACE_HEADER)
        TRY(check_slot(scope, field->slot));
    else if (field->space == PB__SPACE__SPACE_METADATA)
        size = scope->program->metadata_bytes;
    else if (field->space == PB__SPACE__SPACE_PARAMETER)
        size = scope->parameters_size;
    if ((uint64_t)field->offset + bits > 8 * size)
        return invalid(scope, "a field ends past the %zu bytes of its space", size);
    return 0;
}

static int check_field(const struct scope *scope, const Pb__Field *field, uint32_t max_bits)
{
    if (!field || !field->length)
        return invalid(scope, "a field is missing or empty");
    TRY(check_limit(scope, field->length, max_bits, "bits in a field"));
    if (field->length > PROGRAM_MAX_VALUE_BITS && (field->offset % 8 || field->length % 8))
        return invalid(scope, "a field of more than %d bits must start and end on a byte",
                       PROGRAM_MAX_VALUE_BITS);
    return check_place(scope, field, field->length);
}

static int check_term(const struct scope *scope, const Pb__Term *term)
{
    switch (term->op) {
    case PB__OP__OP_FIELD:
        return check_field(scope, term->field, PROGRAM_MAX_VALUE_BITS);
    case PB__OP__OP_FIELD_AT:
        TRY(check_field(scope, term->field, PROGRAM_MAX_VALUE_BITS));
        return is_in_frame(term->field) ? 0 : invalid(scope, "only the frame can be indexed");
    case PB__OP__OP_PRESENT:
    case PB__OP__OP_HEADER_START:
    case PB__OP__OP_HEADER_LENGTH:
        return check_slot(scope, term->value);
    default:
        return 0;
    }
}

static int check_expression(const struct scope *scope, const Pb__Expression *expression)
{
    size_t depth = 0;

    if (!expression)
        return invalid(scope, "an expression is missing");
    TRY(check_limit(scope, expression->n_terms, PROGRAM_MAX_TERMS, "terms in an expression"));
    for (size_t i = 0; i < expression->n_terms; i++) {
        unsigned operands = program_op_operands(expression->terms[i]->op);

        TRY(check_term(scope, expression->terms[i]));
        if (depth < operands)
            return invalid(scope, "an operator lacks operands");
        depth = depth - operands + 1;
        TRY(check_limit(scope, depth, PROGRAM_MAX_STACK, "values pending in an expression"));
    }
    return depth == 1 ? 0 : invalid(scope, "an expression leaves %zu values", depth);
}

static int check_optional(const struct scope *scope, const Pb__Expression *expression)
{
    return expression ? check_expression(scope, expression) : 0;
}

/* Checks the value for a key or a target of 'bits'. */
static int check_value(const struct scope *scope, const Pb__Expression *value, uint32_t bits)
{
    if (bits <= PROGRAM_MAX_VALUE_BITS)
        return check_expression(scope, value);
    if (!value || value->n_terms != 1 || value->terms[0]->op != PB__OP__OP_FIELD ||
        !value->terms[0]->field || value->terms[0]->field->length != bits)
        return invalid(scope, "%" PRIu32 " bits can only come from a field of that width", bits);
    return check_field(scope, value->terms[0]->field, PROGRAM_MAX_WIDE_BITS);
}

/* 'slots_before' holds, for each node, the slots that some path to it has filled. */
static int check_node(const struct scope *scope, size_t index, uint64_t *slots_before)
{
    const Pb__ParserNode *node = scope->program->parser[index];

    TRY(check_slot(scope, node->slot));
    if (slots_before[index] >> node->slot & 1)
        return invalid(scope, "an earlier node on its path has slot %" PRIu32, node->slot);
    TRY(check_limit(scope, node->max_length, PROGRAM_PARSE_DEPTH, "bytes in a header"));
    if (node->min_length > node->max_length)
        return invalid(scope, "its least length is above its greatest");
    TRY(check_optional(scope, node->length));
    for (size_t i = 0; node->length && i < node->length->n_terms; i++) {
        const Pb__Term *term = node->length->terms[i];

        if (term->op == PB__OP__OP_HEADER_LENGTH && term->value == node->slot)
            return invalid(scope, "its length depends on itself");
    }
    TRY(check_optional(scope, node->select));
    TRY(check_limit(scope, node->n_cases, PROGRAM_MAX_CASES, "cases"));
    for (size_t i = 0; i < node->n_cases; i++) {
        uint32_t next = node->cases[i]->next;

        if (next <= index || next >= scope->program->n_parser)
            return invalid(scope, "%" PRIu32 " is not a later node", next);
        slots_before[next] |= slots_before[index] | UINT64_C(1) << node->slot;
    }
    return 0;
}

static int check_parser(const struct scope *scope)
{
    const Pb__Program *program = scope->program;
    uint64_t slots_before[PROGRAM_MAX_PARSER_NODES] = {0};

    TRY(check_limit(scope, program->n_slots, PROGRAM_MAX_SLOTS, "header slots"));
    for (size_t i = 0; i < program->n_slots; i++)
        TRY(check_name(scope, program->slots[i]));
    TRY(check_limit(scope, program->n_parser, PROGRAM_MAX_PARSER_NODES, "parser nodes"));
    for (size_t i = 0; i < program->n_parser; i++) {
        int status = check_node(scope, i, slots_before);

        if (status)
            return error_prefix(scope->error, status, "parser node %zu", i);
    }
    return 0;
}

static int check_set(const struct scope *scope, const Pb__Set *set)
{
    TRY(check_field(scope, set->target, PROGRAM_MAX_WIDE_BITS));
    if (set->target->space == PB__SPACE__SPACE_PARAMETER)
        return invalid(scope, "a parameter cannot be written");
    return check_value(scope, set->value, set->target->length);
}

static int check_copy(const struct scope *scope, const Pb__Copy *copy)
{
    TRY(check_field(scope, copy->source, 8 * PROGRAM_MAX_PARAMETERS));
    if (copy->source->space != PB__SPACE__SPACE_PARAMETER || !copy->target ||
        !is_in_frame(copy->target))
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
    default:
        return invalid(scope, "an instruction is empty");
    }
}

static int check_action(const struct scope *outer, const Pb__Action *action)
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

static int check_keys(const struct scope *scope, Pb__Key *const *keys, size_t n_keys)
{
    for (size_t i = 0; i < n_keys; i++) {
        TRY(check_name(scope, keys[i]->name));
        if (!keys[i]->bits)
            return invalid(scope, "key '%s' has no bits", keys[i]->name);
        TRY(check_value(scope, keys[i]->value, keys[i]->bits));
    }
    return check_limit(scope, program_key_size(keys, n_keys), PROGRAM_MAX_KEY, "bytes of keys");
}

static int check_first_entries(const struct scope *scope, const Pb__Table *model)
{
    struct table table;

    table_init(&table, model, 0);
    int status = table_load(&table, scope->program, scope->error);
    table_destroy(&table);
    return status;
}

static int check_table(const struct scope *scope, const Pb__Table *table)
{
    TRY(check_optional(scope, table->when));
    TRY(check_optional(scope, table->counted_length));
    TRY(check_keys(scope, table->keys, table->n_keys));
    TRY(check_keys(scope, table->spread, table->n_spread));
    TRY(check_limit(scope, table->size, PROGRAM_MAX_TABLE_SIZE, "entries"));
    TRY(check_limit(scope, table->max_choices, PROGRAM_MAX_CHOICES, "choices"));
    if (table->n_keys && !table->size)
        return invalid(scope, "it has keys but no room for an entry");
    if (table->learns && (!table->n_keys || table->lookup != PB__LOOKUP__LOOKUP_EXACT))
        return invalid(scope, "only an exact table with keys can learn");
    TRY(check_limit(scope, table->n_actions, PROGRAM_MAX_ACTIONS, "actions"));
    for (size_t i = 0; i < table->n_actions; i++) {
        TRY(check_name(scope, table->actions[i]->name));

        int status = check_action(scope, table->actions[i]);
        if (status)
            return error_prefix(scope->error, status, "action '%s'", table->actions[i]->name);
    }
    return table->miss ? table_check_choice(table, table->miss, scope->error) : 0;
}

/* Whether one of the first 'count' tables is called 'name'. */
static bool has_table(const Pb__Program *program, size_t count, const char *name)
{
    for (size_t i = 0; i < count; i++) {
        if (!strcmp(program->tables[i]->name, name))
            return true;
    }
    return false;
}

static int check_tables(const struct scope *scope)
{
    const Pb__Program *program = scope->program;

    TRY(check_limit(scope, program->n_tables, PROGRAM_MAX_TABLES, "tables"));
    for (size_t i = 0; i < program->n_tables; i++) {
        const Pb__Table *table = program->tables[i];

        TRY(check_name(scope, table->name));
        if (has_table(program, i, table->name))
            return invalid(scope, "two tables are called '%s'", table->name);
        if (i && table->phase < program->tables[i - 1]->phase)
            return invalid(scope, "table '%s' follows one of a later phase", table->name);

        int status = check_table(scope, table);
        if (status)
            return error_prefix(scope->error, status, "table '%s'", table->name);
        TRY(check_first_entries(scope, table));
    }
    for (size_t i = 0; i < program->n_entries; i++) {
        if (!has_table(program, program->n_tables, program->entries[i]->table))
            return invalid(scope, "entry %zu is for a table that does not exist", i);
    }
    return 0;
}

static int check_drop_reasons(const struct scope *scope)
{
    const Pb__Program *program = scope->program;

    TRY(check_limit(scope, program->n_drop_reasons, PROGRAM_MAX_DROP_REASONS, "drop reasons"));
    for (size_t i = 0; i < program->n_drop_reasons; i++)
        TRY(check_name(scope, program->drop_reasons[i]));
    for (size_t i = 0; i < N_BUILT_IN_DROP_REASONS; i++) {
        const char *name = program_built_in_drop_reasons[i];

        if (i >= program->n_drop_reasons || strcmp(program->drop_reasons[i], name) != 0)
            return invalid(scope, "drop reason %zu must be '%s'", i, name);
    }
    return 0;
}

int validate_program(const Pb__Program *program, struct epc_error *error)
{
    const struct scope scope = {.program = program, .error = error};

    TRY(check_known(&scope, &program->base));
    TRY(check_limit(&scope, program->metadata_bytes, PROGRAM_MAX_METADATA, "bytes of metadata"));
    TRY(check_drop_reasons(&scope));
    TRY(check_parser(&scope));
    return check_tables(&scope);
}
