/* Compiles every file's tables, in the order in which they run. */
#include <string.h>

#include <epc/port.h>

#include "pipeline/compiler/entry_file.h"
#include "pipeline/compiler/keys.h"
#include "pipeline/compiler/writer.h"
#include "pipeline/table/cpl/cpl.h"
#include "pipeline/table/table.h"
#include "pipeline/table/tiers/policy.h"
#include "pipeline/tiers/fast.h"

#define DEFAULT_SIZE 1024

/* No name in a file has brackets. */
#define MISS_ACTION "(miss)"

static int add_action(const struct scope *outer, const char *name,
                      const struct action_source *declared, Pb__Table *table, struct jumps *jumps)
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
    scope.parameter_space = PB__SPACE__SPACE_PARAMETER;
    return writer_compile(&scope, declared->instructions, action, jumps);
}

/* Whether a miss calls an action, rather than listing instructions. */
static bool is_call(const struct table_source *declared, const struct yaml_node *miss)
{
    const char *word = miss->kind == YAML_MAPPING && miss->count ? miss->keys[0]->text : miss->text;

    if (yaml_get(yaml_get(declared->body, "actions"), word))
        return true;
    return declared->n_actions && source_is_name(word) && !writer_is_verb(word);
}

static int add_miss(const struct scope *scope, const struct table_source *declared,
                    Pb__Table *table, struct jumps *jumps)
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
    return add_action(scope, MISS_ACTION,
                      &(struct action_source){.name = miss, .instructions = miss}, table, jumps);
}

static int emit_optional(const struct scope *scope, const struct yaml_node *node,
                         Pb__Expression **message)
{
    expr value;

    if (!node)
        return 0;
    TRY(infix_compile(scope, node, PROGRAM_MAX_VALUE_BITS, &value));
    scope->build->at = node;
    *message = ex_emit(scope->build, value);
    return scope->build->status;
}

static bool is_held_back(const struct build *build, const struct source *source)
{
    size_t index = 0;

    while (build->sources[build->n_stock + index] != source)
        index++;
    return index < 64 && build->options->held_back >> index & 1;
}

static int add_when(const struct scope *scope, const struct yaml_node *node, Pb__Table *table)
{
    struct build *build = scope->build;
    expr when = ex_constant(build, 1);

    if (!is_held_back(build, scope->source))
        return emit_optional(scope, node, &table->when);
    TRY(infix_compile(scope, node, PROGRAM_MAX_VALUE_BITS, &when));

    expr in_role = EX(build, PORT_ROLE, EX(build, IN_INDEX, NULL));
    table->when = ex_emit(
        build, EX(build, LOGICAL_AND, when, EX_BY(build, EQUAL, in_role, EPC_PORT_TO_SWITCH)));
    return build->status;
}

/* Reads what the table has room for. The defaults are what its first entries need. */
static int read_capacity(const struct yaml_node *body, Pb__Table *table, struct epc_error *error)
{
    const struct yaml_node *entries = yaml_get(body, "entries");
    bool has_groups = false;
    size_t choices = 0;

    for (size_t i = 0; i < yaml_count_items(entries); i++) {
        const struct yaml_node *group = yaml_get(yaml_item(entries, i), "group");

        choices = MAX(choices, yaml_count_items(yaml_get(yaml_item(entries, i), "do")));
        has_groups |= group && strcmp(group->text, entry_groups[EPC_GROUP_SELECT]) != 0;
    }
    TRY(yaml_to_bool(yaml_get(body, "groups"), &has_groups, error));
    table->has_groups = has_groups;
    table->max_choices = choices > 1 ? MIN(choices, PROGRAM_MAX_CHOICES) : 0;
    table->size = table->n_keys ? MAX(DEFAULT_SIZE, yaml_count_items(entries)) : 0;
    if (table->lookup == PB__LOOKUP__LOOKUP_INDEX)
        table->size = MIN(table->size, UINT64_C(1) << table->keys[0]->bits);
    TRY(yaml_to_number(yaml_get(body, "size"), 1, PROGRAM_MAX_TABLE_SIZE, &table->size, error));
    TRY(yaml_to_number(yaml_get(body, "choices"), 1, PROGRAM_MAX_CHOICES, &table->max_choices,
                       error));
    if (table->n_spread && table->max_choices < 2)
        return yaml_fail(yaml_get(body, "spread"), error, "'spread' needs 'choices' above 1");
    if (table->max_choices > 1 && !table->n_spread && !has_groups)
        return yaml_fail(body, error, "entries with several actions need 'spread' or 'groups'");
    return 0;
}

/* With exact keys, each of their values would pay for a first level of that length. */
static int read_fir_len(const struct yaml_node *node, Pb__Table *table, struct epc_error *error)
{
    if (!node)
        return 0;
    if (table->lookup != PB__LOOKUP__LOOKUP_PREFIX || table->n_keys != 1)
        return yaml_fail(node, error, "'fir_len' needs a 'prefix' table with one key");
    return yaml_to_number(node, 1, MIN(table->keys[0]->bits, CPL_MAX_FIR_LEN), &table->fir_len,
                          error);
}

/* A table server holds the entries, so the table is as large as any unless it says otherwise. */
static int read_tiers(struct build *build, const struct yaml_node *body, Pb__Table *table)
{
    static const char *const keys[] = {"fast", "ram", "policy", "transport", NULL};
    const struct yaml_node *node = yaml_get(body, "tiers");
    struct epc_error *error = build->error;
    unsigned transport = 0;
    unsigned policy = 0;

    if (!node)
        return 0;
    TRY(yaml_check_keys(node, keys, error));
    if (!yaml_get(node, "fast"))
        return yaml_fail(node, error, "'tiers' needs 'fast', as in {fast: 10, ram: 100}");

    Pb__Tiers *tiers = table->tiers = ARENA_MESSAGE(&build->arena, tiers);
    TRY(yaml_to_number(yaml_get(node, "fast"), 1, TIERS_MAX_SIZE, &tiers->fast, error));
    TRY(yaml_to_number(yaml_get(node, "ram"), 0, TIERS_MAX_SIZE, &tiers->ram, error));
    TRY(yaml_to_choice(yaml_get(node, "policy"), "policy", tier_policy_names, &policy, error));
    TRY(yaml_to_choice(yaml_get(node, "transport"), "transport", tiers_transports, &transport,
                       error));
    tiers->policy = (char *)tier_policy_names[policy];
    tiers->transport = transport;
    if (!yaml_get(body, "size"))
        table->size = PROGRAM_MAX_TABLE_SIZE;
    if (tiers_check_table(build->program, build->program->n_tables - 1, error)) {
        yaml_locate(node, 0, error);
        return -EINVAL;
    }
    return 0;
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

static Pb__Table *append_table(struct build *build, const char *name, const struct source *owner,
                               Pb__Phase phase)
{
    Pb__Table *table = ARENA_MESSAGE(&build->arena, table);

    *ARENA_APPEND(&build->arena, build->program->tables, build->program->n_tables) = table;
    if (build->program->n_tables > PROGRAM_MAX_TABLES)
        build_fail_later(build, "more than %d tables in all files", PROGRAM_MAX_TABLES);
    table->name = (char *)name;
    table->owner = (char *)source_name(owner);
    table->phase = phase;
    return table;
}

static int add_table(const struct scope *scope, const struct table_source *declared,
                     struct jumps *jumps)
{
    struct build *build = scope->build;
    const struct yaml_node *body = declared->body;
    bool by_goto = false;
    bool is_standby = false;

    build->at = declared->name;

    Pb__Table *table = append_table(build, declared->name->text, scope->source, declared->phase);
    TRY(yaml_to_bool(yaml_get(body, "by_goto"), &by_goto, build->error));
    table->by_goto = by_goto;
    TRY(yaml_to_bool(yaml_get(body, "standby"), &is_standby, build->error));
    table->is_standby = is_standby;
    table->learns = declared->learns;
    TRY(add_when(scope, yaml_get(body, "when"), table));
    TRY(emit_optional(scope, yaml_get(body, "counts"), &table->counted_length));
    TRY(keys_compile(scope, declared, table));
    TRY(read_capacity(body, table, build->error));
    TRY(read_fir_len(yaml_get(body, "fir_len"), table, build->error));
    for (size_t i = 0; i < declared->n_actions; i++)
        TRY(add_action(scope, declared->actions[i].name->text, &declared->actions[i], table,
                       jumps));
    if (table->n_actions)
        keys_add_constants(scope, table);
    TRY(add_miss(scope, declared, table, jumps));
    TRY(build->status);
    TRY(read_tiers(build, body, table));
    return add_entries(build, table, yaml_get(body, "entries"));
}

/* A jump stays within its file, so that no file can skip another's tables. */
static int land_goto(struct build *build, const struct jump *jump)
{
    const Pb__Program *program = build->program;
    const struct token *name = &jump->table;
    struct spelling spelling = {.name = name->text};

    for (size_t i = jump->from + 1; i < program->n_tables; i++) {
        const Pb__Table *table = program->tables[i];

        if (table->owner != source_name(jump->source) || strcmp(table->name, name->text) != 0)
            continue;
        if (jump->message->entry && table->lookup != PB__LOOKUP__LOOKUP_INDEX)
            return yaml_fail_at(jump->origin, name->offset, build->error,
                                "only a table with 'lookup: index' has entries to go to");
        if (jump->message->entry && table->tiers)
            return yaml_fail_at(jump->origin, name->offset, build->error,
                                "a table with tiers has no entries to go to; give it a key");
        jump->message->table = i;
        return 0;
    }
    for (size_t i = 0; i < jump->source->n_tables; i++) {
        if (!strcmp(jump->source->tables[i].name->text, name->text))
            return yaml_fail_at(jump->origin, name->offset, build->error,
                                "'goto' leads only to a later table of the same phase");
        spelling_offer(&spelling, jump->source->tables[i].name->text);
    }
    return yaml_fail_spelling(jump->origin, name->offset, &spelling, "table of this file",
                              build->error);
}

static void add_copy_table(struct build *build, const struct source *owner, Pb__Phase phase)
{
    static const char *const names[] = {"(ingress copies)", "(user copies)", "(forward copies)",
                                        "(egress copies)"};
    Pb__Table *table = append_table(build, names[phase], owner, phase);
    Pb__Action *action = ARENA_MESSAGE(&build->arena, action);

    table->by_goto = true;
    table->miss = ARENA_MESSAGE(&build->arena, choice);
    *ARENA_APPEND(&build->arena, table->actions, table->n_actions) = action;
    action->name = MISS_ACTION;
    writer_compile_copy(build, action);
}

static int add_phase(struct build *build, Pb__Phase phase)
{
    struct jumps jumps = {0};

    for (size_t i = 0; i < build->n_sources; i++) {
        const struct scope scope = {.build = build, .source = build->sources[i]};

        build->user = scope.source;
        for (size_t j = 0; j < scope.source->n_tables; j++) {
            if (scope.source->tables[j].phase == phase)
                TRY(add_table(&scope, &scope.source->tables[j], &jumps));
        }
    }
    build->user = NULL;

    size_t copies = build->program->n_tables;
    for (size_t i = 0; i < jumps.count; i++) {
        jumps.items[i].message->table = copies;
        if (*jumps.items[i].table.text)
            TRY(land_goto(build, &jumps.items[i]));
        else if (build->program->n_tables == copies)
            add_copy_table(build, jumps.items[i].source, phase);
    }
    return build->status;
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
    for (Pb__Phase phase = PB__PHASE__PHASE_INGRESS; phase <= PB__PHASE__PHASE_EGRESS; phase++)
        TRY(add_phase(build, phase));
    return 0;
}
