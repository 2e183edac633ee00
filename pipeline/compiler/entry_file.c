#include "pipeline/compiler/entry_file.h"

#include <stdlib.h>
#include <string.h>

#include "pipeline/compiler/entry_line.h"
#include "pipeline/try.h"

#define BYTE_ORDER_MARK "\xef\xbb\xbf"
#define NEEDS_ACTION "an entry needs 'do' and an action"

/* The node within 'node' that has this very string as its text, or NULL. */
static const struct yaml_node *find_text(const struct yaml_node *node, const char *text)
{
    const struct yaml_node *found = node->text == text ? node : NULL;

    for (size_t i = 0; i < node->count && !found; i++)
        found = node->keys && node->keys[i]->text == text ? node->keys[i]
                                                          : find_text(node->values[i], text);
    return found;
}

static int blame(const struct yaml_node *node, const char *culprit, struct epc_error *error)
{
    const struct yaml_node *found = find_text(node, culprit);

    yaml_locate(found ? found : node, 0, error);
    return -EINVAL;
}

static int read_value(const struct yaml_node *mapping, size_t index, struct epc_value *value,
                      struct epc_error *error)
{
    value->name = mapping->keys[index]->text;
    value->text = mapping->values[index]->text;
    return yaml_expect(mapping->values[index], YAML_SCALAR, error);
}

static int read_arguments(const struct yaml_node *mapping, struct arena *arena,
                          struct epc_action *action, struct epc_error *error)
{
    TRY(yaml_expect(mapping, YAML_MAPPING, error));

    struct epc_value *values = arena_array(arena, mapping->count, sizeof *values);
    for (size_t i = 0; i < mapping->count; i++)
        TRY(read_value(mapping, i, &values[i], error));
    action->parameters = values;
    action->n_parameters = mapping->count;
    return 0;
}

/* ACTION, or {ACTION: {PARAMETER: VALUE}, weight: N, watch: PORT}. */
static int read_call(const struct yaml_node *node, struct arena *arena, struct epc_action *action,
                     struct epc_error *error)
{
    const struct yaml_node *weight = node->count > 1 ? yaml_get(node, "weight") : NULL;
    const struct yaml_node *watch = node->count > 1 ? yaml_get(node, "watch") : NULL;
    size_t index = 0;

    if (node->kind == YAML_SCALAR) {
        action->name = node->text;
        return 0;
    }
    if (node->kind != YAML_MAPPING || node->count != 1u + !!weight + !!watch)
        return yaml_fail(node, error, "expected ACTION or {ACTION: {PARAMETER: VALUE}}");
    TRY(yaml_to_number(weight, 1, UINT32_MAX, &action->weight, error));
    TRY(yaml_to_number(watch, 1, UINT32_MAX, &action->watch, error));
    while (node->count > 1 && (!strcmp(node->keys[index]->text, "weight") ||
                               !strcmp(node->keys[index]->text, "watch")))
        index++;
    action->name = node->keys[index]->text;
    return read_arguments(node->values[index], arena, action, error);
}

int entry_read_call(const Pb__Table *table, const struct yaml_node *node, struct arena *arena,
                    Pb__Choice **choice, struct epc_error *error)
{
    uint8_t *buffer = arena_array(arena, PROGRAM_MAX_PARAMETERS, 1);
    struct epc_action action = {0};
    const char *culprit;

    TRY(read_call(node, arena, &action, error));
    *choice = ARENA_MESSAGE(arena, choice);
    if (entry_compile_choice(table, &action, *choice, buffer, &culprit, error))
        return blame(node, culprit, error);
    return 0;
}

static int read_calls(const struct yaml_node *calls, struct arena *arena, struct epc_entry *entry,
                      struct epc_error *error)
{
    struct epc_action *actions = arena_array(arena, yaml_count_items(calls), sizeof *actions);

    entry->actions = actions;
    for (; entry->n_actions < yaml_count_items(calls); entry->n_actions++)
        TRY(read_call(yaml_item(calls, entry->n_actions), arena, &actions[entry->n_actions],
                      error));
    return 0;
}

/* 'known' holds the entry's own words, and then the names of the keys. */
static int read_entry(const struct yaml_node *node, const char *const *known, struct arena *arena,
                      struct epc_entry *entry, struct epc_error *error)
{
    struct epc_value *match = arena_array(arena, node->count, sizeof *match);

    entry->match = match;
    TRY(yaml_expect(node, YAML_MAPPING, error));
    for (size_t i = 0; i < node->count; i++) {
        const char *const *word = entry_words;
        struct epc_value value;
        unsigned index;

        TRY(yaml_to_choice(node->keys[i], "key", known, &index, error));
        if (!index) {
            TRY(read_calls(node->values[i], arena, entry, error));
            continue;
        }
        TRY(read_value(node, i, &value, error));
        while (*word && *word != known[index])
            word++;
        if (!*word)
            match[entry->n_match++] = value;
        else if (entry_set_property(entry, *word, value.text, error))
            return blame(node, value.text, error);
    }
    return 0;
}

static void append(struct entry_list *list, Pb__Entry *message, unsigned line)
{
    list->lines = array_grow(list->lines, list->count, sizeof *list->lines);
    list->lines[list->count] = line;
    *ARRAY_APPEND(list->entries, list->count) = message;
}

static int add_entry(const Pb__Table *table, const struct yaml_node *node, const char *const *known,
                     bool needs_actions, struct entry_list *list, struct epc_error *error)
{
    struct arena arena = {0};
    struct epc_entry entry = {0};
    Pb__Entry *message = NULL;
    const char *culprit;
    int status = read_entry(node, known, &arena, &entry, error);

    if (!status && needs_actions && !entry.n_actions)
        status = yaml_fail(node, error, NEEDS_ACTION);
    if (!status && entry_compile_and_blame(table, &entry, &message, &culprit, error))
        status = blame(node, culprit, error);
    if (!status)
        append(list, message, node->line);
    arena_destroy(&arena);
    return status;
}

int entry_list_read(const Pb__Table *table, const struct yaml_node *node, bool needs_actions,
                    struct entry_list *list, struct epc_error *error)
{
    const char **known = NULL;
    size_t n_known = 0;
    int status = 0;

    *list = (struct entry_list){0};
    for (const char *const *word = entry_words; *word; word++)
        *ARRAY_APPEND(known, n_known) = *word;
    for (size_t i = 0; i <= table->n_keys; i++)
        *ARRAY_APPEND(known, n_known) = i < table->n_keys ? table->keys[i]->name : NULL;
    for (size_t i = 0; i < yaml_count_items(node) && !status; i++)
        status = add_entry(table, yaml_item(node, i), known, needs_actions, list, error);
    if (status)
        entry_list_destroy(list);
    free(known);
    return status;
}

/* The lines of a file that are neither blank nor comments. */
struct lines {
    const char *rest;
    const char *end;
    struct yaml_node place; /* Of the line at hand, without its indentation. */
    const char *text;
    size_t length;
};

static bool next_line(struct lines *lines)
{
    while (lines->rest < lines->end) {
        const char *start = lines->rest;
        const char *stop = start;

        while (stop < lines->end && *stop != '\n' && *stop != '\r')
            stop++;
        stop += lines->end - stop > 1 && stop[0] == '\r' && stop[1] == '\n';
        lines->rest = stop < lines->end ? stop + 1 : stop;
        for (lines->text = start; lines->text < lines->rest; lines->text++) {
            if (!*lines->text || !strchr(" \t\r\n", *lines->text))
                break;
        }
        lines->length = lines->rest - lines->text;
        lines->place.line++;
        lines->place.column = lines->text - start + 1;
        if (lines->length && *lines->text != '#')
            return true;
    }
    return false;
}

static int read_lines(const Pb__Table *table, struct lines *lines, bool needs_actions,
                      struct entry_list *list, struct epc_error *error)
{
    do {
        Pb__Entry *message;
        size_t column;

        if (entry_from_line(table, lines->text, lines->length, &message, &column, error)) {
            lines->place.column += column - 1;
            return blame(&lines->place, NULL, error);
        }
        append(list, message, lines->place.line);
        if (needs_actions && !message->n_choices)
            return yaml_fail(&lines->place, error, NEEDS_ACTION);
    } while (next_line(lines));
    return 0;
}

int entry_list_parse(const Pb__Table *table, const char *name, const char *text, size_t size,
                     bool needs_actions, struct entry_list *list, struct epc_error *error)
{
    struct lines lines = {.rest = text, .end = text + size, .place = {.file = name}};
    struct yaml_tree *tree;
    int status;

    *list = (struct entry_list){0};
    if (size > ENTRY_FILE_MAX_SIZE)
        return epc_fail(error, -EFBIG, "%s: larger than the limit of %u bytes", name,
                        ENTRY_FILE_MAX_SIZE);
    if (size >= strlen(BYTE_ORDER_MARK) && !memcmp(text, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)))
        lines.rest += strlen(BYTE_ORDER_MARK);
    if (next_line(&lines) && entry_is_line(lines.text, lines.length)) {
        status = read_lines(table, &lines, needs_actions, list, error);
        if (status)
            entry_list_destroy(list);
        return status;
    }
    TRY(yaml_parse(name, text, size, &tree, error));

    const struct yaml_node *root = yaml_root(tree);
    const struct yaml_node *entries = root->count == 1 ? yaml_get(root, "entries") : NULL;
    status = entry_list_read(table, entries ? entries : root, needs_actions, list, error);
    yaml_destroy(tree);
    return status;
}

void entry_list_destroy(struct entry_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->entries[i]);
    free(list->entries);
    free(list->lines);
    *list = (struct entry_list){0};
}
