/* Checks the slots, the parser that fills them and the formats that describe them. */
#include "pipeline/validate/scope.h"

static int check_slots(const struct scope *scope, uint32_t slot, uint32_t repeats)
{
    return check_slot(scope, (uint64_t)slot + repeats);
}

static int check_length(const struct scope *scope, const Pb__ParserNode *node)
{
    TRY(check_limit(scope, node->max_length, PROGRAM_PARSE_DEPTH, "bytes in a header"));
    if (node->min_length > node->max_length)
        return invalid(scope, "its least length is above its greatest");
    TRY(check_optional(scope, node->length));
    for (size_t i = 0; node->length && i < node->length->n_terms; i++) {
        const Pb__Term *term = node->length->terms[i];

        if (term->op == PB__OP__OP_HEADER_LENGTH && term->value - node->slot <= node->repeats)
            return invalid(scope, "its length depends on itself");
    }
    return 0;
}

static int check_case(const struct scope *scope, const Pb__ParserNode *node,
                      const Pb__ParserCase *choice)
{
    if (choice->next >= scope->program->n_parser)
        return invalid(scope, "there is no node %" PRIu32, choice->next);
    for (size_t i = 0; i < choice->n_causes; i++) {
        const Pb__Field *field = choice->causes[i]->field;

        TRY(check_field(scope, field, PROGRAM_MAX_VALUE_BITS));
        if (field->space != PB__SPACE__SPACE_CURRENT ||
            field->offset + field->length > 8 * node->min_length)
            return invalid(scope, "the cause of a case lies outside the header");
    }
    return 0;
}

static int check_node(const struct scope *scope, const Pb__ParserNode *node)
{
    TRY(check_slots(scope, node->slot, node->repeats));
    TRY(check_length(scope, node));
    TRY(check_limit(scope, node->n_sets, PROGRAM_MAX_INSTRUCTIONS, "sets"));
    for (size_t i = 0; i < node->n_sets; i++) {
        TRY(check_set(scope, node->sets[i]));
        if (node->sets[i]->target->space != PB__SPACE__SPACE_METADATA)
            return invalid(scope, "the parser can only write metadata");
    }
    TRY(check_optional(scope, node->limit));
    TRY(check_optional(scope, node->advance));
    TRY(check_optional(scope, node->select));
    TRY(check_limit(scope, node->n_cases, PROGRAM_MAX_CASES, "cases"));
    for (size_t i = 0; i < node->n_cases; i++)
        TRY(check_case(scope, node, node->cases[i]));
    return 0;
}

static int check_format(const struct scope *scope, const Pb__HeaderFormat *header)
{
    TRY(check_slots(scope, header->slot, header->repeats));
    for (size_t i = 0; i < header->n_fields; i++) {
        const Pb__FieldFormat *field = header->fields[i];
        uint64_t bits = (uint64_t)field->bits * MAX(field->count, 1);

        TRY(check_name(scope, field->name));
        if (!bits || field->offset + bits > 8 * PROGRAM_MAX_FIELD_END)
            return invalid(scope, "field '%s' is empty or too long", field->name);
    }
    return 0;
}

int check_parser(const struct scope *outer)
{
    const Pb__Program *program = outer->program;
    struct scope scope = *outer;

    scope.in_parser = true;
    TRY(check_limit(&scope, program->n_slots, PROGRAM_MAX_SLOTS, "header slots"));
    for (size_t i = 0; i < program->n_slots; i++)
        TRY(check_name(&scope, program->slots[i]));
    TRY(check_limit(&scope, program->n_parser, PROGRAM_MAX_PARSER_NODES, "parser nodes"));
    for (size_t i = 0; i < program->n_parser; i++) {
        int status = check_node(&scope, program->parser[i]);

        if (status)
            return error_prefix(scope.error, status, "parser node %zu", i);
    }
    TRY(check_limit(&scope, program->n_headers, PROGRAM_MAX_SLOTS, "header formats"));
    for (size_t i = 0; i < program->n_headers; i++) {
        TRY(check_name(&scope, program->headers[i]->name));

        int status = check_format(&scope, program->headers[i]);
        if (status)
            return error_prefix(scope.error, status, "header '%s'", program->headers[i]->name);
    }
    return 0;
}
