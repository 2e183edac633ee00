/* Reads lists of NAME: TYPE. */
#include <string.h>

#include "pipeline/bits.h"
#include "pipeline/compiler/lexer.h"
#include "pipeline/compiler/source.h"
#include "pipeline/compiler/value.h"
#include "pipeline/try.h"

#define MAX_BITS (8 * PROGRAM_MAX_PARAMETERS)

const struct variable *variables_find(const struct variables *variables, const char *name)
{
    for (size_t i = 0; i < variables->count; i++) {
        if (!strcmp(variables->items[i].name->text, name))
            return &variables->items[i];
    }
    return NULL;
}

void variables_offer(const struct variables *variables, struct spelling *spelling)
{
    for (size_t i = 0; variables && i < variables->count; i++)
        spelling_offer(spelling, variables->items[i].name->text);
}

static int read_format(struct lexer *lexer, struct variable *variable)
{
    static const struct {
        const char *name;
        uint32_t bits;
    } formats[] = {
        [PB__FORMAT__FORMAT_DECIMAL] = {"decimal", 0}, [PB__FORMAT__FORMAT_HEX] = {"hex", 0},
        [PB__FORMAT__FORMAT_MAC] = {"mac", 48},        [PB__FORMAT__FORMAT_IPV4] = {"ipv4", 32},
        [PB__FORMAT__FORMAT_IPV6] = {"ipv6", 128},     [PB__FORMAT__FORMAT_TEXT] = {"text", 0},
    };
    struct spelling spelling = {.name = lexer->token.text};

    for (size_t i = 0; i < ARRAY_SIZE(formats); i++) {
        if (lexer_accept(lexer, formats[i].name)) {
            if (variable->bits && formats[i].bits && variable->bits != formats[i].bits)
                return yaml_fail(lexer->node, lexer->error, "format '%s' has %u bits",
                                 formats[i].name, formats[i].bits);
            variable->format = i;
            variable->bits = MAX(variable->bits, formats[i].bits);
            return 0;
        }
        spelling_offer(&spelling, formats[i].name);
    }
    return lexer_fail_spelling(lexer, &lexer->token, &spelling, "format");
}

static int read_size(struct lexer *lexer, uint32_t max, uint32_t *size)
{
    uint64_t number;

    if (lexer->token.kind != TOKEN_VALUE)
        return 0;
    if (!parse_number(lexer->token.text, max, &number) || !number)
        return lexer_fail(lexer, &lexer->token, "expected a size from 1 to %u, found '%s'", max,
                          lexer->token.text);
    *size = number;
    lexer_next(lexer);
    return 0;
}

static int read_usual(struct lexer *lexer, struct variable *variable)
{
    const struct value_type type = {.bits = variable->bits};
    uint8_t bytes[PROGRAM_MAX_VALUE_BITS / 8];

    if (variable->count || type.bits > PROGRAM_MAX_VALUE_BITS)
        return lexer_fail(lexer, &lexer->token, "an array or a wide field always starts as zeros");
    if (value_parse(lexer->token.text, &type, bytes, lexer->error))
        return lexer_fail(lexer, &lexer->token, "%s", lexer->error->message);
    variable->usual = bits_get(bytes, -type.bits % 8, type.bits);
    lexer_next(lexer);
    return 0;
}

int variable_read_type(const struct yaml_node *node, struct variable *variable,
                       struct epc_error *error)
{
    struct lexer lexer;

    TRY(lexer_start(&lexer, node, error));
    TRY(read_size(&lexer, lexer_sees_next(&lexer, "x") ? PROGRAM_MAX_CELLS : MAX_BITS,
                  &variable->bits));
    if (variable->bits && lexer_accept(&lexer, "x")) {
        variable->count = variable->bits;
        variable->bits = 0;
        TRY(read_size(&lexer, MAX_BITS, &variable->bits));
    }
    if (lexer.token.kind == TOKEN_NAME)
        TRY(read_format(&lexer, variable));
    if (!variable->bits)
        return yaml_fail(node, error, "expected a width such as '16', '16 hex' or 'mac'");
    if (lexer_accept(&lexer, "="))
        TRY(read_usual(&lexer, variable));
    return lexer_finish(&lexer);
}

static int check_variable(const struct variable *variable, enum variable_kind kind, bool is_last,
                          struct epc_error *error)
{
    const struct yaml_node *name = variable->name;
    bool is_aligned = variable->offset % 8 == 0 && variable->bits % 8 == 0;

    if (variable->usual && kind != VARIABLE_FIELD)
        return yaml_fail(name, error, "only a field of a header has a value to start with");
    if (variable->format == PB__FORMAT__FORMAT_TEXT && variable->bits % 8)
        return yaml_fail(name, error, "text takes 8 bits for each character");
    if (variable->count && (kind != VARIABLE_FIELD || !is_last))
        return yaml_fail(name, error, "only the last field of a header can be an array");
    if (variable->count > MAX_BITS)
        return yaml_fail(name, error, "an array has at most %d elements", MAX_BITS);
    if (variable->count && (!is_aligned || variable->bits > PROGRAM_MAX_VALUE_BITS))
        return yaml_fail(name, error,
                         "an array starts on a byte, and its elements have 1 to %d "
                         "whole bytes",
                         PROGRAM_MAX_VALUE_BITS / 8);
    if (variable->bits > PROGRAM_MAX_WIDE_BITS && kind == VARIABLE_METADATA)
        return yaml_fail(name, error, "metadata has at most %d bits", PROGRAM_MAX_WIDE_BITS);
    if (variable->bits > PROGRAM_MAX_WIDE_BITS && !is_aligned)
        return yaml_fail(name, error,
                         "'%s' has more than %d bits, so it must start and end on a "
                         "byte",
                         name->text, PROGRAM_MAX_WIDE_BITS);
    return 0;
}

int variables_read(struct arena *arena, const struct yaml_node *mapping, enum variable_kind kind,
                   struct variables *variables, struct epc_error *error)
{
    uint32_t end = 0;

    TRY(source_check_names(mapping, error));
    for (size_t i = 0; mapping && i < mapping->count; i++) {
        struct variable *variable = ARENA_APPEND(arena, variables->items, variables->count);

        variable->name = mapping->keys[i];
        TRY(variable_read_type(mapping->values[i], variable, error));
        variable->offset = end + (kind == VARIABLE_FIELD ? 0 : -variable->bits % 8);
        TRY(check_variable(variable, kind, i + 1 == mapping->count, error));
        if (!variable->count)
            end = variable->offset + variable->bits;
    }
    if (end % 8)
        return yaml_fail(mapping, error,
                         "the fields take %u bits, which is not whole bytes; "
                         "add one of %u bits",
                         end, -end % 8);
    variables->size = end / 8;
    return 0;
}
