/* Precedence climbing, with Python's operators and their order. */
#include "pipeline/compiler/infix.h"

#include <inttypes.h>
#include <string.h>

#include "pipeline/bits.h"

enum precedence {
    CONDITIONAL,
    LOGICAL_OR,
    LOGICAL_AND,
    LOGICAL_NOT,
    COMPARISON,
    BIT_OR,
    BIT_XOR,
    BIT_AND,
    SHIFT,
    SUM,
    PRODUCT,
    PREFIX,
};

static const struct binary_operator {
    const char *text;
    Pb__Op op;
    enum precedence precedence;
} operators[] = {
    {"or", PB__OP__OP_LOGICAL_OR, LOGICAL_OR},
    {"||", PB__OP__OP_LOGICAL_OR, LOGICAL_OR},
    {"and", PB__OP__OP_LOGICAL_AND, LOGICAL_AND},
    {"&&", PB__OP__OP_LOGICAL_AND, LOGICAL_AND},
    {"==", PB__OP__OP_EQUAL, COMPARISON},
    {"!=", PB__OP__OP_NOT_EQUAL, COMPARISON},
    {"<", PB__OP__OP_LESS, COMPARISON},
    {"<=", PB__OP__OP_LESS_EQUAL, COMPARISON},
    {">", PB__OP__OP_GREATER, COMPARISON},
    {">=", PB__OP__OP_GREATER_EQUAL, COMPARISON},
    {"in", PB__OP__OP_EQUAL, COMPARISON},
    {"not", PB__OP__OP_NOT_EQUAL, COMPARISON}, /* Between operands, it starts "not in". */
    {"|", PB__OP__OP_OR, BIT_OR},
    {"nor", PB__OP__OP_OR, BIT_OR},
    {"^", PB__OP__OP_XOR, BIT_XOR},
    {"&", PB__OP__OP_AND, BIT_AND},
    {"<<", PB__OP__OP_SHIFT_LEFT, SHIFT},
    {">>", PB__OP__OP_SHIFT_RIGHT, SHIFT},
    {"+", PB__OP__OP_ADD, SUM},
    {"-", PB__OP__OP_SUBTRACT, SUM},
    {"*", PB__OP__OP_MULTIPLY, PRODUCT},
    {"/", PB__OP__OP_DIVIDE, PRODUCT},
    {"%", PB__OP__OP_REMAINDER, PRODUCT},
};

static const struct binary_operator *find_operator(const char *text)
{
    for (size_t i = 0; i < ARRAY_SIZE(operators); i++) {
        if (!strcmp(operators[i].text, text))
            return &operators[i];
    }
    return NULL;
}

Pb__Op infix_operator(const char *text)
{
    const struct binary_operator *found = find_operator(text);

    return found ? found->op : PB__OP__OP_CONSTANT;
}

static int climb(const struct scope *scope, struct lexer *lexer, enum precedence lowest,
                 expr *result);

static int read_prefixed(const struct scope *scope, struct lexer *lexer, expr *result)
{
    struct build *build = scope->build;

    if (lexer_sees(lexer, "not") || lexer_sees(lexer, "!")) {
        enum precedence reach = lexer_sees(lexer, "not") ? LOGICAL_NOT : PREFIX;

        lexer_next(lexer);
        TRY(climb(scope, lexer, reach, result));
        *result = EX(build, NOT, *result);
    } else if (lexer_accept(lexer, "~")) {
        TRY(climb(scope, lexer, PREFIX, result));
        *result = EX_BY(build, XOR, *result, UINT64_MAX);
    } else if (lexer_accept(lexer, "-")) {
        TRY(climb(scope, lexer, PREFIX, result));
        *result = EX(build, SUBTRACT, ex_constant(build, 0), *result);
    } else if (lexer_accept(lexer, "(")) {
        TRY(climb(scope, lexer, CONDITIONAL, result));
        return lexer_expect(lexer, ")");
    } else {
        return operand_read(scope, lexer, result);
    }
    return 0;
}

int infix_check_fits(struct lexer *lexer, const struct token *where, expr field, expr value)
{
    field = ex_main_field(field);
    if (field && ex_is_wide(value) && value->length > field->length)
        return lexer_fail(lexer, where, "a value of %u bits does not fit in %u bits", value->length,
                          field->length);
    if (field && ex_is_constant(value) && value->value > bits_mask(field->length))
        return lexer_fail(lexer, where, "%" PRIu64 " does not fit in %u bits", value->value,
                          field->length);
    return 0;
}

static expr compare(struct build *build, Pb__Op op, expr left, expr right)
{
    if (!ex_is_wide(left) && !ex_is_wide(right))
        return ex_make(build, (struct expression){.op = op, .operands = {left, right}});
    return ex_make(
        build, (struct expression){
                   .op = op == PB__OP__OP_EQUAL ? PB__OP__OP_LOGICAL_AND : PB__OP__OP_LOGICAL_OR,
                   .operands = {compare(build, op, ex_high(build, left), ex_high(build, right)),
                                compare(build, op, ex_low(build, left), ex_low(build, right))}});
}

/* Whether 'part' equals the 'bits' at 'offset' in a value, under those in its mask. */
static expr match_part(struct build *build, expr part, const uint8_t *bytes, const uint8_t *mask,
                       size_t offset, unsigned bits)
{
    return EX_BY(build, EQUAL, EX_BY(build, AND, part, bits_get(mask, offset, bits)),
                 bits_get(bytes, offset, bits));
}

/* Reads a value, prefix or range, and makes '*value' whether it lies there. */
static int read_member(const struct scope *scope, struct lexer *lexer, expr *value)
{
    struct build *build = scope->build;
    struct value_type type = operand_value_type(scope, ex_bits(*value), 0);
    uint8_t bytes[2][PROGRAM_MAX_WIDE_BITS / 8];
    struct token word;
    uint64_t low;
    uint64_t high;

    TRY(ex_check(*value, PROGRAM_MAX_WIDE_BITS, lexer->node, lexer->error));
    TRY(lexer_expect_word(lexer, "a prefix or a range", &word));
    type.is_prefix = true;
    if (ex_is_wide(*value) ? value_parse_masked(word.text, &type, bytes[0], bytes[1], lexer->error)
                           : value_parse_range(word.text, &type, &low, &high, lexer->error))
        return lexer_fail(lexer, &word, "%s", lexer->error->message);
    if (!ex_is_wide(*value)) {
        *value = EX_BY(build, LESS_EQUAL, EX_BY(build, SUBTRACT, *value, low), high - low);
        return 0;
    }

    unsigned above = 8 * DIV_ROUND_UP(type.bits, 8) - 64;
    *value = EX(build, LOGICAL_AND,
                match_part(build, ex_high(build, *value), bytes[0], bytes[1], 0, above),
                match_part(build, ex_low(build, *value), bytes[0], bytes[1], above, 64));
    return 0;
}

/* Likewise for what follows "in", which may be a list of them. */
static int read_membership(const struct scope *scope, struct lexer *lexer, expr *value)
{
    expr left = *value;

    if (!lexer_accept(lexer, "["))
        return read_member(scope, lexer, value);
    *value = ex_constant(scope->build, 0);
    do {
        expr holds = left;

        TRY(read_member(scope, lexer, &holds));
        *value = EX(scope->build, LOGICAL_OR, *value, holds);
    } while (lexer_accept(lexer, ","));
    return lexer_expect(lexer, "]");
}

/* Reads the right operand, and makes '*result', which is the left one, the whole. */
static int read_right(const struct scope *scope, struct lexer *lexer,
                      const struct binary_operator *sign, expr *result)
{
    struct build *build = scope->build;
    struct token where = lexer->token;
    expr left = *result;
    expr right;

    if (!strcmp(sign->text, "in"))
        return read_membership(scope, lexer, result);
    if (!strcmp(sign->text, "not")) {
        TRY(lexer_expect(lexer, "in"));
        TRY(read_membership(scope, lexer, result));
        *result = EX(build, NOT, *result);
        return 0;
    }
    TRY(climb(scope, lexer, sign->precedence + 1, &right));
    if (sign->op == PB__OP__OP_EQUAL || sign->op == PB__OP__OP_NOT_EQUAL) {
        right = ex_adapt(build, left, right);
        if (left->op == PB__OP__OP_FIELD)
            TRY(infix_check_fits(lexer, &where, left, right));
        *result = compare(build, sign->op, left, right);
        return 0;
    }
    *result = ex_make(build, (struct expression){.op = sign->op, .operands = {left, right}});
    if (!strcmp(sign->text, "nor"))
        *result = EX_BY(build, XOR, *result, UINT64_MAX);
    return 0;
}

static int read_operators(const struct scope *scope, struct lexer *lexer, enum precedence lowest,
                          expr *result)
{
    const struct binary_operator *next;
    bool has_compared = false;
    expr condition;
    expr otherwise;

    TRY(read_prefixed(scope, lexer, result));
    while ((next = find_operator(lexer->token.text)) && next->precedence >= lowest) {
        if (has_compared && next->precedence == COMPARISON)
            return lexer_fail(lexer, &lexer->token, "comparisons do not chain; use 'and'");
        has_compared = next->precedence == COMPARISON;
        lexer_next(lexer);
        TRY(read_right(scope, lexer, next, result));
    }
    if (lowest == CONDITIONAL && lexer_accept(lexer, "if")) {
        TRY(climb(scope, lexer, LOGICAL_OR, &condition));
        TRY(lexer_expect(lexer, "else"));
        TRY(climb(scope, lexer, CONDITIONAL, &otherwise));
        *result = EX(scope->build, CHOOSE, condition, *result, otherwise);
    }
    return 0;
}

/* All recursion passes through here. */
static int climb(const struct scope *scope, struct lexer *lexer, enum precedence lowest,
                 expr *result)
{
    if (scope->build->nesting == INFIX_MAX_NESTING)
        return lexer_fail(lexer, &lexer->token, "an expression is nested more than %d deep",
                          INFIX_MAX_NESTING);
    if (scope->build->work > INFIX_MAX_WORK)
        return lexer_fail(lexer, &lexer->token, "the files' expressions have more than %u terms",
                          INFIX_MAX_WORK);
    scope->build->nesting++;

    int status = read_operators(scope, lexer, lowest, result);
    scope->build->nesting--;
    return status;
}

int infix_read(const struct scope *scope, struct lexer *lexer, uint32_t max_lone_bits, expr *result)
{
    TRY(climb(scope, lexer, CONDITIONAL, result));
    return ex_check(*result, max_lone_bits, lexer->node, lexer->error);
}

int infix_compile(const struct scope *scope, const struct yaml_node *node, uint32_t max_lone_bits,
                  expr *result)
{
    struct lexer lexer;

    if (!node)
        return 0;
    TRY(lexer_start(&lexer, node, scope->build->error));
    TRY(infix_read(scope, &lexer, max_lone_bits, result));
    return lexer_finish(&lexer);
}

int infix_read_constant(const struct scope *scope, struct lexer *lexer, const char *what,
                        uint32_t min, uint32_t max, uint32_t *result)
{
    struct token where = lexer->token;
    expr value;

    TRY(infix_read(scope, lexer, PROGRAM_MAX_VALUE_BITS, &value));
    if (!ex_is_constant(value) || value->value < min || value->value > max)
        return lexer_fail(lexer, &where, "expected %s: a constant from %u to %u", what, min, max);
    *result = value->value;
    return 0;
}
