#include "pipeline/compiler/first_entries.h"

#include <string.h>

#include "pipeline/compiler/entry.h"
#include "pipeline/table/table.h"

static int locate(const struct scope *scope, const struct yaml_node *node, int status)
{
    if (status)
        yaml_locate(node, 0, scope->build->error);
    return status;
}

static int read_value(const struct scope *scope, const struct yaml_node *mapping, size_t index,
                      struct epc_value *value)
{
    value->name = mapping->keys[index]->text;
    return operand_value_text(scope, mapping->values[index], &value->text);
}

static int read_arguments(const struct scope *scope, const struct yaml_node *mapping,
                          struct epc_action *action)
{
    TRY(yaml_expect(mapping, YAML_MAPPING, scope->build->error));

    struct epc_value *values = arena_array(&scope->build->arena, mapping->count, sizeof *values);
    for (size_t i = 0; i < mapping->count; i++)
        TRY(read_value(scope, mapping, i, &values[i]));
    action->parameters = values;
    action->n_parameters = mapping->count;
    return 0;
}

/* ACTION, or {ACTION: {PARAMETER: VALUE}, weight: N}. */
static int read_call(const struct scope *scope, const struct yaml_node *node,
                     struct epc_action *action)
{
    struct epc_error *error = scope->build->error;
    const struct yaml_node *weight = node->count > 1 ? yaml_get(node, "weight") : NULL;

    if (node->kind == YAML_SCALAR) {
        action->name = node->text;
        return 0;
    }
    if (node->kind != YAML_MAPPING || node->count != (weight ? 2 : 1))
        return yaml_fail(node, error, "expected ACTION or {ACTION: {PARAMETER: VALUE}}");
    TRY(yaml_to_number(weight, 1, UINT32_MAX, &action->weight, error));

    size_t index = weight && !strcmp(node->keys[0]->text, "weight");
    action->name = node->keys[index]->text;
    return read_arguments(scope, node->values[index], action);
}

int first_entries_compile_miss(const struct scope *scope, Pb__Table *table,
                               const struct yaml_node *node)
{
    struct build *build = scope->build;
    uint8_t *buffer = arena_array(&build->arena, PROGRAM_MAX_PARAMETERS, 1);
    struct epc_action action = {0};

    TRY(read_call(scope, node, &action));
    table->miss = ARENA_MESSAGE(&build->arena, choice);
    return locate(scope, node,
                  entry_compile_choice(table, &action, table->miss, buffer, build->error));
}

static int read_entry(const struct scope *scope, const struct yaml_node *node,
                      struct epc_entry *entry)
{
    struct build *build = scope->build;
    const struct yaml_node *calls = yaml_get(node, "do");
    struct epc_value *match = arena_array(&build->arena, node->count, sizeof *match);

    for (size_t i = 0; i < node->count; i++) {
        if (strcmp(node->keys[i]->text, "do") != 0 && strcmp(node->keys[i]->text, "priority") != 0)
            TRY(read_value(scope, node, i, &match[entry->n_match++]));
    }
    entry->match = match;
    TRY(yaml_to_number(yaml_get(node, "priority"), 0, UINT32_MAX, &entry->priority, build->error));
    entry->n_actions = yaml_count_items(calls);
    if (!entry->n_actions)
        return yaml_fail(node, build->error, "an entry needs 'do' and an action");

    struct epc_action *actions = arena_array(&build->arena, entry->n_actions, sizeof *actions);
    for (size_t i = 0; i < entry->n_actions; i++)
        TRY(read_call(scope, yaml_item(calls, i), &actions[i]));
    entry->actions = actions;
    return 0;
}

/* 'trial' holds the entries so far, to find the one that repeats another or does not fit. */
static int add_entry(const struct scope *scope, struct table *trial, const struct yaml_node *node)
{
    struct build *build = scope->build;
    const char *known[PROGRAM_MAX_KEY + 3] = {"do", "priority"};
    struct epc_entry entry = {0};
    Pb__Entry *message;

    for (size_t i = 0; i < trial->model->n_keys; i++)
        known[2 + i] = trial->model->keys[i]->name;
    TRY(yaml_check_keys(node, known, build->error));
    TRY(read_entry(scope, node, &entry));
    TRY(locate(scope, node, entry_compile(trial->model, &entry, &message, build->error)));
    *ARENA_APPEND(&build->arena, build->program->entries, build->program->n_entries) =
        arena_adopt(&build->arena, message);
    return locate(scope, node, table_add_message(trial, message, NULL, build->error));
}

int first_entries_compile(const struct scope *scope, const Pb__Table *table,
                          const struct yaml_node *node)
{
    struct table trial;
    int status = 0;

    table_init(&trial, table, 0);
    for (size_t i = 0; i < yaml_count_items(node) && !status; i++)
        status = add_entry(scope, &trial, yaml_item(node, i));
    table_destroy(&trial);
    return status;
}
