/* The functions of the language. */
#include <string.h>

#include "pipeline/compiler/writer.h"

#define MAX_BYTE (PROGRAM_MAX_FIELD_END / 2) /* Of bits() in a header or the frame. */

/* The arguments of a call, after its opening bracket. */
struct call {
    const struct scope *scope;
    struct build *build;
    struct lexer *lexer;
    struct token name;
    int variant;
};

static int read_number(const struct call *call, expr *value)
{
    return infix_read(call->scope, call->lexer, PROGRAM_MAX_VALUE_BITS, value);
}

static int call_operator(const struct call *call, expr *result)
{
    TRY(read_number(call, result));
    *result = ex_make(call->build, (struct expression){.op = call->variant, .operands = {*result}});
    return 0;
}

static int call_port_up(const struct call *call, expr *result)
{
    TRY(read_number(call, result));
    *result = EX(call->build, PORT_UP, EX(call->build, PORT_INDEX, *result));
    return 0;
}

static int call_extreme(const struct call *call, expr *result)
{
    expr a;
    expr b;

    TRY(read_number(call, &a));
    TRY(lexer_expect(call->lexer, ","));
    TRY(read_number(call, &b));

    expr takes_a =
        ex_make(call->build, (struct expression){.op = call->variant, .operands = {a, b}});
    *result = EX(call->build, CHOOSE, takes_a, a, b);
    return 0;
}

static int check_length_is_known(const struct call *call, struct occurrence of)
{
    if (of.header && of.instance == OWN_INSTANCE && !of.header->length)
        return lexer_fail(call->lexer, &call->name, "a header's length cannot depend on '%s'",
                          call->name.text);
    return 0;
}

enum measure {
    START,
    LENGTH,
    END,
};

static int call_measure(const struct call *call, expr *result)
{
    static expr (*const measures[])(struct build *, struct occurrence) = {
        [START] = ex_start, [LENGTH] = ex_length, [END] = ex_end};
    struct occurrence of;

    TRY(member_read_anchor(call->scope, call->lexer, &of));
    if (call->variant != START)
        TRY(check_length_is_known(call, of));
    *result = measures[call->variant](call->build, of);
    return 0;
}

static int call_count(const struct call *call, expr *result)
{
    struct occurrence of;

    TRY(member_read_header(call->scope, call->lexer, &of));
    *result = ex_constant(call->build, 0);
    for (of.instance = 0; of.instance < of.header->repeat; of.instance++)
        *result = EX(call->build, ADD, *result, ex_present(call->build, of));
    return 0;
}

static int call_bits(const struct call *call, expr *result)
{
    struct occurrence of;
    uint32_t offset;
    uint32_t bits;

    TRY(member_read_anchor(call->scope, call->lexer, &of));
    TRY(lexer_expect(call->lexer, ","));
    TRY(infix_read_constant(call->scope, call->lexer, "the first bit", 0, 8 * MAX_BYTE, &offset));
    TRY(lexer_expect(call->lexer, ","));
    TRY(infix_read_constant(call->scope, call->lexer, "a number of bits", 1, 8 * PROGRAM_MAX_GROWTH,
                            &bits));
    *result = ex_field(call->build, of, offset, bits);
    return 0;
}

/* Reads "ANCHOR, BYTE,". */
static int read_place(const struct call *call, struct occurrence *of, expr *at)
{
    TRY(member_read_anchor(call->scope, call->lexer, of));
    TRY(lexer_expect(call->lexer, ","));
    TRY(read_number(call, at));
    return lexer_expect(call->lexer, ",");
}

static int call_bytes(const struct call *call, expr *result)
{
    struct occurrence of;
    uint32_t count;
    expr at;

    TRY(read_place(call, &of, &at));
    TRY(infix_read_constant(call->scope, call->lexer, "a number of bytes", 1,
                            PROGRAM_MAX_VALUE_BITS / 8, &count));
    *result = ex_field_at(call->build, ex_field(call->build, of, 0, 8 * count), at);
    return 0;
}

static int call_peek(const struct call *call, expr *result)
{
    struct occurrence self = call->scope->self;
    uint32_t bits;

    if (!self.header)
        return lexer_fail(call->lexer, &call->name, "only a header can peek; here, use bytes()");
    TRY(check_length_is_known(call, self));
    TRY(infix_read_constant(call->scope, call->lexer, "a number of bits", 1, PROGRAM_MAX_VALUE_BITS,
                            &bits));
    *result = ex_field_at(call->build, ex_field(call->build, self, 0, bits),
                          ex_length(call->build, self));
    return 0;
}

/* Whether bytes() follows as the last argument. */
static bool sees_span(const struct lexer *lexer)
{
    struct lexer ahead = *lexer;
    unsigned depth = 0;

    if (!lexer_accept(&ahead, "bytes") || !lexer_sees(&ahead, "("))
        return false;
    do {
        depth += lexer_sees(&ahead, "(") - lexer_sees(&ahead, ")");
        lexer_next(&ahead);
    } while (depth && ahead.token.kind != TOKEN_END);
    return lexer_sees(&ahead, ")");
}

static int read_span(const struct call *call, struct digest *digest)
{
    struct build *build = call->build;
    struct occurrence of;

    lexer_next(call->lexer);
    lexer_next(call->lexer);
    TRY(read_place(call, &of, &digest->at));
    TRY(read_number(call, &digest->length));
    digest->at = EX(build, ADD, ex_start(build, of), digest->at);
    digest->length = EX(build, MULTIPLY, digest->length, ex_present(build, of));
    return lexer_expect(call->lexer, ")");
}

/* A hash is an instruction, so it runs before the one that it stands in. */
static int call_hash(const struct call *call, expr *result)
{
    static const uint32_t widths[] = {[PB__ALGORITHM__ALGORITHM_MIX] = 64,
                                      [PB__ALGORITHM__ALGORITHM_CRC32] = 32,
                                      [PB__ALGORITHM__ALGORITHM_INTERNET] = 16};
    struct digest digest = {.algorithm = call->variant};

    if (!call->scope->writer)
        return lexer_fail(call->lexer, &call->name,
                          "%s() works only in an action; keep its result in metadata",
                          call->name.text);
    do {
        if (sees_span(call->lexer))
            TRY(read_span(call, &digest));
        else
            TRY(infix_read(call->scope, call->lexer, PROGRAM_MAX_WIDE_BITS,
                           ARENA_APPEND(&call->build->arena, digest.values, digest.n_values)));
    } while (lexer_accept(call->lexer, ","));
    *result = ex_temporary(call->build, widths[call->variant]);
    writer_hash(call->scope->writer, *result, &digest);
    return 0;
}

static const struct function {
    const char *name;
    int (*read)(const struct call *call, expr *result);
    int variant;
} functions[] = {
    {"start", call_measure, START},
    {"length", call_measure, LENGTH},
    {"end", call_measure, END},
    {"count", call_count, 0},
    {"bits", call_bits, 0},
    {"bytes", call_bytes, 0},
    {"peek", call_peek, 0},
    {"min", call_extreme, PB__OP__OP_LESS},
    {"max", call_extreme, PB__OP__OP_GREATER},
    {"hash", call_hash, PB__ALGORITHM__ALGORITHM_MIX},
    {"crc32", call_hash, PB__ALGORITHM__ALGORITHM_CRC32},
    {"internet_checksum", call_hash, PB__ALGORITHM__ALGORITHM_INTERNET},
    {"port_number", call_operator, PB__OP__OP_PORT_NUMBER},
    {"port_role", call_operator, PB__OP__OP_PORT_ROLE},
    {"port_floods", call_operator, PB__OP__OP_PORT_FLOODS},
    {"port_index", call_operator, PB__OP__OP_PORT_INDEX},
    {"port_up", call_port_up, 0},
};

int call_read(const struct scope *scope, struct lexer *lexer, expr *result)
{
    struct call call = {scope, scope->build, lexer, lexer->token, 0};
    struct spelling spelling = {.name = call.name.text};

    lexer_next(lexer);
    lexer_next(lexer);
    for (size_t i = 0; i < ARRAY_SIZE(functions); i++) {
        if (!strcmp(functions[i].name, call.name.text)) {
            call.variant = functions[i].variant;
            TRY(functions[i].read(&call, result));
            return lexer_expect(lexer, ")");
        }
    }
    for (size_t i = 0; i < ARRAY_SIZE(functions); i++)
        spelling_offer(&spelling, functions[i].name);
    return lexer_fail_spelling(lexer, &call.name, &spelling, "function");
}
