#include "controller/migration.h"

#include <stdlib.h>

#include "pipeline/compiler/entry_line.h"

/* The entry of 'other', a table of the same shape, that has the identity of 'entry'; or NULL. */
static const struct table_entry *counterpart(const struct table *other,
                                             const struct table_entry *entry)
{
    Pb__Entry identity = PB__ENTRY__INIT;

    identity.key = channel_bytes(entry->key, other->key_size);
    identity.mask = channel_bytes(entry->mask, entry->mask ? other->key_size : 0);
    identity.priority = entry->priority;
    return table_find(other, &identity);
}

static bool holds(const struct table *table, const struct table_entry *entry)
{
    const struct table_entry *found = counterpart(table, entry);

    return found && table_entry_same_choices(found, entry);
}

static bool hold_the_same(const struct table *a, const struct table *b)
{
    for (const struct table_entry *entry = NULL; (entry = table_next(a, entry));) {
        if (!holds(b, entry))
            return false;
    }
    return a->count == b->count;
}

static void add_change(struct changes *changes, bool is_put, const struct table *table,
                       const struct table_entry *entry)
{
    Pb__Entry *message = table_entry_to_message(table, entry);

    changes_add_entry(changes, is_put, message);
    free(message);
}

/* Removals come first, to make room. */
static void compare_tables(const struct table *from, const struct table *to,
                           struct changes *changes)
{
    for (const struct table_entry *entry = NULL; (entry = table_next(from, entry));) {
        if (!counterpart(to, entry))
            add_change(changes, false, from, entry);
    }
    for (const struct table_entry *entry = NULL; (entry = table_next(to, entry));) {
        if (!holds(from, entry))
            add_change(changes, true, to, entry);
    }
}

void migration_compare(const struct pipeline *from, const struct pipeline *to,
                       struct changes *changes)
{
    for (size_t i = 0; i < to->n_tables; i++)
        compare_tables(&from->tables[i], &to->tables[i], changes);
}

/* 'to' is NULL if the table is gone. */
static int write_again(const char *line, struct table *to, struct epc_error *error)
{
    struct table_entry *entry = NULL;
    struct table_entry *replaced;
    Pb__Entry *message;

    if (!to)
        return epc_fail(error, -ENOENT, "the table is gone");

    int status = entry_from_line(to->model, line, strlen(line), &message, NULL, error);
    if (status)
        return status;
    status = table_entry_from_message(to, message, &entry, error);
    free(message);
    if (status)
        return status;

    const struct table_entry *rival = counterpart(to, entry);
    if (!rival)
        status = table_insert(to, entry, &replaced, error);
    else if (!table_entry_same_choices(rival, entry))
        status = epc_fail(error, -EEXIST, "the new table has another entry with its keys");
    if (status || rival)
        free(entry);
    return status;
}

/* Moves the entries that are in 'from' but not in 'first', which is how it started. */
static void carry_over(const struct table *from, const struct table *first, struct table *to,
                       struct migration *migration)
{
    struct loss loss = {0};

    for (const struct table_entry *entry = NULL; (entry = table_next(from, entry));) {
        if (holds(first, entry))
            continue;

        Pb__Entry *message = table_entry_to_message(from, entry);
        char *line = entry_to_line(from->model, message);
        struct epc_error error;

        if (write_again(line, to, &error) && !loss.n_entries++)
            loss =
                (struct loss){xstrdup(from->model->name), 1, xstrdup(line), xstrdup(error.message)};
        free(line);
        free(message);
    }
    if (loss.n_entries)
        *ARRAY_APPEND(migration->losses, migration->n_losses) = loss;
}

/* 'first' is how 'from' started; 'fresh' is how the new program starts, and is used up. */
static void migrate_table(const struct table *from, const struct table *first,
                          struct pipeline *fresh, struct migration *migration)
{
    struct table *wanted = pipeline_find_table(fresh, from->model->name);

    if (wanted && pipeline_same_table(from->model, wanted->model) && hold_the_same(first, wanted))
        return;
    carry_over(from, first, wanted, migration);
    if (!wanted)
        return;

    struct table *inherited = &migration->pipeline->tables[wanted->index];
    struct table spare = *inherited;
    compare_tables(inherited, wanted, &migration->changes);
    *inherited = *wanted;
    *wanted = spare;
}

int migration_create(const struct pipeline *from, struct program *program,
                     struct migration **migration, struct epc_error *error)
{
    struct migration *made = xcalloc(1, sizeof *made);
    struct pipeline *first = NULL;
    struct pipeline *fresh = NULL;

    /* The agent makes the same call, and so has this when it comes to the changes. */
    int status = pipeline_create(program, from, &made->pipeline, error);
    if (!status)
        status = pipeline_create(from->program, NULL, &first, error);
    if (!status)
        status = pipeline_create(program, NULL, &fresh, error);
    for (size_t i = 0; !status && i < from->n_tables; i++)
        migrate_table(&from->tables[i], &first->tables[i], fresh, made);
    pipeline_destroy(fresh);
    pipeline_destroy(first);
    if (status) {
        migration_destroy(made);
        return status;
    }
    made->changes.program = program;
    *migration = made;
    return 0;
}

void migration_destroy(struct migration *migration)
{
    if (!migration)
        return;
    for (size_t i = 0; i < migration->n_losses; i++) {
        free(migration->losses[i].table);
        free(migration->losses[i].example);
        free(migration->losses[i].reason);
    }
    free(migration->losses);
    changes_destroy(&migration->changes);
    pipeline_destroy(migration->pipeline);
    free(migration);
}
