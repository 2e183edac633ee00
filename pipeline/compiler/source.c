#include "pipeline/compiler/source.h"

#include <stdlib.h>
#include <string.h>

#include "pipeline/bits.h"
#include "pipeline/compiler/lexer.h"
#include "pipeline/compiler/value.h"
#include "pipeline/try.h"

#define DEFAULT_TABLE_SIZE 1024

enum variable_kind {
    FIELD,
    METADATA,
    PARAMETER,
};

bool source_is_name(const char *text)
{
    return *text && !text[lexer_name_length(text)];
}

const struct variable *variables_find(const struct variables *variables, const char *name)
{
    for (size_t i = 0; i < variables->count; i++) {
        if (!strcmp(variables->items[i].name->text, name))
            return &variables->items[i];
    }
    return NULL;
}

int source_check_name(const struct yaml_node *name, struct epc_error *error)
{
    if (!source_is_name(name->text) || strlen(name->text) > SOURCE_MAX_NAME)
        return yaml_fail(name, error,
                         "'%.64s' is not a name: up to %d letters, digits and '_', "
                         "with no digit first",
                         name->text, SOURCE_MAX_NAME);
    if (lexer_is_keyword(name->text))
        return yaml_fail(name, error, "'%s' is a word of the language", name->text);
    return 0;
}

/* Checks for a mapping whose keys are names that are being declared. */
static int check_names(const struct yaml_node *mapping, struct epc_error *error)
{
    TRY(yaml_expect(mapping, YAML_MAPPING, error));
    if (mapping && mapping->count > SOURCE_MAX_ITEMS)
        return yaml_fail(mapping, error, "more than %d names in one place", SOURCE_MAX_ITEMS);
    for (size_t i = 0; mapping && i < mapping->count; i++)
        TRY(source_check_name(mapping->keys[i], error));
    return 0;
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

static int read_size(struct lexer *lexer, uint32_t *size)
{
    uint64_t number;

    if (lexer->token.kind != TOKEN_VALUE)
        return 0;
    if (!parse_number(lexer->token.text, 8 * PROGRAM_MAX_PARAMETERS, &number) || !number)
        return lexer_fail(lexer, &lexer->token, "expected a size from 1 to %d, found '%s'",
                          8 * PROGRAM_MAX_PARAMETERS, lexer->token.text);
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

/* [COUNT x] [BITS] [FORMAT] [= USUAL] */
static int read_type(const struct yaml_node *node, struct variable *variable,
                     struct epc_error *error)
{
    struct lexer lexer;

    TRY(lexer_start(&lexer, node, error));
    TRY(read_size(&lexer, &variable->bits));
    if (variable->bits && lexer_accept(&lexer, "x")) {
        variable->count = variable->bits;
        variable->bits = 0;
        TRY(read_size(&lexer, &variable->bits));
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

    if (variable->usual && kind != FIELD)
        return yaml_fail(name, error, "only a field of a header has a value to start with");
    if (variable->format == PB__FORMAT__FORMAT_TEXT && variable->bits % 8)
        return yaml_fail(name, error, "text takes 8 bits for each character");
    if (variable->count && (kind != FIELD || !is_last))
        return yaml_fail(name, error, "only the last field of a header can be an array");
    if (variable->count && (!is_aligned || variable->bits > PROGRAM_MAX_VALUE_BITS))
        return yaml_fail(name, error,
                         "an array starts on a byte, and its elements have 1 to %d "
                         "whole bytes",
                         PROGRAM_MAX_VALUE_BITS / 8);
    if (variable->bits > PROGRAM_MAX_WIDE_BITS && kind == METADATA)
        return yaml_fail(name, error, "metadata has at most %d bits", PROGRAM_MAX_WIDE_BITS);
    if (variable->bits > PROGRAM_MAX_VALUE_BITS && !is_aligned)
        return yaml_fail(name, error,
                         "'%s' has more than %d bits, so it must start and end on a "
                         "byte",
                         name->text, PROGRAM_MAX_VALUE_BITS);
    return 0;
}

/* Fields are packed. The others are each right-aligned in whole bytes. */
static int read_variables(struct source *source, const struct yaml_node *mapping,
                          enum variable_kind kind, struct variables *variables,
                          struct epc_error *error)
{
    uint32_t end = 0;

    TRY(check_names(mapping, error));
    for (size_t i = 0; mapping && i < mapping->count; i++) {
        struct variable *variable =
            ARENA_APPEND(&source->arena, variables->items, variables->count);

        variable->name = mapping->keys[i];
        TRY(read_type(mapping->values[i], variable, error));
        variable->offset = end + (kind == FIELD ? 0 : -variable->bits % 8);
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

static int read_header(struct source *source, struct header_source *header, struct epc_error *error)
{
    static const char *const keys[] = {"after",      "repeat", "fields",    "length",
                                       "max_length", "next",   "next_when", NULL};
    const struct yaml_node *body = header->body;
    size_t n_extending = !!yaml_get(body, "after") + !!yaml_get(body, "repeat");

    TRY(yaml_check_keys(body, keys, error));
    TRY(read_variables(source, yaml_get(body, "fields"), FIELD, &header->fields, error));
    if (!header->fields.count && (!n_extending || body->count > n_extending))
        return yaml_fail(header->name, error, "header '%s' needs 'fields'", header->name->text);
    if (header->fields.size > PROGRAM_PARSE_DEPTH)
        return yaml_fail(header->name, error, "a header has at most %d bytes", PROGRAM_PARSE_DEPTH);
    header->repeat = 1;
    header->max_length = PROGRAM_PARSE_DEPTH;
    TRY(yaml_to_number(yaml_get(body, "repeat"), 1, SOURCE_MAX_REPEAT, &header->repeat, error));
    TRY(yaml_to_number(yaml_get(body, "max_length"), header->fields.size, PROGRAM_PARSE_DEPTH,
                       &header->max_length, error));
    return check_names(yaml_get(body, "next"), error);
}

static int read_action(struct source *source, const struct yaml_node *body,
                       struct action_source *action, struct epc_error *error)
{
    static const char *const keys[] = {"parameters", "do", NULL};

    action->instructions = body;
    if (body->kind != YAML_MAPPING || !body->count || lexer_starts_with(body->keys[0], "if"))
        return 0;
    TRY(yaml_check_keys(body, keys, error));
    action->instructions = yaml_get(body, "do");
    TRY(read_variables(source, yaml_get(body, "parameters"), PARAMETER, &action->parameters,
                       error));
    if (action->parameters.size > PROGRAM_MAX_PARAMETERS)
        return yaml_fail(action->name, error, "the parameters take %u bytes, and the limit is %d",
                         action->parameters.size, PROGRAM_MAX_PARAMETERS);
    return 0;
}

static int read_actions(struct source *source, struct table_source *table, struct epc_error *error)
{
    const struct yaml_node *actions = yaml_get(table->body, "actions");

    TRY(check_names(actions, error));
    for (size_t i = 0; actions && i < actions->count; i++) {
        struct action_source *action =
            ARENA_APPEND(&source->arena, table->actions, table->n_actions);

        action->name = actions->keys[i];
        TRY(read_action(source, actions->values[i], action, error));
    }
    return 0;
}

static int refuse_keys(const struct yaml_node *body, const char *const *keys, const char *why,
                       struct epc_error *error)
{
    for (size_t i = 0; i < body->count; i++) {
        for (const char *const *key = keys; *key; key++) {
            if (!strcmp(body->keys[i]->text, *key))
                return yaml_fail(body->keys[i], error, "'%s' does not belong in a table %s", *key,
                                 why);
        }
    }
    return 0;
}

/* Refuses what would have no effect in this kind of table. */
static int check_table_kind(const struct table_source *table, struct epc_error *error)
{
    static const char *const for_keys[] = {"size", "learns", "counts", NULL};
    static const char *const for_entries[] = {"entries", "miss",   "lookup",
                                              "choices", "spread", NULL};
    static const char *const for_every_frame[] = {"do", NULL};
    const struct yaml_node *body = table->body;

    if (!yaml_count_items(yaml_get(body, "keys"))) {
        TRY(refuse_keys(body, for_keys, "without 'keys'", error));
        return refuse_keys(body, for_entries, "without 'keys'", error);
    }
    if (table->learns)
        return refuse_keys(body, for_entries, "that learns", error);
    if ((table->choices > 1) != (yaml_count_items(yaml_get(body, "spread")) > 0))
        return yaml_fail(table->name, error, "'spread' and 'choices' above 1 need each other");
    return refuse_keys(body, for_every_frame, "with entries; use 'miss'", error);
}

static int read_table(struct source *source, struct table_source *table, struct epc_error *error)
{
    static const char *const keys[] = {"phase",   "when",    "keys",   "lookup", "size",
                                       "actions", "entries", "miss",   "do",     "choices",
                                       "spread",  "learns",  "counts", NULL};
    static const char *const phases[] = {"ingress", "user", "forward", "egress", NULL};
    static const char *const lookups[] = {"exact", "masked", NULL};
    const struct yaml_node *body = table->body;
    unsigned phase = PB__PHASE__PHASE_USER;
    unsigned lookup = PB__LOOKUP__LOOKUP_EXACT;

    TRY(yaml_check_keys(body, keys, error));
    TRY(yaml_to_choice(yaml_get(body, "phase"), "phase", phases, &phase, error));
    TRY(yaml_to_choice(yaml_get(body, "lookup"), "lookup", lookups, &lookup, error));
    table->phase = phase;
    table->lookup = lookup;
    table->size = MAX(DEFAULT_TABLE_SIZE, yaml_count_items(yaml_get(body, "entries")));
    TRY(yaml_to_number(yaml_get(body, "size"), 1, PROGRAM_MAX_TABLE_SIZE, &table->size, error));
    TRY(yaml_to_number(yaml_get(body, "choices"), 1, PROGRAM_MAX_CHOICES, &table->choices, error));
    TRY(yaml_to_bool(yaml_get(body, "learns"), &table->learns, error));
    TRY(check_table_kind(table, error));
    return read_actions(source, table, error);
}

static int check_audience(const struct yaml_node *audience, struct epc_error *error)
{
    static const char *const groups[] = {"switches", "hosts", "both", NULL};
    unsigned group;

    if (audience && audience->kind != YAML_LIST) {
        if (yaml_to_choice(audience, "group", groups, &group, error))
            return epc_fail(error, -EINVAL, "%s (nodes go in a list, as in [s1])",
                            error ? error->message : "");
        return 0;
    }
    for (size_t i = 0; i < yaml_count_items(audience); i++)
        TRY(yaml_expect(yaml_item(audience, i), YAML_SCALAR, error));
    return 0;
}

static int read_source(struct source *source, struct epc_error *error)
{
    static const char *const keys[] = {"for", "headers", "metadata", "define", "tables", NULL};
    const struct yaml_node *root = yaml_root(source->tree);
    const struct yaml_node *headers = yaml_get(root, "headers");
    const struct yaml_node *tables = yaml_get(root, "tables");

    TRY(yaml_check_keys(root, keys, error));
    if (!root->count)
        return yaml_fail(root, error, "the file is empty; expected 'headers' or 'tables'");
    TRY(check_audience(yaml_get(root, "for"), error));
    TRY(check_names(headers, error));
    for (size_t i = 0; headers && i < headers->count; i++) {
        struct header_source *header =
            ARENA_APPEND(&source->arena, source->headers, source->n_headers);

        *header = (struct header_source){.name = headers->keys[i], .body = headers->values[i]};
        TRY(read_header(source, header, error));
    }
    TRY(read_variables(source, yaml_get(root, "metadata"), METADATA, &source->metadata, error));
    source->definitions = yaml_get(root, "define");
    TRY(check_names(source->definitions, error));
    TRY(check_names(tables, error));
    for (size_t i = 0; tables && i < tables->count; i++) {
        struct table_source *table = ARENA_APPEND(&source->arena, source->tables, source->n_tables);

        *table = (struct table_source){.name = tables->keys[i], .body = tables->values[i]};
        TRY(read_table(source, table, error));
    }
    return 0;
}

int source_parse(const char *name, const char *text, size_t size, struct source **source,
                 struct epc_error *error)
{
    if (size > SOURCE_MAX_SIZE)
        return epc_fail(error, -EFBIG, "%s: larger than the limit of %u bytes", name,
                        SOURCE_MAX_SIZE);

    struct epc_error unread;
    struct source *made = xcalloc(1, sizeof *made);

    error = error ? error : &unread;

    int status = yaml_parse(name, text, size, &made->tree, error);
    if (!status)
        status = read_source(made, error);
    if (status)
        source_destroy(made);
    else
        *source = made;
    return status;
}

void source_destroy(struct source *source)
{
    if (!source)
        return;
    arena_destroy(&source->arena);
    yaml_destroy(source->tree);
    free(source);
}

const char *source_name(const struct source *source)
{
    return yaml_root(source->tree)->file;
}

bool source_is_for(const struct source *source, bool is_host, const char *node_name)
{
    const struct yaml_node *audience = yaml_get(yaml_root(source->tree), "for");

    for (size_t i = 0; i < yaml_count_items(audience); i++) {
        const char *word = yaml_item(audience, i)->text;

        if (!strcmp(word, "both") || !strcmp(word, is_host ? "hosts" : "switches") ||
            (node_name && !strcmp(word, node_name)))
            return true;
    }
    return !audience && !is_host;
}

const char *source_audience(const struct source *source, size_t index)
{
    const struct yaml_node *audience = yaml_get(yaml_root(source->tree), "for");

    return index < yaml_count_items(audience) ? yaml_item(audience, index)->text : NULL;
}

bool source_has_phase(const struct source *source, Pb__Phase phase)
{
    for (size_t i = 0; i < source->n_tables; i++) {
        if (source->tables[i].phase == phase)
            return true;
    }
    return false;
}
