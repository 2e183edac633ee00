/* Writes a parser's expressions in the languages of other tools. */
#include <inttypes.h>
#include <stdlib.h>

#include "cli/compile/compile.h"

/* Each '@' takes the next operand. Lua computes with Wireshark's UInt64. */
static const struct pattern {
    Pb__Op op;
    const char *text[2];
} patterns[] = {
    {PB__OP__OP_FRAME_LENGTH, {"frame_length(h)", "frame_length(h)"}},
    {PB__OP__OP_CURRENT_START, {"start(h)", "start(h)"}},
    {PB__OP__OP_NOT, {"truth(@ == N(0))", "(not @)"}},
    {PB__OP__OP_ADD, {"(@ + @)", "wrap(@ + @)"}},
    {PB__OP__OP_SUBTRACT, {"(@ - @)", "wrap(@ - @)"}},
    {PB__OP__OP_MULTIPLY, {"(@ * @)", "wrap(@ * @)"}},
    {PB__OP__OP_DIVIDE, {"divide(@, @)", "divide(@, @)"}},
    {PB__OP__OP_REMAINDER, {"remainder(@, @)", "remainder(@, @)"}},
    {PB__OP__OP_AND, {"@:band(@)", "(@ & @)"}},
    {PB__OP__OP_OR, {"@:bor(@)", "(@ | @)"}},
    {PB__OP__OP_XOR, {"@:bxor(@)", "(@ ^ @)"}},
    {PB__OP__OP_SHIFT_LEFT, {"@:lshift(@:lower() % 64)", "wrap(@ << @ % 64)"}},
    {PB__OP__OP_SHIFT_RIGHT, {"@:rshift(@:lower() % 64)", "(@ >> @ % 64)"}},
    {PB__OP__OP_EQUAL, {"truth(@ == @)", "(@ == @)"}},
    {PB__OP__OP_NOT_EQUAL, {"truth(@ ~= @)", "(@ != @)"}},
    {PB__OP__OP_LESS, {"truth(@ < @)", "(@ < @)"}},
    {PB__OP__OP_LESS_EQUAL, {"truth(@ <= @)", "(@ <= @)"}},
    {PB__OP__OP_GREATER, {"truth(@ > @)", "(@ > @)"}},
    {PB__OP__OP_GREATER_EQUAL, {"truth(@ >= @)", "(@ >= @)"}},
    {PB__OP__OP_LOGICAL_AND, {"truth(@ ~= N(0) and @ ~= N(0))", "bool(@ and @)"}},
    {PB__OP__OP_LOGICAL_OR, {"truth(@ ~= N(0) or @ ~= N(0))", "bool(@ or @)"}},
    {PB__OP__OP_CHOOSE, {"(@ ~= N(0) and @ or @)", "choose(@, @, @)"}},
};

static char *constant(uint64_t value, enum language language)
{
    if (language == LANGUAGE_PYTHON)
        return xasprintf(value < 256 ? "%" PRIu64 : "%#" PRIx64, value);
    if (value <= UINT32_MAX)
        return xasprintf("N(%" PRIu64 ")", value);
    return xasprintf("N(%" PRIu64 ", %" PRIu64 ")", value & UINT32_MAX, value >> 32);
}

static char *fill(const char *pattern, char *const *operands)
{
    char *text = NULL;
    size_t size;
    FILE *output = or_abort(open_memstream(&text, &size));

    for (const char *c = pattern; *c; c++) {
        if (*c == '@')
            fputs(*operands++, output);
        else
            fputc(*c, output);
    }
    fclose(output);
    return text;
}

/* What only a running node knows, such as its ports, comes out as 0. */
static char *translate_term(const Pb__Term *term, char *const *operands, enum language language)
{
    const Pb__Field *field = term->field;

    if (field && field->space == PB__SPACE__SPACE_METADATA)
        return xasprintf("stored(h, %u)", field->offset);
    if (field && field->space == PB__SPACE__SPACE_CURRENT && term->op == PB__OP__OP_FIELD_AT)
        return xasprintf("bits(h, %u, %u, %s)", field->offset, field->length, operands[0]);
    if (field && field->space == PB__SPACE__SPACE_CURRENT)
        return xasprintf("bits(h, %u, %u)", field->offset, field->length);
    for (size_t i = 0; i < ARRAY_SIZE(patterns); i++) {
        if (patterns[i].op == term->op)
            return fill(patterns[i].text[language], operands);
    }
    return constant(term->op == PB__OP__OP_CONSTANT ? term->value : 0, language);
}

void translate_expression(const Pb__Expression *expression, uint64_t fallback,
                          enum language language, FILE *output)
{
    char *stack[PROGRAM_MAX_STACK] = {0};
    size_t depth = 0;

    if (!expression)
        stack[0] = constant(fallback, language);
    for (size_t i = 0; expression && i < expression->n_terms; i++) {
        size_t first = depth - program_op_operands(expression->terms[i]->op);
        char *text = translate_term(expression->terms[i], stack + first, language);

        while (depth > first)
            free(stack[--depth]);
        stack[depth++] = text;
    }
    fprintf(output, "%s", stack[0]);
    free(stack[0]);
}
