/* What the values and names in an expression mean. */
#include <string.h>

#include "pipeline/bits.h"
#include "pipeline/compiler/infix.h"

#define ETHERTYPE "ethertype"

/* What a data plane supplies. protocols/built-in.yaml defines more from these. */
static const struct primitive {
    const char *name;
    Pb__Op op;
} primitives[] = {
    {"switch_id", PB__OP__OP_NODE_ID},
    {"in_index", PB__OP__OP_IN_INDEX},
    {"out_index", PB__OP__OP_OUT_INDEX},
    {"frame_length", PB__OP__OP_FRAME_LENGTH},
    {"segment_size", PB__OP__OP_SEGMENT_SIZE},
    {"truncated", PB__OP__OP_TRUNCATED},
    {"now", PB__OP__OP_TIME},
    {"random", PB__OP__OP_RANDOM},
    {"is_copy", PB__OP__OP_IS_COPY},
};

static int read_value(const struct scope *scope, struct lexer *lexer, expr *result)
{
    const struct token *token = &lexer->token;
    struct value_type type = {.bits = value_address_bits(token->text)};
    uint8_t bytes[PROGRAM_MAX_WIDE_BITS / 8];
    struct expression constant = {.op = PB__OP__OP_CONSTANT};

    if (type.bits && lexer_sees_next(lexer, "/"))
        return lexer_fail(lexer, token,
                          "a prefix is not a value; test it as in 'ipv4.src in 10.0.0.0/8'");
    if (!type.bits) {
        bool is_long_hex = token->text[1] == 'x' && strlen(token->text) > strlen("0x") + 16;

        type.bits = is_long_hex ? MIN(4 * (strlen(token->text) - 2), PROGRAM_MAX_WIDE_BITS) : 64;
    }
    if (value_parse(token->text, &type, bytes, lexer->error))
        return lexer_fail(lexer, token, "%s", lexer->error->message);

    unsigned all = 8 * DIV_ROUND_UP(type.bits, 8);
    constant.value = bits_get(bytes, all - MIN(all, 64), MIN(all, 64));
    if (all > 64) {
        constant.high = bits_get(bytes, 0, all - 64);
        constant.length = constant.high ? 128 - __builtin_clzll(constant.high) : 0;
    }
    *result = ex_make(scope->build, constant);
    lexer_next(lexer);
    return 0;
}

static int read_text(const struct scope *scope, struct lexer *lexer, expr *result)
{
    const char *text = lexer->token.text + 1;
    size_t size = strlen(text) - 1;

    if (!size || size > sizeof(uint64_t))
        return lexer_fail(lexer, &lexer->token,
                          "text in an expression has 1 to 8 bytes; match longer text in an entry");
    *result = ex_make(scope->build,
                      (struct expression){.op = PB__OP__OP_CONSTANT,
                                          .value = bits_get((const uint8_t *)text, 0, 8 * size),
                                          .length = 8 * size,
                                          .format = PB__FORMAT__FORMAT_TEXT});
    lexer_next(lexer);
    return 0;
}

static expr variable_in(struct build *build, Pb__Space space, uint32_t base,
                        const struct variable *variable)
{
    return ex_make(build, (struct expression){.op = PB__OP__OP_FIELD,
                                              .space = space,
                                              .offset = base + variable->offset,
                                              .length = variable->bits,
                                              .format = variable->format});
}

int operand_define(struct build *build, struct symbol *symbol)
{
    const struct scope scope = {.build = build, .source = symbol->source};

    if (symbol->value)
        return 0;
    if (symbol->variable) {
        symbol->value =
            variable_in(build, PB__SPACE__SPACE_METADATA, symbol->base, symbol->variable);
        return 0;
    }
    if (symbol->is_compiling)
        return yaml_fail(symbol->name, build->error, "'%s' is defined in terms of itself",
                         symbol->name->text);
    symbol->is_compiling = true;

    expr value;
    TRY(infix_compile(&scope, symbol->definition, UINT32_MAX, &value));
    symbol->value = value;
    return 0;
}

static int read_symbol(struct build *build, struct lexer *lexer, struct symbol *symbol,
                       expr *result)
{
    TRY(operand_define(build, symbol));
    *result = symbol->value;
    lexer_next(lexer);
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

static int fail_unknown(const struct scope *scope, struct lexer *lexer)
{
    const struct build *build = scope->build;
    struct spelling spelling = {.name = lexer->token.text};

    variables_offer(scope->parameters, &spelling);
    variables_offer(scope->self.header ? &scope->self.header->declared->fields : NULL, &spelling);
    for (size_t i = 0; i < build->program->n_registers; i++)
        spelling_offer(&spelling, build->states[i].name->text);
    for (size_t i = build->n_symbols; i-- > 0;)
        spelling_offer(&spelling, build->symbols[i].name->text);
    build_offer_headers(build, &spelling);
    for (size_t i = 0; i < ARRAY_SIZE(primitives); i++)
        spelling_offer(&spelling, primitives[i].name);
    spelling_offer(&spelling, ETHERTYPE);
    return lexer_fail_spelling(lexer, &lexer->token, &spelling, "name");
}

int operand_read_index(const struct scope *scope, struct lexer *lexer, const struct state *state,
                       expr *index)
{
    *index = ex_constant(scope->build, 0);
    if (state->size == 1 && !lexer_sees(lexer, "["))
        return 0;
    TRY(lexer_expect(lexer, "["));

    struct token where = lexer->token;
    TRY(infix_read(scope, lexer, PROGRAM_MAX_VALUE_BITS, index));
    if (ex_is_constant(*index) && (*index)->value >= state->size)
        return lexer_fail(lexer, &where, "'%s' has cells 0 to %u", state->name->text,
                          state->size - 1);
    return lexer_expect(lexer, "]");
}

expr operand_cell(struct build *build, const struct state *state, expr index)
{
    const Pb__Register *model = build->program->registers[state - build->states];

    return ex_make(build, (struct expression){.op = PB__OP__OP_REGISTER,
                                              .operands = {index},
                                              .value = state - build->states,
                                              .length = model->bits,
                                              .format = model->format});
}

static int read_register(const struct scope *scope, struct lexer *lexer, const struct state *state,
                         expr *result)
{
    if (state->use != PB__USE__USE_REGISTER)
        return lexer_fail(lexer, &lexer->token, "'%s' is not a register; use it as in '%s %s'",
                          state->name->text, state->use == PB__USE__USE_METER ? "meter" : "count",
                          state->name->text);
    lexer_next(lexer);
    TRY(operand_read_index(scope, lexer, state, result));
    *result = operand_cell(scope->build, state, *result);
    return 0;
}

static expr find_built_in(struct build *build, const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(primitives); i++) {
        if (!strcmp(primitives[i].name, name))
            return ex_make(build, (struct expression){.op = primitives[i].op});
    }
    return strcmp(name, ETHERTYPE) ? NULL : ex_ethertype(build);
}

/* A file's own names come first, then the built-in ones, and then those of other files, so that
 * loading one more file cannot change what a name means. */
static int read_global(const struct scope *scope, struct lexer *lexer, expr *result)
{
    struct build *build = scope->build;
    const struct token *name = &lexer->token;
    struct symbol *first = next_symbol(build, NULL, name->text);
    const struct header *header = build_find_header(build, name->text);
    const struct state *state = build_find_state(build, name->text);

    for (struct symbol *own = first; own; own = next_symbol(build, own, name->text)) {
        if (own->source == scope->source)
            return read_symbol(build, lexer, own, result);
    }
    if (state && state->source == scope->source)
        return read_register(scope, lexer, state, result);
    if ((*result = find_built_in(build, name->text))) {
        lexer_next(lexer);
        return 0;
    }
    if (first && first->source->is_stock)
        return read_symbol(build, lexer, first, result);
    if (header && (!first || header->source->is_stock || header->source == scope->source))
        return member_read(scope, lexer, result);
    if (!first)
        return state ? read_register(scope, lexer, state, result) : fail_unknown(scope, lexer);

    const struct symbol *second = next_symbol(build, first, name->text);
    const struct yaml_node *rival = second   ? second->name
                                    : header ? header->declared->name
                                    : state  ? state->name
                                             : NULL;
    if (rival)
        return lexer_fail(lexer, name, "'%s' is defined both at %s:%u and at %s:%u", name->text,
                          first->name->file, first->name->line, rival->file, rival->line);
    return read_symbol(build, lexer, first, result);
}

int operand_read(const struct scope *scope, struct lexer *lexer, expr *result)
{
    const char *name = lexer->token.text;
    const struct variable *variable;

    if (lexer->token.kind == TOKEN_VALUE)
        return read_value(scope, lexer, result);
    if (lexer->token.kind == TOKEN_TEXT)
        return read_text(scope, lexer, result);
    if (lexer->token.kind != TOKEN_NAME || lexer_is_keyword(name))
        return lexer_fail_expecting(lexer, "a value");
    if (lexer_sees_next(lexer, "("))
        return call_read(scope, lexer, result);
    if (lexer_sees_next(lexer, "."))
        return member_read(scope, lexer, result);
    if (scope->self.header && member_exists(scope->self.header, name))
        return member_read_of(scope, lexer, scope->self, result);
    if (lexer_sees_next(lexer, "[") && build_find_header(scope->build, name))
        return member_read(scope, lexer, result);
    if (scope->parameters && (variable = variables_find(scope->parameters, name))) {
        *result =
            variable_in(scope->build, scope->parameter_space, scope->parameter_base, variable);
        lexer_next(lexer);
        return 0;
    }
    return read_global(scope, lexer, result);
}

static int resolve_constant(const void *context, const char *name, uint64_t *number,
                            struct epc_error *error)
{
    const struct scope *scope = context;
    struct spelling spelling = {.name = name};
    struct symbol *found = NULL;

    for (struct symbol *symbol = NULL; (symbol = next_symbol(scope->build, symbol, name));) {
        if (!found || symbol->source == scope->source)
            found = symbol;
    }
    if (!found) {
        for (size_t i = scope->build->n_symbols; i-- > 0;)
            spelling_offer(&spelling, scope->build->symbols[i].name->text);
        spelling_explain(&spelling, "constant", error);
        return -EINVAL;
    }
    TRY(operand_define(scope->build, found));
    if (!ex_is_constant(found->value))
        return epc_fail(error, -EINVAL, "'%s' is not a constant", name);
    *number = found->value->value;
    return 0;
}

struct value_type operand_value_type(const struct scope *scope, uint32_t bits, Pb__Format format)
{
    return (struct value_type){
        .bits = bits, .format = format, .resolve = resolve_constant, .context = scope};
}
