/* What the names in an expression mean. */
#include <inttypes.h>
#include <string.h>

#include "pipeline/bits.h"
#include "pipeline/compiler/infix.h"
#include "pipeline/compiler/value.h"

#define LAST_INSTANCE (OWN_INSTANCE - 1)

/* What a data plane supplies. protocols/built-in.yaml defines more from these. */
static const struct primitive {
    const char *name;
    Pb__Op op;
    enum {
        TAKES_NOTHING,
        TAKES_VALUE,
        TAKES_HEADER,
    } argument;
} primitives[] = {
    {"switch_id", PB__OP__OP_NODE_ID, TAKES_NOTHING},
    {"in_index", PB__OP__OP_IN_INDEX, TAKES_NOTHING},
    {"frame_length", PB__OP__OP_FRAME_LENGTH, TAKES_NOTHING},
    {"truncated", PB__OP__OP_TRUNCATED, TAKES_NOTHING},
    {"port_number", PB__OP__OP_PORT_NUMBER, TAKES_VALUE},
    {"port_role", PB__OP__OP_PORT_ROLE, TAKES_VALUE},
    {"port_floods", PB__OP__OP_PORT_FLOODS, TAKES_VALUE},
    {"start", PB__OP__OP_HEADER_START, TAKES_HEADER},
    {"length", PB__OP__OP_HEADER_LENGTH, TAKES_HEADER},
};

static const struct primitive *find_primitive(const char *name, bool is_call)
{
    for (size_t i = 0; i < ARRAY_SIZE(primitives); i++) {
        if (is_call == (primitives[i].argument != TAKES_NOTHING) &&
            !strcmp(primitives[i].name, name))
            return &primitives[i];
    }
    return NULL;
}

static void offer_primitives(struct spelling *spelling, bool is_call)
{
    for (size_t i = 0; i < ARRAY_SIZE(primitives); i++) {
        if (is_call == (primitives[i].argument != TAKES_NOTHING))
            spelling_offer(spelling, primitives[i].name);
    }
}

static void offer_variables(struct spelling *spelling, const struct variables *variables)
{
    for (size_t i = 0; variables && i < variables->count; i++)
        spelling_offer(spelling, variables->items[i].name->text);
}

static int append_value(struct lexer *lexer, struct expression *result)
{
    const struct token *token = &lexer->token;
    uint32_t bits = value_address_bits(token->text);
    uint8_t bytes[PROGRAM_MAX_VALUE_BITS / 8];

    if (bits > PROGRAM_MAX_VALUE_BITS)
        return lexer_fail(lexer, token,
                          "an IPv6 address is too wide for an expression; match it "
                          "in an entry, or pass it as a parameter");
    bits = bits ? bits : PROGRAM_MAX_VALUE_BITS;
    if (value_parse(token->text, &(struct value_type){.bits = bits}, bytes, lexer->error))
        return lexer_fail(lexer, token, "%s", lexer->error->message);
    expression_push_constant(result, bits_get(bytes, 0, bits));
    lexer_next(lexer);
    return 0;
}

/* 'place' says where the variable's offset counts from. */
static struct term field_term(struct term place, const struct variable *variable)
{
    place.op = PB__OP__OP_FIELD;
    place.offset += variable->offset;
    place.length = variable->bits * MAX(variable->count, 1);
    place.format = variable->format;
    return place;
}

static int append_element(const struct scope *scope, struct lexer *lexer, struct term element,
                          const struct variable *array, struct expression *result)
{
    struct token where = lexer->token;

    TRY(infix_append(scope, lexer, result));
    element.length = array->bits;

    const struct term *index = &result->terms[result->n_terms - 1];
    if (index->op == PB__OP__OP_CONSTANT) {
        if (index->value >= array->count)
            return lexer_fail(lexer, &where, "'%s' has elements 0 to %u", array->name->text,
                              array->count - 1);
        element.offset += index->value * array->bits;
        if (element.offset + element.length > 8 * PROGRAM_PARSE_DEPTH)
            return lexer_fail(lexer, &where, "a header has at most %d bytes", PROGRAM_PARSE_DEPTH);
        result->n_terms--;
    } else {
        element.op = PB__OP__OP_FIELD_AT;
        if (array->bits > 8) {
            expression_push_constant(result, array->bits / 8);
            expression_push_op(result, PB__OP__OP_MULTIPLY);
        }
    }
    expression_push(result, element);
    return lexer_expect(lexer, "]");
}

/* An absent header's fields are zero, so the last is the sum of those that no other follows. */
static void append_last(struct term field, struct expression *result)
{
    for (field.instance = 0; field.instance < field.header->repeat; field.instance++) {
        expression_push(result, field);
        if (field.instance + 1 < field.header->repeat) {
            expression_push(result, (struct term){.op = PB__OP__OP_PRESENT,
                                                  .header = field.header,
                                                  .instance = field.instance + 1});
            expression_push_op(result, PB__OP__OP_NOT);
            expression_push_op(result, PB__OP__OP_MULTIPLY);
        }
        if (field.instance)
            expression_push_op(result, PB__OP__OP_OR);
    }
}

static int append_field(const struct scope *scope, struct lexer *lexer, struct term place,
                        const struct variable *variable, struct expression *result)
{
    place.space = PB__SPACE__SPACE_HEADER;

    struct term field = field_term(place, variable);
    if (field.instance == LAST_INSTANCE)
        append_last(field, result);
    else if (variable->count && lexer_accept(lexer, "["))
        return append_element(scope, lexer, field, variable, result);
    else
        expression_push(result, field);
    return 0;
}

/* Reads what may follow a header's name: [N], or [last] if a field follows. */
static int read_instance(const struct scope *scope, struct lexer *lexer, const struct token *name,
                         struct term *term)
{
    struct spelling spelling = {.name = name->text};
    uint64_t instance;

    term->header = build_find_header(scope->build, name->text);
    if (!term->header) {
        build_offer_headers(scope->build, &spelling);
        return lexer_fail_spelling(lexer, name, &spelling, "header");
    }
    term->instance = term->header == scope->header ? OWN_INSTANCE : 0;
    if (!lexer_accept(lexer, "["))
        return 0;
    if (lexer_sees(lexer, "last"))
        instance = LAST_INSTANCE;
    else if (!parse_number(lexer->token.text, term->header->repeat - 1, &instance))
        return lexer_fail(lexer, &lexer->token,
                          "expected 'last' or a number below %u, which is "
                          "the 'repeat' of '%s'",
                          term->header->repeat, name->text);
    term->instance = instance;
    lexer_next(lexer);
    TRY(lexer_expect(lexer, "]"));
    if (instance == LAST_INSTANCE && !lexer_sees(lexer, "."))
        return lexer_fail_expecting(lexer, "'.' and a field");
    return 0;
}

int operand_read_header(const struct scope *scope, struct lexer *lexer, struct term *term)
{
    struct token name;

    TRY(lexer_expect_name(lexer, "a header", &name));
    TRY(read_instance(scope, lexer, &name, term));
    return lexer_sees(lexer, ".") ? lexer_fail(lexer, &name, "expected a header, not a field") : 0;
}

/* A field of a header, or whether the header is there. */
static int append_header(const struct scope *scope, struct lexer *lexer, const struct token *name,
                         struct expression *result)
{
    struct term term = {.op = PB__OP__OP_PRESENT};
    struct token field;

    TRY(read_instance(scope, lexer, name, &term));
    if (!lexer_accept(lexer, ".")) {
        expression_push(result, term);
        return 0;
    }
    TRY(lexer_expect_name(lexer, "a field", &field));

    const struct variables *fields = &term.header->declared->fields;
    const struct variable *variable = variables_find(fields, field.text);
    if (variable)
        return append_field(scope, lexer, term, variable, result);

    struct spelling spelling = {.name = field.text};
    offer_variables(&spelling, fields);
    return lexer_fail_spelling(lexer, &field, &spelling, "field");
}

static int append_call(const struct scope *scope, struct lexer *lexer, const struct token *name,
                       struct expression *result)
{
    const struct primitive *function = find_primitive(name->text, true);
    struct spelling spelling = {.name = name->text};

    if (!function) {
        offer_primitives(&spelling, true);
        return lexer_fail_spelling(lexer, name, &spelling, "function");
    }

    struct term term = {.op = function->op};
    if (function->argument == TAKES_HEADER)
        TRY(operand_read_header(scope, lexer, &term));
    else
        TRY(infix_append(scope, lexer, result));
    expression_push(result, term);
    return lexer_expect(lexer, ")");
}

int operand_define(struct build *build, struct symbol *symbol)
{
    const struct scope scope = {.build = build, .source = symbol->source};

    if (symbol->value || !symbol->definition)
        return 0;
    if (symbol->is_compiling)
        return yaml_fail(symbol->name, build->error, "'%s' is defined in terms of itself",
                         symbol->name->text);
    symbol->is_compiling = true;

    struct expression *value = arena_array(&build->arena, 1, sizeof *value);
    TRY(infix_compile(&scope, symbol->definition, UINT32_MAX, value));
    symbol->value = value;
    return 0;
}

static int append_symbol(struct build *build, struct symbol *symbol, struct expression *result)
{
    struct term place = {.space = PB__SPACE__SPACE_METADATA, .offset = symbol->base};

    TRY(operand_define(build, symbol));
    if (symbol->variable)
        expression_push(result, field_term(place, symbol->variable));
    else
        expression_append(result, symbol->value);
    return 0;
}

/* The next symbol called 'name' after 'previous', or the first if that is NULL. */
static struct symbol *next_symbol(const struct build *build, struct symbol *previous,
                                  const char *name)
{
    for (size_t i = previous ? previous - build->symbols + 1 : 0; i < build->n_symbols; i++) {
        if (!strcmp(build->symbols[i].name->text, name))
            return &build->symbols[i];
    }
    return NULL;
}

static int fail_unknown(const struct scope *scope, struct lexer *lexer, const struct token *name)
{
    struct spelling spelling = {.name = name->text};

    offer_variables(&spelling, scope->parameters);
    offer_variables(&spelling, scope->header ? &scope->header->declared->fields : NULL);
    for (size_t i = scope->build->n_symbols; i-- > 0;)
        spelling_offer(&spelling, scope->build->symbols[i].name->text);
    build_offer_headers(scope->build, &spelling);
    offer_primitives(&spelling, false);
    return lexer_fail_spelling(lexer, name, &spelling, "name");
}

/* A file's own names come first, then the built-in ones, and then those of other files, so that
 * loading one more file cannot change what a name means. */
static int append_global(const struct scope *scope, struct lexer *lexer, const struct token *name,
                         struct expression *result)
{
    struct build *build = scope->build;
    struct symbol *first = next_symbol(build, NULL, name->text);
    const struct primitive *primitive = find_primitive(name->text, false);
    const struct header *header = build_find_header(build, name->text);

    for (struct symbol *own = first; own; own = next_symbol(build, own, name->text)) {
        if (own->source == scope->source)
            return append_symbol(build, own, result);
    }
    if (primitive) {
        expression_push_op(result, primitive->op);
        return 0;
    }
    if (first && first->source->is_stock)
        return append_symbol(build, first, result);
    if (header && (!first || header->source->is_stock || header->source == scope->source))
        return append_header(scope, lexer, name, result);
    if (!first)
        return fail_unknown(scope, lexer, name);

    const struct symbol *second = next_symbol(build, first, name->text);
    const struct yaml_node *rival = second ? second->name : header ? header->declared->name : NULL;
    if (rival)
        return lexer_fail(lexer, name, "'%s' is defined both at %s:%u and at %s:%u", name->text,
                          first->name->file, first->name->line, rival->file, rival->line);
    return append_symbol(build, first, result);
}

int operand_append(const struct scope *scope, struct lexer *lexer, struct expression *result)
{
    const struct variable *variable;
    struct token name;

    if (lexer->token.kind == TOKEN_VALUE)
        return append_value(lexer, result);
    TRY(lexer_expect_name(lexer, "a value", &name));
    if (lexer_accept(lexer, "("))
        return append_call(scope, lexer, &name, result);
    if (lexer_sees(lexer, "."))
        return append_header(scope, lexer, &name, result);
    if (scope->header && (variable = variables_find(&scope->header->declared->fields, name.text)))
        return append_field(scope, lexer,
                            (struct term){.header = scope->header, .instance = OWN_INSTANCE},
                            variable, result);
    if (lexer_sees(lexer, "["))
        return append_header(scope, lexer, &name, result);
    if (scope->parameters && (variable = variables_find(scope->parameters, name.text))) {
        expression_push(result,
                        field_term((struct term){.space = PB__SPACE__SPACE_PARAMETER}, variable));
        return 0;
    }
    return append_global(scope, lexer, &name, result);
}

int operand_value_text(const struct scope *scope, const struct yaml_node *node, const char **text)
{
    struct build *build = scope->build;
    struct expression value;

    TRY(yaml_expect(node, YAML_SCALAR, build->error));
    *text = node->text;
    if (!source_is_name(node->text) || lexer_is_keyword(node->text))
        return 0;
    TRY(infix_compile(scope, node, UINT32_MAX, &value));
    if (!expression_lone(&value, PB__OP__OP_CONSTANT))
        return yaml_fail(node, build->error, "'%s' is not a constant", node->text);
    *text = arena_adopt(&build->arena, xasprintf("%" PRIu64, value.terms[0].value));
    return 0;
}
