/* Assignments, to whatever can be assigned. */
#include <stdio.h>
#include <string.h>

#include "pipeline/compiler/writer.h"

void writer_set(struct writer *writer, expr field, expr value)
{
    struct build *build = writer->build;

    if (ex_is_wide(field)) {
        writer_set(writer, ex_high(build, field), ex_high(build, value));
        writer_set(writer, ex_low(build, field), ex_low(build, value));
        return;
    }

    Pb__Set *set = WRITER_ADD(writer, set, SET);
    set->target = ex_emit_field(build, field);
    set->value = ex_emit(build, value);
}

void writer_store(struct writer *writer, expr cell, expr value, bool adds)
{
    Pb__Store *store = WRITER_ADD(writer, store, STORE);

    store->array = cell->value;
    store->index = ex_emit(writer->build, cell->operands[0]);
    store->value = ex_emit(writer->build, value);
    store->adds = adds;
}

/* An instruction writes only at a fixed place in a slot, so the scratch slot goes to the field. */
static void assign_computed(struct writer *writer, expr target, expr value)
{
    struct build *build = writer->build;
    struct occurrence scratch = {.header = &build->scratch};
    uint32_t size = target->length / 8;
    expr skipped = target->operands[0];
    expr offset = EX_BY(build, ADD, skipped, target->offset / 8);
    expr room = ex_length(build, target->is_element ? target->of : (struct occurrence){0});
    expr fits = EX(build, LESS_EQUAL, EX_BY(build, ADD, offset, size), room);

    if (skipped->max > UINT32_MAX) /* The sums might wrap around. */
        fits = EX(build, LOGICAL_AND, fits, EX_BY(build, LESS, skipped, UINT16_MAX));
    writer_place(writer, scratch, EX(build, LOGICAL_AND, fits, ex_present(build, target->of)),
                 EX(build, ADD, ex_start(build, target->of), offset), ex_constant(build, size),
                 size);
    writer_set_checked(writer, target->of, ex_field(build, scratch, 0, target->length), value);
}

void writer_assign(struct writer *writer, expr target, expr value)
{
    size_t branch;

    switch (target->op) {
    case PB__OP__OP_CHOOSE:
        branch = writer_if(writer, target->operands[0]);
        writer_assign(writer, target->operands[1], value);
        branch = writer_else(writer, branch);
        writer_assign(writer, target->operands[2], value);
        writer_end(writer, branch);
        break;
    case PB__OP__OP_REGISTER:
        writer_store(writer, target, value, false);
        break;
    case PB__OP__OP_FIELD_AT:
        assign_computed(writer, target, value);
        break;
    case PB__OP__OP_FIELD:
        writer_set_checked(writer, target->of, target, value);
        break;
    default: /* The 0 of a choice in which no occurrence fits. */
        break;
    }
}

static bool is_assignable(expr target)
{
    if (target->op == PB__OP__OP_CHOOSE)
        return (ex_is_constant(target->operands[1]) || is_assignable(target->operands[1])) &&
               is_assignable(target->operands[2]);
    if (target->op == PB__OP__OP_FIELD)
        return target->space != PB__SPACE__SPACE_PARAMETER;
    return target->op == PB__OP__OP_FIELD_AT || target->op == PB__OP__OP_REGISTER;
}

int writer_read_target(struct writer *writer, expr *target)
{
    struct lexer *lexer = &writer->lexer;
    struct token start = lexer->token;

    TRY(operand_read(&writer->scope, lexer, target));
    if (!is_assignable(*target))
        return lexer_fail(lexer, &start, "only a field, metadata or a register can be assigned");
    return ex_check(*target, PROGRAM_MAX_WIDE_BITS, lexer->node, lexer->error);
}

/* The operator of a symbol such as "+=", or OP_CONSTANT. */
static Pb__Op assigning_operator(const struct token *token)
{
    static const char *const symbols[] = {
        "+=", "-=", "*=", "/=", "%=", "&=", "|=", "^=", "<<=", ">>="};
    char text[sizeof "<<"];

    for (size_t i = 0; i < ARRAY_SIZE(symbols); i++) {
        if (!strcmp(token->text, symbols[i])) {
            snprintf(text, sizeof text, "%.*s", (int)strlen(symbols[i]) - 1, symbols[i]);
            return infix_operator(text);
        }
    }
    return PB__OP__OP_CONSTANT;
}

int write_assignment(struct writer *writer)
{
    struct lexer *lexer = &writer->lexer;
    struct build *build = writer->build;
    expr target;
    expr value;

    TRY(writer_read_target(writer, &target));

    Pb__Op op = assigning_operator(&lexer->token);
    if (op)
        lexer_next(lexer);
    else
        TRY(lexer_expect(lexer, "="));

    struct token start = lexer->token;
    TRY(infix_read(&writer->scope, lexer, PROGRAM_MAX_WIDE_BITS, &value));
    if (!op) {
        value = ex_adapt(build, target, value);
        TRY(infix_check_fits(lexer, &start, target, value));
        writer_assign(writer, target, value);
        return 0;
    }

    expr result = ex_make(build, (struct expression){.op = op, .operands = {target, value}});
    TRY(ex_check(result, PROGRAM_MAX_VALUE_BITS, lexer->node, lexer->error));
    if (target->op == PB__OP__OP_REGISTER && op == PB__OP__OP_ADD)
        writer_store(writer, target, value, true);
    else if (target->op == PB__OP__OP_REGISTER && op == PB__OP__OP_SUBTRACT)
        writer_store(writer, target, EX(build, SUBTRACT, ex_constant(build, 0), value), true);
    else
        writer_assign(writer, target, result);
    return 0;
}

void writer_swap(struct writer *writer, expr a, expr b)
{
    expr kept = ex_temporary(writer->build, ex_bits(a));

    writer_set(writer, kept, a);
    writer_assign(writer, a, b);
    writer_assign(writer, b, kept);
}

/* swap TARGET with TARGET */
int write_swap(struct writer *writer)
{
    expr a;
    expr b;

    TRY(writer_read_target(writer, &a));
    TRY(lexer_expect(&writer->lexer, "with"));
    TRY(writer_read_target(writer, &b));
    if (ex_bits(a) != ex_bits(b))
        return yaml_fail(writer->lexer.node, writer->build->error,
                         "%u bits cannot be swapped with %u", ex_bits(a), ex_bits(b));
    writer_swap(writer, a, b);
    return 0;
}

/* Reads a field, and refuses it with 'complaint' unless it lies in 'space'. */
static int read_field(struct writer *writer, Pb__Space space, const char *complaint, expr *field)
{
    struct token start = writer->lexer.token;

    TRY(operand_read(&writer->scope, &writer->lexer, field));
    if ((*field)->op != PB__OP__OP_FIELD || (*field)->space != space)
        return lexer_fail(&writer->lexer, &start, "%s", complaint);
    return 0;
}

/* copy PARAMETER to FIELD length BYTES */
int write_copy(struct writer *writer)
{
    struct build *build = writer->build;
    expr source;
    expr target;
    expr length;

    TRY(read_field(writer, PB__SPACE__SPACE_PARAMETER, "expected a parameter", &source));
    TRY(lexer_expect(&writer->lexer, "to"));
    TRY(read_field(writer, PB__SPACE__SPACE_HEADER, "expected a header's field", &target));
    if (source->offset % 8 || target->offset % 8 || target->length % 8)
        return yaml_fail(writer->lexer.node, build->error, "only whole bytes can be copied");
    TRY(lexer_expect(&writer->lexer, "length"));
    TRY(writer_read_value(writer, &length));

    Pb__Copy *copy = WRITER_ADD(writer, copy, COPY);
    copy->source = ex_emit_field(build, source);
    copy->target = ex_emit_field(build, target);
    copy->source->length = MIN(source->length, target->length);
    copy->length = ex_emit(build, length);
    return 0;
}
