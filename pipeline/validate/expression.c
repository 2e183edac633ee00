/* Checks names, fields, expressions and keys. */
#include <string.h>

#include "pipeline/validate/scope.h"

int check_name(const struct scope *scope, const char *name)
{
    for (const char *c = name; *c; c++) {
        if (*c < ' ' || *c > '~')
            return invalid(scope, "a name is not printable ASCII");
    }
    return check_limit(scope, strlen(name), PROGRAM_MAX_NAME, "characters in a name");
}

int check_slot(const struct scope *scope, uint64_t slot)
{
    return slot < scope->program->n_slots ? 0 : invalid(scope, "there is no slot %" PRIu64, slot);
}

int check_register(const struct scope *scope, uint64_t array)
{
    if (array >= scope->program->n_registers)
        return invalid(scope, "there is no register %" PRIu64, array);
    return 0;
}

bool field_is_in_frame(const Pb__Field *field)
{
    return field->space == PB__SPACE__SPACE_PACKET || field->space == PB__SPACE__SPACE_HEADER ||
           field->space == PB__SPACE__SPACE_CURRENT;
}

int check_place(const struct scope *scope, const Pb__Field *field, uint32_t bits)
{
    size_t size = PROGRAM_MAX_FIELD_END;

    if (field->space == PB__SPACE__SPACE_HEADER)
        TRY(check_slot(scope, field->slot));
    else if (field->space == PB__SPACE__SPACE_METADATA)
        size = scope->program->metadata_bytes;
    else if (field->space == PB__SPACE__SPACE_PARAMETER)
        size = scope->parameters_size;
    else if (field->space == PB__SPACE__SPACE_ENTRY)
        size = scope->entry_size;
    else if (field->space == PB__SPACE__SPACE_CURRENT && !scope->in_parser)
        return invalid(scope, "only the parser has a current header");
    if ((uint64_t)field->offset + bits > 8 * size)
        return invalid(scope, "a field ends past the %zu bytes of its space", size);
    return 0;
}

int check_field(const struct scope *scope, const Pb__Field *field, uint32_t max_bits)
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
        return field_is_in_frame(term->field) ? 0 : invalid(scope, "only the frame can be indexed");
    case PB__OP__OP_PRESENT:
    case PB__OP__OP_HEADER_START:
    case PB__OP__OP_HEADER_LENGTH:
        return check_slot(scope, term->value);
    case PB__OP__OP_REGISTER:
        return check_register(scope, term->value);
    case PB__OP__OP_CURRENT_START:
        return scope->in_parser ? 0 : invalid(scope, "only the parser has a current header");
    case PB__OP__OP_RANDOM:
        return scope->entry_size ? invalid(scope, "an operation cannot be random") : 0;
    default:
        return 0;
    }
}

int check_expression(const struct scope *scope, const Pb__Expression *expression)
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

int check_optional(const struct scope *scope, const Pb__Expression *expression)
{
    return expression ? check_expression(scope, expression) : 0;
}

int check_value(const struct scope *scope, const Pb__Expression *value, uint32_t bits)
{
    if (bits <= PROGRAM_MAX_VALUE_BITS)
        return check_expression(scope, value);
    if (!value || value->n_terms != 1 || value->terms[0]->op != PB__OP__OP_FIELD ||
        !value->terms[0]->field || value->terms[0]->field->length != bits)
        return invalid(scope, "%" PRIu32 " bits can only come from a field of that width", bits);
    return check_field(scope, value->terms[0]->field, PROGRAM_MAX_WIDE_BITS);
}

static int check_key(const struct scope *scope, const Pb__Key *key)
{
    TRY(check_name(scope, key->name));
    if (!key->bits)
        return invalid(scope, "key '%s' has no bits", key->name);
    TRY(check_limit(scope, key->bits,
                    key->match == PB__MATCH__MATCH_RANGE ? PROGRAM_MAX_VALUE_BITS
                                                         : PROGRAM_MAX_WIDE_BITS,
                    "bits in a key"));
    if (key->match == PB__MATCH__MATCH_OPERAND)
        return key->value || key->high ? invalid(scope, "operand '%s' has a value", key->name) : 0;
    if (!key->high)
        return check_value(scope, key->value, key->bits);
    if (key->bits <= PROGRAM_MAX_VALUE_BITS)
        return invalid(scope, "key '%s' is too narrow for a high part", key->name);
    TRY(check_expression(scope, key->high));
    return check_expression(scope, key->value);
}

int check_keys(const struct scope *scope, Pb__Key *const *keys, size_t n_keys, bool any_match)
{
    for (size_t i = 0; i < n_keys; i++) {
        bool is_bits = keys[i]->match == PB__MATCH__MATCH_BITS;

        TRY(check_key(scope, keys[i]));
        if (!is_bits && !any_match)
            return invalid(scope, "only a masked table's keys can be ranges or operands");
        if (is_bits && i && keys[i - 1]->match != PB__MATCH__MATCH_BITS)
            return invalid(scope, "key '%s' follows a range or an operand", keys[i]->name);
    }
    return check_limit(scope, program_key_size(keys, n_keys), PROGRAM_MAX_KEY, "bytes of keys");
}
