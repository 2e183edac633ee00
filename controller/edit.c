#include "controller/edit.h"

#include <stdlib.h>

#include "controller/controller.h"
#include "controller/entries.h"
#include "controller/sync.h"
#include "lib/yaml.h"
#include "pipeline/compiler/entry_file.h"
#include "pipeline/compiler/entry_line.h"

/* The text, as read for tables of one shape. */
struct reading {
    const Pb__Table *model;
    struct program *program; /* That has it. */
    struct entry_list list;
};

struct step {
    const Pb__Entry *put;        /* NULL for a removal. */
    struct table_entry *removed; /* What was there before, or NULL. */
};

/* One table that has been changed. */
struct target {
    struct node *node; /* NULL for an absent one. */
    struct scope scope;
    const struct pipeline *pipeline;
    struct table *table;
    struct entry_list list; /* Borrowed from a reading. */
    struct step *steps;
    size_t n_steps;
};

struct edit {
    struct job job;
    enum edit_kind kind;
    char *table;
    char *file;
    char *text;
    size_t size;
    struct reading *readings;
    size_t n_readings;
    /* While the job waits these are all connected, for it fails if one disconnects. */
    struct target *targets;
    size_t n_targets;
    bool *is_done; /* By slot, for the first 'n_slots'. */
    size_t n_slots;
};

static void destroy(struct job *job)
{
    struct edit *edit = (struct edit *)job;

    for (struct target *target = edit->targets; edit->n_targets--; target++) {
        for (size_t i = 0; i < target->n_steps; i++)
            free(target->steps[i].removed);
        free(target->steps);
    }
    for (size_t i = 0; i < edit->n_readings; i++) {
        entry_list_destroy(&edit->readings[i].list);
        program_unref(edit->readings[i].program);
    }
    free(edit->is_done);
    free(edit->targets);
    free(edit->readings);
    free(edit->text);
    free(edit->file);
    free(edit->table);
}

static int parse(const struct edit *edit, const Pb__Table *model, struct entry_list *list,
                 struct epc_error *error)
{
    Pb__Entry *entry;

    if (edit->file)
        return entry_list_parse(model, edit->file, edit->text, edit->size, edit->kind == EDIT_ADD,
                                list, error);

    int status = entry_from_line(model, edit->text, edit->size, &entry, NULL, error);
    if (!status)
        *list = (struct entry_list){xmemdup(&entry, sizeof entry), xcalloc(1, sizeof(unsigned)), 1};
    return status;
}

static int read_entries(struct edit *edit, struct program *program, const Pb__Table *model,
                        struct entry_list *list)
{
    for (size_t i = 0; i < edit->n_readings; i++) {
        if (pipeline_same_table(edit->readings[i].model, model)) {
            *list = edit->readings[i].list;
            return 0;
        }
    }

    int status = parse(edit, model, list, &edit->job.error);
    if (status)
        return job_fail(&edit->job, status, "bad_entry");
    *ARRAY_APPEND(edit->readings, edit->n_readings) =
        (struct reading){model, program_ref(program), *list};
    return 0;
}

static void remove_one(struct target *target, const Pb__Entry *entry)
{
    struct table_entry *removed = entries_remove(target->node, target->table, entry);

    if (removed)
        *ARRAY_APPEND(target->steps, target->n_steps) = (struct step){NULL, removed};
}

static int put_one(struct target *target, const Pb__Entry *entry, struct epc_error *error)
{
    struct table_entry *replaced;

    /* By the time that a node comes, such an entry may be long overdue. */
    if (!target->node && (entry->idle_timeout_ms || entry->hard_timeout_ms)) {
        remove_one(target, entry);
        return 0;
    }

    int status = entries_put(target->node, target->table, entry, &replaced, error);
    if (!status)
        *ARRAY_APPEND(target->steps, target->n_steps) = (struct step){entry, replaced};
    return status;
}

static void clear(struct target *target)
{
    struct table_entry **entries = xcalloc(target->table->count, sizeof *entries);
    size_t count = 0;

    for (struct table_entry *entry = NULL; (entry = table_next(target->table, entry));)
        entries[count++] = entry;
    for (size_t i = 0; i < count; i++) {
        Pb__Entry *message = table_entry_to_message(target->table, entries[i]);

        remove_one(target, message);
        free(message);
    }
    free(entries);
}

static int apply(struct edit *edit, struct node *node, struct scope scope,
                 struct pipeline *pipeline)
{
    struct table *table = pipeline ? pipeline_find_table(pipeline, edit->table) : NULL;
    struct epc_error *error = &edit->job.error;
    struct entry_list list = {0};

    if (!table)
        return 0;
    if (table->model->learns)
        return job_fail(&edit->job,
                        epc_fail(error, -EPERM, "the table '%s' fills itself", edit->table),
                        "bad_entry");
    if (edit->kind != EDIT_CLEAR && read_entries(edit, pipeline->program, table->model, &list))
        return -EINVAL;

    struct target *target = ARRAY_APPEND(edit->targets, edit->n_targets);
    *target = (struct target){
        .node = node, .scope = scope, .pipeline = pipeline, .table = table, .list = list};
    if (edit->kind == EDIT_CLEAR)
        clear(target);
    for (size_t i = 0; i < list.count; i++) {
        if (edit->kind == EDIT_DELETE) {
            remove_one(target, list.entries[i]);
        } else if (put_one(target, list.entries[i], error)) {
            error_prefix(error, 0, "on %s", scope.name ? scope.name : "new nodes");
            if (edit->file)
                error_prefix(error, 0, "%s:%u", edit->file, list.lines[i]);
            return job_fail(&edit->job, -EINVAL, "bad_entry");
        }
    }
    return 0;
}

/* Apps may have changed the table meanwhile, so a step that no longer can be undone is left. */
static void undo(struct target *target)
{
    while (target->n_steps) {
        const struct step *step = &target->steps[--target->n_steps];
        struct table_entry *ours = NULL;

        if (step->removed) {
            Pb__Entry *message = table_entry_to_message(target->table, step->removed);

            entries_put(target->node, target->table, message, &ours, NULL);
            free(message);
        } else {
            ours = entries_remove(target->node, target->table, step->put);
        }
        free(ours);
        free(step->removed);
    }
}

static void count_steps(struct edit *edit)
{
    static const char *const kinds[] = {"added", "replaced", "deleted"};
    json_int_t most[ARRAY_SIZE(kinds)] = {0};

    for (const struct target *target = edit->targets; target < edit->targets + edit->n_targets;
         target++) {
        json_int_t counts[ARRAY_SIZE(kinds)] = {0};

        /* Absent nodes count only if there are no others, which come first. */
        if (!target->node && edit->targets->node)
            break;
        for (size_t i = 0; i < target->n_steps; i++)
            counts[target->steps[i].put ? !!target->steps[i].removed : 2]++;
        for (size_t i = 0; i < ARRAY_SIZE(kinds); i++)
            most[i] = MAX(most[i], counts[i]);
    }
    for (size_t i = 0; i < ARRAY_SIZE(kinds); i++)
        json_object_set_new(edit->job.answer, kinds[i], json_integer(most[i]));
}

/* Nodes with no agent, those that have joined meanwhile, and those that are absent. */
static void apply_to_the_rest(struct edit *edit)
{
    struct job *job = &edit->job;
    const struct network *network = &job->controller->network;
    const struct intent *intent = &job->controller->intent;
    bool has_changed = false;

    for (size_t slot = 0; !job->status && slot < network->n_slots; slot++) {
        struct node *node = network->slots[slot];

        if (node && job_is_for(job, node->name) && !(slot < edit->n_slots && edit->is_done[slot]))
            apply(edit, node, (struct scope){node->public.is_host, node->name}, node->pipeline);
    }
    for (size_t i = 0; !job->status && !job->nodes.count && i < intent->n_absent; i++) {
        const struct absent_node *absent = &intent->absent[i];

        apply(edit, NULL, (struct scope){absent->is_host, absent->name}, absent->pipeline);
    }
    for (size_t i = 0; i < edit->n_targets; i++)
        has_changed |= edit->targets[i].n_steps;
    if (!job->status && !edit->n_targets) {
        edit_explain_missing_table(job->controller, NULL, edit->table, &job->error);
        job_fail(job, -ENOENT, "no_such_table");
    } else if (!job->status && !has_changed && edit->kind == EDIT_DELETE && !edit->file) {
        epc_fail(&job->error, 0, "'%s' has no entry with exactly these keys and this priority",
                 edit->table);
        job_fail(job, -ENOENT, "no_such_entry");
    }
}

static void note_target(struct edit *edit, const struct target *target)
{
    struct controller *controller = edit->job.controller;
    struct kept_table kept = {target->scope, target->pipeline, target->table,
                              controller->intent.absent[target->scope.is_host].pipeline};

    if (!edit->job.nodes.count && kept_table_follows(&kept))
        return;
    if (edit->kind != EDIT_CLEAR) {
        state_note_entries(&controller->state, &kept, target->list.entries, target->list.count);
        return;
    }

    Pb__Entry **removed = xcalloc(target->n_steps, sizeof *removed);
    for (size_t i = 0; i < target->n_steps; i++)
        removed[i] = table_entry_to_message(target->table, target->steps[i].removed);
    state_note_entries(&controller->state, &kept, removed, target->n_steps);
    state_note_table(&controller->state, &kept);
    for (size_t i = 0; i < target->n_steps; i++)
        free(removed[i]);
    free(removed);
}

/* A change for all nodes leaves none with an exception. */
static void store(struct edit *edit)
{
    struct job *job = &edit->job;
    struct state *state = &job->controller->state;

    if (!job->nodes.count && edit->kind == EDIT_CLEAR)
        state_forget_entries(state, edit->targets->table->model, NULL);
    for (size_t k = 0; !job->nodes.count && k < edit->n_readings; k++) {
        for (size_t i = 0; i < edit->readings[k].list.count; i++)
            state_forget_entries(state, edit->readings[k].model, edit->readings[k].list.entries[i]);
    }
    for (size_t i = 0; i < edit->n_targets; i++)
        note_target(edit, &edit->targets[i]);

    int status = state_commit(state, &job->error);
    if (status)
        job_fail(job, status, "not_stored");
}

static void conclude(struct job *job)
{
    struct edit *edit = (struct edit *)job;

    if (!job->status)
        apply_to_the_rest(edit);
    if (!job->status && job->controller->state.store)
        store(edit);
    if (!job->status)
        count_steps(edit);
    for (size_t i = 0; i < edit->n_targets; i++) {
        struct node *node = edit->targets[i].node;

        if (job->status) {
            undo(&edit->targets[i]);
        } else if (node) {
            node->has_user_entries = true;
            job_count_node(job, node);
        }
        if (node && node->sync && job->status != -ETIMEDOUT)
            job_await(job, node);
    }
    job_wait(job, false, job_finish);
}

static int check_named_nodes(struct edit *edit)
{
    struct job *job = &edit->job;

    if (job_check_nodes(job))
        return -ENOENT;
    for (size_t i = 0; i < job->nodes.count; i++) {
        const struct node *node = network_find_name(&job->controller->network, job->nodes.list[i]);

        if (!pipeline_find_table(node->pipeline, edit->table)) {
            edit_explain_missing_table(job->controller, node, edit->table, &job->error);
            return job_fail(job, -ENOENT, "no_such_table");
        }
    }
    return 0;
}

static void start(struct job *job)
{
    struct edit *edit = (struct edit *)job;
    const struct network *network = &job->controller->network;
    int status = check_named_nodes(edit);

    edit->n_slots = network->n_slots;
    edit->is_done = xcalloc(edit->n_slots, sizeof *edit->is_done);
    for (size_t slot = 0; !status && slot < network->n_slots; slot++) {
        struct node *node = network->slots[slot];

        if (!node || !node->sync || !job_is_for(job, node->name) ||
            !pipeline_find_table(node->pipeline, edit->table))
            continue;
        /* So that a refusal of the batch is about this edit alone. */
        sync_flush(node->sync);
        status =
            apply(edit, node, (struct scope){node->public.is_host, node->name}, node->pipeline);
        edit->is_done[slot] = true;
    }
    for (size_t i = 0; i < edit->n_targets; i++) {
        struct target *target = &edit->targets[i];

        if (status) {
            undo(target);
            sync_take_back(target->node->sync);
        } else {
            sync_propose(target->node->sync);
            job_await(job, target->node);
        }
    }
    job_wait(job, true, conclude);
}

struct job *edit_create(struct controller *controller, enum edit_kind kind, const char *table,
                        const char *file, const char *text, size_t size)
{
    struct edit *edit = job_create(controller, sizeof *edit, start, destroy, EDIT_TIMEOUT_MS);

    edit->kind = kind;
    edit->table = xstrdup(table);
    edit->file = file ? xstrdup(file) : NULL;
    edit->text = xmemdup(text, size);
    edit->size = size;
    return &edit->job;
}

static void offer_tables(struct spelling *spelling, const Pb__Program *model)
{
    for (size_t i = 0; i < model->n_tables; i++)
        spelling_offer(spelling, model->tables[i]->name);
}

void edit_explain_missing_table(const struct controller *controller, const struct node *node,
                                const char *table, struct epc_error *error)
{
    const struct files *files = &controller->intent.files;
    struct spelling spelling = {.name = table};

    if (node)
        offer_tables(&spelling, node->pipeline->program->model);
    for (size_t i = 0; !node && i < files->n_compiled; i++)
        offer_tables(&spelling, files->compiled[i].program->model);
    spelling_explain(&spelling, "table", error);
    if (node)
        error_prefix(error, 0, "%s", node->name);
}
