/* The records of entries. A key is "entry", the table, the entry's identity and the scope, each
 * followed by a tab. The value is the entry as a line, or empty for one that was deleted. Being
 * text, they do not depend on how any release lays out a table. */
#include <stdlib.h>
#include <string.h>

#include "controller/controller.h"
#include "controller/entries.h"
#include "controller/migration.h"
#include "controller/store/state.h"
#include "lib/log.h"
#include "pipeline/compiler/entry_line.h"
#include "pipeline/try.h"

#define ENTRIES "entry\t"

static char *prefix_for(const Pb__Table *model, const Pb__Entry *entry)
{
    if (!entry)
        return xasprintf(ENTRIES "%s\t", model->name);

    Pb__Entry identity = PB__ENTRY__INIT;
    identity.key = entry->key;
    identity.mask = entry->mask;
    identity.priority = entry->priority;

    /* The one entry of a table with no keys would have an empty line. */
    char *line =
        model->n_keys || entry->priority ? entry_to_line(model, &identity) : xstrdup("priority=0");
    char *prefix = xasprintf(ENTRIES "%s\t%s\t", model->name, line);
    free(line);
    return prefix;
}

void state_forget_entries(struct state *state, const Pb__Table *model, const Pb__Entry *identity)
{
    char *prefix = prefix_for(model, identity);

    store_change_remove(&state->change, prefix);
    free(prefix);
}

/* Nobody keeps the time for an entry while the controller is away. */
static const struct table_entry *lasting(const struct table_entry *entry)
{
    return entry && !entry->idle_timeout_ms && !entry->hard_timeout_ms ? entry : NULL;
}

/* With 'may_have_record' false, one that equals its base needs no step. */
static void note(struct state *state, const struct kept_table *kept, const struct table *base,
                 const Pb__Entry *identity, bool may_have_record)
{
    const Pb__Table *model = kept->table->model;
    const struct table_entry *now = lasting(table_find(kept->table, identity));
    const struct table_entry *based = lasting(table_find(base, identity));
    bool is_same = now && based ? table_entry_same_choices(now, based) : now == based;

    if (is_same && !may_have_record)
        return;

    char *prefix = prefix_for(model, identity);
    char *key = xasprintf("%s%s %s\t", prefix, kept->scope.is_host ? "host" : "switch",
                          kept->scope.name ? kept->scope.name : "");
    if (is_same) {
        store_change_remove(&state->change, key);
    } else {
        Pb__Entry *message = now ? table_entry_to_message(kept->table, now) : NULL;
        char *line = message ? entry_to_line(model, message) : NULL;

        store_change_put(&state->change, key, line, line ? strlen(line) : 0);
        free(line);
        free(message);
    }
    free(key);
    free(prefix);
}

static void note_differences(struct state *state, const struct kept_table *kept,
                             const struct table *base)
{
    const struct table *sides[] = {kept->table, base};

    for (size_t side = 0; side < ARRAY_SIZE(sides); side++) {
        for (const struct table_entry *entry = NULL; (entry = table_next(sides[side], entry));) {
            if (side && table_find_same(kept->table, entry))
                continue;

            Pb__Entry *identity = table_entry_to_message(sides[side], entry);
            note(state, kept, base, identity, false);
            free(identity);
        }
    }
}

static void fill_as_in_file(struct table *table, const struct pipeline *pipeline,
                            const struct table *model)
{
    table_init(table, model->model, model->index);
    table_load(table, pipeline->program->model, NULL);
}

static bool starts_filled(const struct pipeline *pipeline, const struct table *table)
{
    struct table initial;

    fill_as_in_file(&initial, pipeline, table);

    bool is_filled = initial.count;
    table_destroy(&initial);
    return is_filled;
}

static const struct table *table_of_new_nodes(const struct kept_table *kept)
{
    return kept->scope.name ? pipeline_find_table(kept->for_new_nodes, kept->table->model->name)
                            : NULL;
}

bool kept_table_follows(const struct kept_table *kept)
{
    const struct table *table = table_of_new_nodes(kept);

    if (!table || !pipeline_same_table(table->model, kept->table->model))
        return false;
    return kept->pipeline->program->digest == kept->for_new_nodes->program->digest ||
           (!starts_filled(kept->pipeline, kept->table) &&
            !starts_filled(kept->for_new_nodes, table));
}

struct base {
    const struct table *table;
    struct table initial;
    struct migration *migration;
};

/* It is what intent_make_pipeline() would give the node. */
static void find_base(const struct kept_table *kept, struct base *base)
{
    *base = (struct base){.table = &base->initial};
    fill_as_in_file(&base->initial, kept->pipeline, kept->table);
    if (kept_table_follows(kept))
        base->table = table_of_new_nodes(kept);
    else if (table_of_new_nodes(kept) &&
             !migration_create(kept->for_new_nodes, kept->pipeline->program, &base->migration,
                               NULL))
        base->table = &base->migration->pipeline->tables[kept->table->index];
}

static void base_destroy(struct base *base)
{
    table_destroy(&base->initial);
    migration_destroy(base->migration);
}

void state_note_table(struct state *state, const struct kept_table *kept)
{
    struct base base;

    find_base(kept, &base);
    note_differences(state, kept, base.table);
    base_destroy(&base);
}

void state_note_entries(struct state *state, const struct kept_table *kept,
                        Pb__Entry *const *identities, size_t count)
{
    struct base base;

    find_base(kept, &base);
    for (size_t i = 0; i < count; i++)
        note(state, kept, base.table, identities[i], true);
    base_destroy(&base);
}

/* Adds the tables of 'one' whose records would mean something else in 'other'. An app's table also
 * holds the app's entries, which must not become records. */
static void list_changed(struct strings *names, const struct files *files,
                         const struct pipeline *one, const struct pipeline *other)
{
    for (const struct table *table = one->tables; table < one->tables + one->n_tables; table++) {
        const struct table *twin = pipeline_find_table(other, table->model->name);

        if (table->model->learns || files_app_of(files, table->model->owner) ||
            strings_contain(names, table->model->name))
            continue;
        if (!twin || !pipeline_same_table(table->model, twin->model) || starts_filled(one, table))
            strings_add(names, xstrdup(table->model->name));
    }
}

void state_note_pipelines(struct state *state, const struct files *files,
                          const struct kept_pipeline *pipelines, size_t count)
{
    struct strings changed = {0};

    for (size_t i = 0; i < count; i++) {
        if (pipelines[i].before) {
            list_changed(&changed, files, pipelines[i].before, pipelines[i].after);
            list_changed(&changed, files, pipelines[i].after, pipelines[i].before);
        }
    }
    for (size_t k = 0; k < changed.count; k++) {
        state_forget_entries(state, &(Pb__Table){.name = changed.list[k]}, NULL);
        for (const struct kept_pipeline *each = pipelines; each < pipelines + count; each++) {
            struct kept_table kept = {each->scope, each->after,
                                      pipeline_find_table(each->after, changed.list[k]),
                                      pipelines[each->scope.is_host].after};

            if (kept.table)
                state_note_table(state, &kept);
        }
    }
    strings_destroy(&changed);
}

/* Named nodes start from what new nodes have, and a full table has room only after the deletions.
 * So the records are read four times. */
struct pass {
    struct intent *intent;
    bool takes_named;
    bool takes_puts;
    size_t n_left_out;
    struct epc_error example;
};

static int apply_line(struct table *table, const char *line, bool is_put, struct epc_error *error)
{
    Pb__Entry *message;
    struct table_entry *replaced = NULL;
    int status = 0;

    TRY(entry_from_line(table->model, line, strlen(line), &message, NULL, error));
    if (is_put)
        status = entries_put(NULL, table, message, &replaced, error);
    else
        replaced = entries_remove(NULL, table, message);
    free(replaced);
    free(message);
    return status;
}

static int apply_record(struct pass *pass, char *key, const char *value, struct epc_error *error)
{
    const char *table_name = strsep(&key, "\t");
    const char *identity = strsep(&key, "\t");
    const char *kind = strsep(&key, " ");
    const char *name = strsep(&key, "\t");
    struct pipeline *pipeline;

    if (!name)
        return epc_fail(error, -EBADMSG, "a record is damaged");
    if (pass->takes_named != (*name != '\0'))
        return 0;
    TRY(intent_expect(pass->intent, !strcmp(kind, "host"), name, &pipeline, error));

    struct table *table = pipeline_find_table(pipeline, table_name);
    if (!table)
        return epc_fail(error, -ENOENT, "there is no table '%s'", table_name);
    return apply_line(table, *value ? value : identity, *value, error);
}

static int restore_record(void *context, const char *key, const char *value, size_t size,
                          struct epc_error *error UNUSED)
{
    struct pass *pass = context;

    if (pass->takes_puts != (size > 0))
        return 0;

    char *fields = xstrdup(key + strlen(ENTRIES));
    pass->n_left_out += apply_record(pass, fields, value, &pass->example) != 0;
    free(fields);
    return 0;
}

int state_restore_entries(struct controller *controller, struct epc_error *error)
{
    struct pass pass = {.intent = &controller->intent};

    for (unsigned i = 0; i < 4; i++) {
        pass.takes_named = i / 2;
        pass.takes_puts = i % 2;
        TRY(store_read(controller->state.store, ENTRIES, restore_record, &pass, error));
    }
    if (pass.n_left_out)
        log_warning("%zu stored entries are kept, but not in force: %s", pass.n_left_out,
                    pass.example.message);
    return 0;
}
