/* Headers in expressions, with their layers, occurrences, fields and definitions. */
#include <string.h>

#include "pipeline/compiler/infix.h"

static const struct yaml_node *definitions(const struct header *header)
{
    return yaml_get(header->declared->body, "define");
}

bool member_exists(const struct header *header, const char *name)
{
    return variables_find(&header->declared->fields, name) || yaml_get(definitions(header), name);
}

static int read_element(const struct scope *scope, struct lexer *lexer, struct occurrence of,
                        const struct variable *array, expr *result)
{
    struct token where = lexer->token;
    struct expression first = *ex_variable(scope->build, of, array);
    expr index;

    TRY(infix_read(scope, lexer, PROGRAM_MAX_VALUE_BITS, &index));
    if (ex_is_constant(index) && index->value >= array->count)
        return lexer_fail(lexer, &where, "'%s' has elements 0 to %u", array->name->text,
                          array->count - 1);
    if (ex_is_constant(index) &&
        array->offset + (index->value + 1) * array->bits > UINT64_C(8) * PROGRAM_PARSE_DEPTH)
        return lexer_fail(lexer, &where, "a header has at most %d bytes", PROGRAM_PARSE_DEPTH);
    first.length = array->bits;
    first.is_element = true;
    *result =
        ex_field_at(scope->build, &first, EX_BY(scope->build, MULTIPLY, index, array->bits / 8));
    return lexer_expect(lexer, "]");
}

static int expand_definition(struct build *build, struct occurrence of,
                             const struct yaml_node *text, expr *result)
{
    const struct scope scope = {.build = build, .source = of.header->source, .self = of};

    TRY(infix_compile(&scope, text, PROGRAM_MAX_WIDE_BITS, result));
    /* Like a field, it is 0 if the header is absent. */
    if ((*result)->op != PB__OP__OP_FIELD && (*result)->op != PB__OP__OP_FIELD_AT)
        *result = EX(build, MULTIPLY, *result, ex_present(build, of));
    return 0;
}

int member_read_of(const struct scope *scope, struct lexer *lexer, struct occurrence of,
                   expr *result)
{
    const struct variables *fields = &of.header->declared->fields;
    const struct yaml_node *defined = definitions(of.header);
    struct token name;

    TRY(lexer_expect_name(lexer, "a field", &name));

    const struct variable *variable = variables_find(fields, name.text);
    if (variable && variable->count && lexer_accept(lexer, "["))
        return read_element(scope, lexer, of, variable, result);
    if (variable) {
        *result = ex_variable(scope->build, of, variable);
        return 0;
    }
    if (yaml_get(defined, name.text))
        return expand_definition(scope->build, of, yaml_get(defined, name.text), result);

    struct spelling spelling = {.name = name.text};
    variables_offer(fields, &spelling);
    for (size_t i = 0; defined && i < defined->count; i++)
        spelling_offer(&spelling, defined->keys[i]->text);
    return lexer_fail_spelling(lexer, &name, &spelling, "field");
}

/* Reads ".FIELD", if that follows. */
static int read_rest(const struct scope *scope, struct lexer *lexer, struct occurrence of,
                     expr *result)
{
    if (lexer_accept(lexer, "."))
        return member_read_of(scope, lexer, of, result);
    *result = ex_present(scope->build, of);
    return 0;
}

/* Reads [inner.]HEADER, which is its first occurrence, or the one that the scope is in. */
static int read_name(const struct scope *scope, struct lexer *lexer, struct occurrence *result)
{
    struct token name;

    *result = (struct occurrence){0};
    while (lexer_sees(lexer, "inner")) {
        if (++result->layer == BUILD_MAX_LAYERS || scope->self.instance == OWN_INSTANCE)
            return lexer_fail(lexer, &lexer->token,
                              "tables see %d layers, and a header only its own", BUILD_MAX_LAYERS);
        lexer_next(lexer);
        TRY(lexer_expect(lexer, "."));
    }
    TRY(lexer_expect_name(lexer, "a header", &name));
    result->header = build_find_header(scope->build, name.text);
    if (!result->header) {
        struct spelling spelling = {.name = name.text};

        build_offer_headers(scope->build, &spelling);
        spelling_offer(&spelling, "inner");
        return lexer_fail_spelling(lexer, &name, &spelling, "header");
    }
    if (!result->layer)
        result->layer = scope->self.layer;
    if (result->header == scope->self.header && result->layer == scope->self.layer)
        *result = scope->self;
    return 0;
}

/* Reads "N]". */
static int read_instance(struct lexer *lexer, struct occurrence *of)
{
    uint64_t instance;

    if (!parse_number(lexer->token.text, of->header->repeat - 1, &instance))
        return lexer_fail(lexer, &lexer->token,
                          "expected a number below %u, which is the 'repeat' of '%s'",
                          of->header->repeat, of->header->name);
    of->instance = instance;
    lexer_next(lexer);
    return lexer_expect(lexer, "]");
}

int member_read_header(const struct scope *scope, struct lexer *lexer, struct occurrence *result)
{
    struct token name = lexer->token;

    TRY(read_name(scope, lexer, result));
    if (lexer_accept(lexer, "["))
        TRY(read_instance(lexer, result));
    return lexer_sees(lexer, ".") ? lexer_fail(lexer, &name, "expected a header, not a field") : 0;
}

int member_read_anchor(const struct scope *scope, struct lexer *lexer, struct occurrence *result)
{
    *result = (struct occurrence){0};
    return lexer_accept(lexer, "frame") ? 0 : member_read_header(scope, lexer, result);
}

/* Reads "last].FIELD" once for each occurrence. An absent header's fields are zero, so the last is
 * the sum of those that no other follows. */
static int read_last(const struct scope *scope, struct lexer *lexer, struct occurrence of,
                     expr *result)
{
    struct build *build = scope->build;
    expr value;

    lexer_next(lexer);
    TRY(lexer_expect(lexer, "]"));
    if (!lexer_accept(lexer, "."))
        return lexer_fail_expecting(lexer, "'.' and a field");

    const struct lexer start = *lexer;
    *result = ex_constant(build, 0);
    for (of.instance = 0; of.instance < of.header->repeat; of.instance++) {
        struct occurrence next = {of.header, of.layer, of.instance + 1};

        *lexer = start;
        TRY(member_read_of(scope, lexer, of, &value));
        if (next.instance < of.header->repeat)
            value = EX(build, MULTIPLY, value, EX(build, NOT, ex_present(build, next)));
        *result = EX(build, OR, *result, value);
    }
    return 0;
}

/* Reads "CONDITION][.FIELD]" once for each occurrence, from the last. */
static int read_first_where(const struct scope *scope, struct lexer *lexer, struct occurrence of,
                            expr *result)
{
    struct build *build = scope->build;
    const struct lexer start = *lexer;
    struct scope inside = *scope;
    expr holds;
    expr value;

    *result = ex_constant(build, 0);
    for (of.instance = of.header->repeat; of.instance-- > 0;) {
        struct token where = start.token;

        *lexer = start;
        inside.self = of;
        TRY(infix_read(&inside, lexer, PROGRAM_MAX_VALUE_BITS, &holds));
        if (holds->max > 1 || ex_is_constant(holds))
            return lexer_fail(lexer, &where, "expected a number, 'last', or a comparison");
        TRY(lexer_expect(lexer, "]"));
        TRY(read_rest(scope, lexer, of, &value));
        holds = EX(build, LOGICAL_AND, holds, ex_present(build, of));
        /* In this order, each occurrence keeps only one value pending. */
        *result = EX(build, CHOOSE, EX(build, NOT, holds), *result, value);
    }
    return 0;
}

int member_read(const struct scope *scope, struct lexer *lexer, expr *result)
{
    struct occurrence of;

    TRY(read_name(scope, lexer, &of));
    if (lexer_accept(lexer, "[")) {
        if (lexer_sees(lexer, "last") && lexer_sees_next(lexer, "]"))
            return read_last(scope, lexer, of, result);
        if (lexer->token.kind != TOKEN_VALUE || !lexer_sees_next(lexer, "]"))
            return read_first_where(scope, lexer, of, result);
        TRY(read_instance(lexer, &of));
    }
    return read_rest(scope, lexer, of, result);
}
