/* Compiles every file's tables, in the order in which they run. */
#include <string.h>

#include "pipeline/compiler/entry_file.h"
#include "pipeline/compiler/instruction.h"
#include "pipeline/table/table.h"

/* The keys or the spread of a table, as they are collected. */
struct key_list {
    Pb__Key ***keys;
    size_t *count;
};

static int check_key_name(const struct yaml_node *name, struct key_list list,
                          struct epc_error *error)
{
    if (strlen(name->text) > SOURCE_MAX_NAME || name->text[strcspn(name->text, "\t\r\n")])
        return yaml_fail(name, error, "give this key a short name, as in {NAME: EXPRESSION}");
    if (!strcmp(name->text, "do") || !strcmp(name->text, "priority"))
        return yaml_fail(name, error,
                         "'%s' means something else in an entry; give the key "
                         "another name, as in {NAME: EXPRESSION}",
                         name->text);
    for (size_t i = 0; i < *list.count; i++) {
        if (!strcmp((*list.keys)[i]->name, name->text))
            return yaml_fail(name, error, "key '%s' is given twice", name->text);
    }
    return 0;
}

static int add_key(const struct scope *scope, const struct yaml_node *name,
                   const struct yaml_node *node, struct key_list list)
{
    struct build *build = scope->build;
    struct expression value;

    TRY(infix_compile(scope, node, PROGRAM_MAX_WIDE_BITS, &value));
    if (name != node)
        TRY(source_check_name(name, build->error));
    TRY(check_key_name(name, list, build->error));

    Pb__Key *key = ARENA_MESSAGE(&build->arena, key);
    key->name = (char *)name->text;
    key->bits = expression_bits(&value);
    key->format = value.terms[value.n_terms - 1].format;
    key->value = expression_emit(build, &value);
    *ARENA_APPEND(&build->arena, *list.keys, *list.count) = key;
    if (program_key_size(*list.keys, *list.count) > PROGRAM_MAX_KEY)
        return yaml_fail(name, build->error, "the keys take more than %d bytes", PROGRAM_MAX_KEY);
    return 0;
}

/* Each item is an expression that is its own name, or NAME: EXPRESSION. */
static int add_keys(const struct scope *scope, const struct yaml_node *node, struct key_list list)
{
    for (size_t i = 0; i < yaml_count_items(node); i++) {
        const struct yaml_node *item = yaml_item(node, i);

        if (item->kind != YAML_MAPPING || !item->count)
            TRY(add_key(scope, item, item, list));
        for (size_t j = 0; j < item->count; j++)
            TRY(add_key(scope, item->keys[j], item->values[j], list));
    }
    return 0;
}

static int add_action(const struct scope *outer, const char *name,
                      const struct action_source *declared, Pb__Table *table)
{
    struct arena *arena = &outer->build->arena;
    Pb__Action *action = ARENA_MESSAGE(arena, action);
    struct scope scope = *outer;

    if (table->n_actions == PROGRAM_MAX_ACTIONS)
        return yaml_fail(declared->name, scope.build->error, "a table has at most %d actions",
                         PROGRAM_MAX_ACTIONS);
    action->name = (char *)name;
    for (size_t i = 0; i < declared->parameters.count; i++) {
        const struct variable *variable = &declared->parameters.items[i];
        Pb__Parameter *parameter = ARENA_MESSAGE(arena, parameter);

        parameter->name = (char *)variable->name->text;
        parameter->bits = variable->bits;
        parameter->format = variable->format;
        *ARENA_APPEND(arena, action->parameters, action->n_parameters) = parameter;
    }
    *ARENA_APPEND(arena, table->actions, table->n_actions) = action;
    scope.parameters = &declared->parameters;
    return instructions_compile(&scope, declared->instructions, action);
}

/* Whether a miss calls an action, rather than listing instructions. */
static bool is_call(const struct table_source *declared, const struct yaml_node *miss)
{
    const char *word = miss->kind == YAML_MAPPING && miss->count ? miss->keys[0]->text : miss->text;

    if (yaml_get(yaml_get(declared->body, "actions"), word))
        return true;
    return declared->n_actions && source_is_name(word) && !instruction_is_verb(word);
}

static int add_miss(const struct scope *scope, const struct table_source *declared,
                    Pb__Table *table)
{
    const struct yaml_node *miss = yaml_get(declared->body, "miss");

    if (!miss)
        miss = yaml_get(declared->body, "do");
    if (!yaml_count_items(miss))
        return 0;
    if (is_call(declared, miss))
        return entry_read_call(table, miss, &scope->build->arena, &table->miss,
                               scope->build->error);
    table->miss = ARENA_MESSAGE(&scope->build->arena, choice);
    table->miss->action = table->n_actions;
    /* No action of the file's can have this name. */
    return add_action(scope, "(miss)", &(struct action_source){.name = miss, .instructions = miss},
                      table);
}

static int emit_optional(const struct scope *scope, const struct yaml_node *node,
                         Pb__Expression **message)
{
    struct expression value;

    if (!node)
        return 0;
    TRY(infix_compile(scope, node, PROGRAM_MAX_VALUE_BITS, &value));
    *message = expression_emit(scope->build, &value);
    return 0;
}

/* The constants that entries may use: the file's own, which come first, and the built-in ones. */
static void add_names(const struct scope *scope, Pb__Table *table)
{
    struct build *build = scope->build;

    for (size_t i = build->n_symbols; i-- > 0;) {
        const struct symbol *symbol = &build->symbols[i];

        if (!symbol->value || !expression_lone(symbol->value, PB__OP__OP_CONSTANT))
            continue;

        Pb__Name *name = ARENA_MESSAGE(&build->arena, name);
        name->name = (char *)symbol->name->text;
        name->value = symbol->value->terms[0].value;
        *ARENA_APPEND(&build->arena, table->names, table->n_names) = name;
    }
}

static int add_entries(struct build *build, const Pb__Table *table, const struct yaml_node *node)
{
    Pb__Program *program = build->program;
    struct entry_list list;
    struct table trial; /* Finds the entry that repeats another or does not fit. */
    int status = 0;

    TRY(entry_list_read(table, node, true, &list, build->error));
    table_init(&trial, table, 0);
    for (size_t i = 0; i < list.count && !status; i++) {
        status = table_add_message(&trial, list.entries[i], NULL, build->error);
        if (status)
            yaml_locate(yaml_item(node, i), 0, build->error);
        *ARENA_APPEND(&build->arena, program->entries, program->n_entries) =
            arena_adopt(&build->arena, list.entries[i]);
        list.entries[i] = NULL;
    }
    table_destroy(&trial);
    entry_list_destroy(&list);
    return status;
}

static int add_table(const struct scope *scope, const struct table_source *declared)
{
    struct build *build = scope->build;
    const struct yaml_node *body = declared->body;
    Pb__Table *table = ARENA_MESSAGE(&build->arena, table);

    *ARENA_APPEND(&build->arena, build->program->tables, build->program->n_tables) = table;
    table->name = (char *)declared->name->text;
    table->owner = (char *)source_name(scope->source);
    table->phase = declared->phase;
    table->lookup = declared->lookup;
    table->max_choices = declared->choices;
    table->learns = declared->learns;
    TRY(emit_optional(scope, yaml_get(body, "when"), &table->when));
    TRY(emit_optional(scope, yaml_get(body, "counts"), &table->counted_length));
    TRY(add_keys(scope, yaml_get(body, "keys"), (struct key_list){&table->keys, &table->n_keys}));
    TRY(add_keys(scope, yaml_get(body, "spread"),
                 (struct key_list){&table->spread, &table->n_spread}));
    table->size = table->n_keys ? declared->size : 0;
    for (size_t i = 0; i < declared->n_actions; i++)
        TRY(add_action(scope, declared->actions[i].name->text, &declared->actions[i], table));
    if (table->n_actions)
        add_names(scope, table);
    TRY(add_miss(scope, declared, table));
    return add_entries(build, table, yaml_get(body, "entries"));
}

static int check_table_names(struct build *build)
{
    const struct yaml_node *names[PROGRAM_MAX_TABLES];
    size_t count = 0;

    for (size_t i = 0; i < build->n_sources; i++) {
        for (size_t j = 0; j < build->sources[i]->n_tables; j++) {
            const struct yaml_node *name = build->sources[i]->tables[j].name;

            for (size_t k = 0; k < count; k++) {
                if (!strcmp(names[k]->text, name->text))
                    return build_fail_clash(build, "table", names[k], name);
            }
            if (count == PROGRAM_MAX_TABLES)
                return yaml_fail(name, build->error, "more than %d tables in all files",
                                 PROGRAM_MAX_TABLES);
            names[count++] = name;
        }
    }
    return 0;
}

int build_tables(struct build *build)
{
    TRY(check_table_names(build));
    for (Pb__Phase phase = PB__PHASE__PHASE_INGRESS; phase <= PB__PHASE__PHASE_EGRESS; phase++) {
        for (size_t i = 0; i < build->n_sources; i++) {
            const struct scope scope = {.build = build, .source = build->sources[i]};

            for (size_t j = 0; j < scope.source->n_tables; j++) {
                if (scope.source->tables[j].phase == phase)
                    TRY(add_table(&scope, &scope.source->tables[j]));
            }
        }
    }
    return 0;
}
