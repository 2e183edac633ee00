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
    {"|", PB__OP__OP_OR, BIT_OR},
    {"^", PB__OP__OP_XOR, BIT_XOR},
    {"&", PB__OP__OP_AND, BIT_AND},
    {"<<", PB__OP__OP_SHIFT_LEFT, SHIFT},
    {">>", PB__OP__OP_SHIFT_RIGHT, SHIFT},
    {"+", PB__OP__OP_ADD, SUM},
    {"-", PB__OP__OP_SUBTRACT, SUM},
    {"*", PB__OP__OP_MULTIPLY, PRODUCT},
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
                 struct expression *result);

static int read_prefixed(const struct scope *scope, struct lexer *lexer, struct expression *result)
{
    if (lexer_sees(lexer, "not") || lexer_sees(lexer, "!")) {
        enum precedence reach = lexer_sees(lexer, "not") ? LOGICAL_NOT : PREFIX;

        lexer_next(lexer);
        TRY(climb(scope, lexer, reach, result));
        expression_push_op(result, PB__OP__OP_NOT);
    } else if (lexer_accept(lexer, "~")) {
        TRY(climb(scope, lexer, PREFIX, result));
        expression_push_constant(result, UINT64_MAX);
        expression_push_op(result, PB__OP__OP_XOR);
    } else if (lexer_accept(lexer, "(")) {
        TRY(climb(scope, lexer, CONDITIONAL, result));
        return lexer_expect(lexer, ")");
    } else {
        return operand_append(scope, lexer, result);
    }
    return 0;
}

/* Refuses to test a field for a constant that it cannot hold. */
static int check_comparison(struct lexer *lexer, const struct token *where, Pb__Op op,
                            const struct expression *result)
{
    if ((op != PB__OP__OP_EQUAL && op != PB__OP__OP_NOT_EQUAL) || result->n_terms < 2)
        return 0;

    const struct term *left = &result->terms[result->n_terms - 2];
    const struct term *right = left + 1;
    if (left->op == PB__OP__OP_FIELD && right->op == PB__OP__OP_CONSTANT &&
        right->value > bits_mask(left->length))
        return lexer_fail(lexer, where, "%" PRIu64 " does not fit in the field's %u bits",
                          right->value, left->length);
    return 0;
}

static int read_operators(const struct scope *scope, struct lexer *lexer, enum precedence lowest,
                          struct expression *result)
{
    const struct binary_operator *next;
    size_t start = result->n_terms;
    bool has_compared = false;

    TRY(read_prefixed(scope, lexer, result));
    while ((next = find_operator(lexer->token.text)) && next->precedence >= lowest) {
        if (has_compared && next->precedence == COMPARISON)
            return lexer_fail(lexer, &lexer->token, "comparisons do not chain; use 'and'");
        has_compared = next->precedence == COMPARISON;
        lexer_next(lexer);

        struct token right = lexer->token;
        TRY(climb(scope, lexer, next->precedence + 1, result));
        TRY(check_comparison(lexer, &right, next->op, result));
        expression_push_op(result, next->op);
    }
    if (lowest == CONDITIONAL && lexer_accept(lexer, "if")) {
        size_t condition = result->n_terms;

        TRY(climb(scope, lexer, LOGICAL_OR, result));
        expression_rotate(result, start, condition);
        TRY(lexer_expect(lexer, "else"));
        TRY(climb(scope, lexer, CONDITIONAL, result));
        expression_push_op(result, PB__OP__OP_CHOOSE);
    }
    return 0;
}

/* All recursion passes through here. */
static int climb(const struct scope *scope, struct lexer *lexer, enum precedence lowest,
                 struct expression *result)
{
    if (scope->build->nesting == INFIX_MAX_NESTING)
        return lexer_fail(lexer, &lexer->token, "an expression is nested more than %d deep",
                          INFIX_MAX_NESTING);
    scope->build->nesting++;

    int status = read_operators(scope, lexer, lowest, result);
    scope->build->nesting--;
    if (!status && result->is_too_long)
        return expression_check(result, 0, lexer->error);
    return status;
}

int infix_append(const struct scope *scope, struct lexer *lexer, struct expression *result)
{
    return climb(scope, lexer, CONDITIONAL, result);
}

int infix_read(const struct scope *scope, struct lexer *lexer, uint32_t max_lone_bits,
               struct expression *result)
{
    *result = (struct expression){.origin = lexer->node};
    TRY(infix_append(scope, lexer, result));
    return expression_check(result, max_lone_bits, lexer->error);
}

int infix_compile(const struct scope *scope, const struct yaml_node *node, uint32_t max_lone_bits,
                  struct expression *result)
{
    struct lexer lexer;

    TRY(lexer_start(&lexer, node, scope->build->error));
    TRY(infix_read(scope, &lexer, max_lone_bits, result));
    return lexer_finish(&lexer);
}
