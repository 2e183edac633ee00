#include "pipeline/compiler/source.h"

#include <stdlib.h>
#include <string.h>

#include "pipeline/compiler/lexer.h"
#include "pipeline/try.h"

bool source_is_name(const char *text)
{
    return *text && !text[lexer_name_length(text)];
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

int source_check_names(const struct yaml_node *mapping, struct epc_error *error)
{
    TRY(yaml_expect(mapping, YAML_MAPPING, error));
    if (mapping && mapping->count > SOURCE_MAX_ITEMS)
        return yaml_fail(mapping, error, "more than %d names in one place", SOURCE_MAX_ITEMS);
    for (size_t i = 0; mapping && i < mapping->count; i++)
        TRY(source_check_name(mapping->keys[i], error));
    return 0;
}

static int check_definitions(const struct header_source *header, struct epc_error *error)
{
    const struct yaml_node *defined = yaml_get(header->body, "define");

    TRY(source_check_names(defined, error));
    for (size_t i = 0; defined && i < defined->count; i++) {
        if (variables_find(&header->fields, defined->keys[i]->text))
            return yaml_fail(defined->keys[i], error, "'%s' is already a field",
                             defined->keys[i]->text);
    }
    return 0;
}

static int read_header(struct source *source, struct header_source *header, struct epc_error *error)
{
    static const char *const keys[] = {
        "after",  "inside",       "within", "repeat",   "fields",        "define",
        "length", "max_length",   "valid",  "extent",   "advance",       "encloses",
        "next",   "next_when",    "sets",   "checksum", "pseudo_header", "link",
        "last",   "payload_type", NULL};
    const struct yaml_node *body = header->body;
    size_t n_extending =
        !!yaml_get(body, "after") + !!yaml_get(body, "inside") + !!yaml_get(body, "repeat");

    if (!strcmp(header->name->text, "inner") || !strcmp(header->name->text, "frame"))
        return yaml_fail(header->name, error, "'%s' is a word of the language", header->name->text);
    TRY(yaml_check_keys(body, keys, error));
    TRY(variables_read(&source->arena, yaml_get(body, "fields"), VARIABLE_FIELD, &header->fields,
                       error));
    if (!header->fields.count && (!n_extending || body->count > n_extending))
        return yaml_fail(header->name, error, "header '%s' needs 'fields'", header->name->text);
    if (header->fields.size > PROGRAM_PARSE_DEPTH)
        return yaml_fail(header->name, error, "a header has at most %d bytes", PROGRAM_PARSE_DEPTH);
    header->repeat = 1;
    header->max_length = PROGRAM_PARSE_DEPTH;
    TRY(yaml_to_number(yaml_get(body, "repeat"), 1, SOURCE_MAX_REPEAT, &header->repeat, error));
    TRY(yaml_to_number(yaml_get(body, "max_length"), header->fields.size, PROGRAM_PARSE_DEPTH,
                       &header->max_length, error));
    TRY(check_definitions(header, error));
    return source_check_names(yaml_get(body, "next"), error);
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
    TRY(variables_read(&source->arena, yaml_get(body, "parameters"), VARIABLE_PARAMETER,
                       &action->parameters, error));
    if (action->parameters.size > PROGRAM_MAX_PARAMETERS)
        return yaml_fail(action->name, error, "the parameters take %u bytes, and the limit is %d",
                         action->parameters.size, PROGRAM_MAX_PARAMETERS);
    return 0;
}

static int read_actions(struct source *source, struct table_source *table, struct epc_error *error)
{
    const struct yaml_node *actions = yaml_get(table->body, "actions");

    TRY(source_check_names(actions, error));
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
    static const char *const for_entries[] = {"entries", "miss",   "lookup",   "choices",
                                              "spread",  "groups", "operands", "operation",
                                              "tiers",   NULL};
    static const char *const for_every_frame[] = {"do", NULL};
    const struct yaml_node *body = table->body;

    if (!table->operands.count != !yaml_get(body, "operation"))
        return yaml_fail(table->name, error, "'operands' and 'operation' need each other");
    if (!yaml_count_items(yaml_get(body, "keys")) && !table->operands.count) {
        TRY(refuse_keys(body, for_keys, "without 'keys'", error));
        return refuse_keys(body, for_entries, "without 'keys'", error);
    }
    if (table->learns)
        return refuse_keys(body, for_entries, "that learns", error);
    return refuse_keys(body, for_every_frame, "with entries; use 'miss'", error);
}

static int read_table(struct source *source, struct table_source *table, struct epc_error *error)
{
    static const char *const keys[] = {
        "phase",    "when",      "keys",    "lookup",  "size",   "actions", "entries",
        "miss",     "do",        "choices", "spread",  "learns", "counts",  "groups",
        "operands", "operation", "by_goto", "fir_len", "tiers",  "standby", NULL};
    static const char *const phases[] = {"ingress", "user", "forward", "egress", NULL};
    const struct yaml_node *body = table->body;
    unsigned phase = PB__PHASE__PHASE_USER;

    TRY(yaml_check_keys(body, keys, error));
    TRY(yaml_to_choice(yaml_get(body, "phase"), "phase", phases, &phase, error));
    table->phase = phase;
    TRY(variables_read(&source->arena, yaml_get(body, "operands"), VARIABLE_PARAMETER,
                       &table->operands, error));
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
    static const char *const keys[] = {"for",      "headers", "metadata", "define",     "registers",
                                       "counters", "meters",  "tables",   "not_behind", NULL};
    const struct yaml_node *root = yaml_root(source->tree);
    const struct yaml_node *headers = yaml_get(root, "headers");
    const struct yaml_node *tables = yaml_get(root, "tables");

    TRY(yaml_check_keys(root, keys, error));
    if (!root->count)
        return yaml_fail(root, error, "the file is empty; expected 'headers' or 'tables'");
    TRY(check_audience(yaml_get(root, "for"), error));
    TRY(source_check_names(headers, error));
    for (size_t i = 0; headers && i < headers->count; i++) {
        struct header_source *header =
            ARENA_APPEND(&source->arena, source->headers, source->n_headers);

        *header = (struct header_source){.name = headers->keys[i], .body = headers->values[i]};
        TRY(read_header(source, header, error));
    }
    TRY(variables_read(&source->arena, yaml_get(root, "metadata"), VARIABLE_METADATA,
                       &source->metadata, error));
    source->definitions = yaml_get(root, "define");
    TRY(source_check_names(source->definitions, error));
    TRY(source_check_names(tables, error));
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

static bool has_insert(const struct yaml_node *node)
{
    bool found = lexer_starts_with(node, "push") || lexer_starts_with(node, "insert");

    for (size_t i = 0; i < node->count && !found; i++)
        found = has_insert(node->values[i]);
    return found;
}

bool source_inserts(const struct source *source)
{
    return source->n_tables && has_insert(yaml_get(yaml_root(source->tree), "tables"));
}

bool source_has_phase(const struct source *source, Pb__Phase phase)
{
    for (size_t i = 0; i < source->n_tables; i++) {
        if (source->tables[i].phase == phase)
            return true;
    }
    return false;
}
