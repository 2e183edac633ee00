#include "controller/rollout.h"

#include <stdlib.h>

#include "controller/controller.h"
#include "controller/migration.h"
#include "controller/sync.h"
#include "lib/json.h"
#include "lib/log.h"
#include "pipeline/registers.h"
#include "pipeline/tiers/fast.h"

struct order {
    char *path;
    char *yaml; /* NULL to unload. */
    size_t size;
};

/* How one node, or one absent node, changes. */
struct move {
    struct migration *prepared; /* That its agent has been sent. */
    struct migration *final;    /* From the intent as it is at the decision, if that differs. */
};

enum round {
    ROUND_ONLY,
    ROUND_FIRST,
    ROUND_SECOND,
};

struct rollout {
    struct job job;
    const char *app;
    struct order *orders;
    size_t n_orders;
    struct files files; /* As they will be after this round. */
    enum round round;
    bool drains;        /* Between its two rounds. */
    struct files first; /* With two rounds, as they were before both, */
    struct files last;  /* and as they will be after. */
    /* By slot, and for the decision followed by the absent nodes. A slot that was prepared keeps
     * its node, because the job fails if that disconnects. */
    struct move *moves;
    size_t n_moves;
    const struct rollout_hooks *hooks; /* Or NULL. */
    void *context;
};

static struct move *move_at(struct rollout *rollout, size_t index)
{
    while (rollout->n_moves <= index)
        (void)ARRAY_APPEND(rollout->moves, rollout->n_moves);
    return &rollout->moves[index];
}

static void forget_moves(struct rollout *rollout)
{
    for (size_t i = 0; i < rollout->n_moves; i++) {
        migration_destroy(rollout->moves[i].prepared);
        migration_destroy(rollout->moves[i].final);
        rollout->moves[i] = (struct move){0};
    }
}

static bool unloads(const struct rollout *rollout)
{
    return rollout->n_orders && !rollout->orders->yaml;
}

static void destroy(struct job *job)
{
    struct rollout *rollout = (struct rollout *)job;

    if (rollout->hooks)
        rollout->hooks->destroy(job);
    for (size_t i = 0; i < rollout->n_orders; i++) {
        free(rollout->orders[i].path);
        free(rollout->orders[i].yaml);
    }
    forget_moves(rollout);
    free(rollout->orders);
    free(rollout->moves);
    files_destroy(&rollout->files);
    files_destroy(&rollout->first);
    files_destroy(&rollout->last);
}

static int follow_order(struct rollout *rollout, const struct order *order)
{
    const char *name = files_name_for(rollout->app, order->path);
    struct job *job = &rollout->job;

    for (const struct order *earlier = rollout->orders; earlier < order; earlier++) {
        if (!strcmp(files_name_for(rollout->app, earlier->path), name))
            return epc_fail(&job->error, -EEXIST,
                            "%s and %s are both called %s, and one would replace the other",
                            earlier->path, order->path, name);
    }
    if (!order->yaml)
        return files_remove(&rollout->files, rollout->app, order->path, &job->nodes, &job->error);
    return files_put(&rollout->files, rollout->app, order->path, order->yaml, order->size,
                     &job->nodes, &job->error);
}

/* Leaves '*migration' NULL if the program stays the same. A NULL name is as for files_compile(). */
static int plan(struct rollout *rollout, bool is_host, const char *name,
                const struct pipeline *pipeline, struct migration **migration)
{
    struct job *job = &rollout->job;
    struct program *program;
    int status = files_compile(&rollout->files, is_host, name, &program, &job->error);

    if (!status && program->digest != pipeline->program->digest)
        status = migration_create(pipeline, program, migration, &job->error);
    if (status && unloads(rollout))
        return job_fail(job,
                        error_prefix(&job->error, status, "another file needs %s%s",
                                     rollout->orders->path,
                                     rollout->n_orders > 1 ? " or one given with it" : ""),
                        "needed");
    return status ? job_fail(job, status, "bad_pipeline") : 0;
}

static int change_files(struct rollout *rollout)
{
    struct job *job = &rollout->job;
    const struct intent *intent = &job->controller->intent;
    int status = job_check_nodes(job);

    files_copy(&rollout->files, &intent->files);
    for (size_t i = 0; !status && i < rollout->n_orders; i++) {
        status = follow_order(rollout, &rollout->orders[i]);
        if (status)
            job_fail(job, status, rollout->orders[i].yaml ? "bad_pipeline" : "no_such_file");
    }
    return status;
}

/* Plans for every node as the intent now stands. Nodes that have yet to connect must not be the
 * first to find a mistake. */
static int plan_the_rest(struct rollout *rollout)
{
    const struct network *network = &rollout->job.controller->network;
    const struct intent *intent = &rollout->job.controller->intent;
    int status = 0;

    for (size_t slot = 0; !status && slot < network->n_slots; slot++) {
        const struct node *node = network->slots[slot];
        struct move *move = move_at(rollout, slot);

        if (node && node->pipeline && (!move->prepared || sync_has_changes(node->sync)))
            status = plan(rollout, node->public.is_host, node->name, node->pipeline, &move->final);
    }
    for (size_t i = 0; !status && i < intent->n_absent; i++) {
        const struct absent_node *absent = &intent->absent[i];

        status = plan(rollout, absent->is_host, absent->name, absent->pipeline,
                      &move_at(rollout, network->n_slots + i)->final);
    }
    return status;
}

static void report_registers(struct job *job, const Pb__Program *before, const Pb__Program *after)
{
    for (size_t i = 0; i < before->n_registers; i++) {
        for (size_t j = 0; j < after->n_registers; j++) {
            if (!strcmp(before->registers[i]->name, after->registers[j]->name) &&
                !registers_same(before->registers[i], after->registers[j]))
                job_warn(job, "the register '%s' has changed its shape, and starts again from zero",
                         after->registers[j]->name);
        }
    }
}

static bool goes_with_its_app(const struct job *job, const struct pipeline *before,
                              const struct pipeline *after, const char *table)
{
    return !((const struct rollout *)job)->n_orders && !pipeline_find_table(after, table) &&
           files_app_of(&job->controller->intent.files,
                        pipeline_find_table(before, table)->model->owner);
}

/* Puts the migration's pipeline in the place of '*pipeline'. A NULL 'name' reports nothing. */
static void swap(struct job *job, const char *name, struct pipeline **pipeline,
                 struct migration *migration)
{
    struct pipeline *old = *pipeline;

    /* Only with tiers are the counters the intent's. */
    if (tiers_are_in(old->program->model))
        pipeline_take_counters(migration->pipeline, old);
    *pipeline = migration->pipeline;
    migration->pipeline = old;
    if (!name)
        return;
    report_registers(job, old->program->model, (*pipeline)->program->model);
    for (size_t i = 0; i < migration->n_losses; i++) {
        const struct loss *loss = &migration->losses[i];

        if (goes_with_its_app(job, old, *pipeline, loss->table))
            continue;
        log_info("%s drops %zu entries of '%s', such as %s: %s", name, loss->n_entries, loss->table,
                 loss->example, loss->reason);
        json_array_append_new(json_object_get(job->answer, "dropped"),
                              json_pack("{sssssIsoso}", "node", name, "table", loss->table,
                                        "entries", (json_int_t)loss->n_entries, "example",
                                        json_text(loss->example), "reason",
                                        json_text(loss->reason)));
    }
}

static void move_node(struct job *job, struct node *node, const struct move *move)
{
    struct migration *migration = move->final ? move->final : move->prepared;
    struct changes *later = NULL;
    uint64_t now = time_now_ms();

    /* What was changed while it was prepared is in the old program's terms. */
    if (move->prepared) {
        sync_decide(node->sync, true);
        later = sync_changes(node->sync);
        if (changes_drop_entries(later))
            migration_compare(move->prepared->pipeline, migration->pipeline, later);
    }
    swap(job, node->name, &node->pipeline, migration);
    leases_adopt(&node->leases, node->pipeline, later, now);
    for (size_t i = 0; i < migration->changes.count; i++) {
        if (migration->changes.list[i]->kind_case == PB__CHANGE__KIND_PUT)
            leases_start(&node->leases, migration->changes.list[i]->put, now);
    }
    if (!move->prepared)
        sync_replace(node->sync, &migration->changes);
    job_count_node(job, node);
}

static struct kept_pipeline keep(bool is_host, const char *name, const struct pipeline *pipeline,
                                 const struct move *move)
{
    const struct migration *migration = move->final ? move->final : move->prepared;

    return (struct kept_pipeline){
        {is_host, name}, migration ? pipeline : NULL, migration ? migration->pipeline : pipeline};
}

static bool is_decisive(const struct rollout *rollout)
{
    return rollout->hooks && rollout->round != ROUND_FIRST && !rollout->job.status;
}

/* After plan_the_rest(). An app loads its files again by itself. */
static int store(struct rollout *rollout)
{
    struct job *job = &rollout->job;
    struct controller *controller = job->controller;
    const struct network *network = &controller->network;
    struct kept_pipeline *kept = NULL;
    size_t count = 0;

    if (!controller->state.store || rollout->app || !(rollout->n_orders || rollout->hooks))
        return 0;
    if (is_decisive(rollout))
        rollout->hooks->note(job);
    for (size_t i = 0; i < controller->intent.n_absent; i++) {
        const struct absent_node *absent = &controller->intent.absent[i];

        *ARRAY_APPEND(kept, count) = keep(absent->is_host, absent->name, absent->pipeline,
                                          move_at(rollout, network->n_slots + i));
    }
    for (size_t slot = 0; slot < network->n_slots; slot++) {
        const struct node *node = network->slots[slot];

        if (node && node->pipeline)
            *ARRAY_APPEND(kept, count) =
                keep(node->public.is_host, node->name, node->pipeline, move_at(rollout, slot));
    }
    state_note_files(&controller->state, &rollout->files);
    state_note_pipelines(&controller->state, &rollout->files, kept, count);
    free(kept);

    int status = state_commit(&controller->state, &job->error);
    return status ? job_fail(job, status, "not_stored") : 0;
}

/* Cannot fail. */
static void adopt(struct rollout *rollout)
{
    struct job *job = &rollout->job;
    const struct network *network = &job->controller->network;
    struct intent *intent = &job->controller->intent;
    struct files old = intent->files;

    for (size_t slot = 0; slot < network->n_slots; slot++) {
        const struct move *move = move_at(rollout, slot);

        if (move->prepared || move->final)
            move_node(job, network->slots[slot], move);
    }
    for (size_t i = 0; i < intent->n_absent; i++) {
        struct absent_node *absent = &intent->absent[i];
        struct migration *migration = move_at(rollout, network->n_slots + i)->final;

        /* Otherwise the nodes that are here have told the same story. */
        const char *nameless = network->by_id.count ? NULL : "(new nodes)";
        if (migration)
            swap(job, absent->name ? absent->name : nameless, &absent->pipeline, migration);
    }
    intent->files = rollout->files;
    rollout->files = old;
}

/* Starts planning anew, for these files. */
static void aim_at(struct rollout *rollout, const struct files *files)
{
    forget_moves(rollout);
    files_destroy(&rollout->files);
    files_copy(&rollout->files, files);
}

static job_step_fn prepare;

static void end_round(struct job *job)
{
    struct rollout *rollout = (struct rollout *)job;

    if (rollout->round == ROUND_FIRST && !job->status) {
        rollout->round = ROUND_SECOND;
        aim_at(rollout, &rollout->last);
        json_array_clear(json_object_get(job->answer, "pending"));
        job_pause(job, rollout->drains ? ROLLOUT_DRAIN_MS : 0, prepare);
        return;
    }
    if (rollout->round == ROUND_SECOND && job->status) {
        struct epc_error cause = job->error;

        aim_at(rollout, &rollout->first);
        if (!plan_the_rest(rollout)) {
            if (store(rollout))
                error_prefix(&cause, 0, "undone, but a restart may finish the change");
            adopt(rollout);
        }
        job->error = cause;
    }
    (rollout->hooks ? rollout->hooks->end : job_finish)(job);
}

static void decide(struct job *job)
{
    struct rollout *rollout = (struct rollout *)job;
    const struct network *network = &job->controller->network;

    if (!job->status && !plan_the_rest(rollout) && !store(rollout))
        adopt(rollout);
    if (is_decisive(rollout))
        rollout->hooks->decided(job);
    for (size_t slot = 0; slot < network->n_slots; slot++) {
        const struct move *move = move_at(rollout, slot);
        struct node *node = network->slots[slot];

        if (!node || !node->sync)
            continue;
        if (sync_is_prepared(node->sync))
            sync_decide(node->sync, false);
        else if (!job->status && (move->prepared || move->final ||
                                  (rollout->hooks && sync_has_changes(node->sync))))
            job_await(job, node);
    }
    job_wait(job, false, end_round);
}

static void warn_of_strangers(struct job *job, const struct source *source)
{
    const char *name;

    for (size_t i = 0; (name = source_audience(source, i)); i++) {
        struct epc_error warning;

        if (strcmp(name, "switches") != 0 && strcmp(name, "hosts") != 0 &&
            strcmp(name, "both") != 0 &&
            !network_expect_agent(&job->controller->network, name, &warning))
            job_warn(job, "%s: 'for': %s", source_name(source), warning.message);
    }
}

/* A node that a file names may still come, so this only warns. */
static void check_audiences(struct rollout *rollout)
{
    for (size_t i = 0; i < rollout->files.count; i++) {
        const struct source *source = rollout->files.list[i].source;

        for (size_t j = 0; j < rollout->n_orders; j++) {
            if (!strcmp(rollout->orders[j].path, source_name(source)))
                warn_of_strangers(&rollout->job, source);
        }
    }
}

static void prepare(struct job *job)
{
    struct rollout *rollout = (struct rollout *)job;
    const struct network *network = &job->controller->network;
    int status = job->status;

    /* A node that is not in step cannot be asked. It gets its program from its inventory. */
    for (size_t slot = 0; !status && slot < network->n_slots; slot++) {
        const struct node *node = network->slots[slot];

        if (node && sync_is_in_step(node->sync))
            status = plan(rollout, node->public.is_host, node->name, node->pipeline,
                          &move_at(rollout, slot)->prepared);
    }
    for (size_t slot = 0; !status && slot < rollout->n_moves; slot++) {
        struct node *node = rollout->moves[slot].prepared ? network->slots[slot] : NULL;

        if (node) {
            sync_prepare(node->sync, &rollout->moves[slot].prepared->changes);
            job_await(job, node);
        }
    }
    job_wait(job, true, decide);
}

static void consider_two_rounds(struct rollout *rollout)
{
    const struct files *now = &rollout->job.controller->intent.files;
    struct files *halfway = xmalloc(sizeof *halfway);
    bool is_needed = rollout->drains = files_hold_back(halfway, now, &rollout->files);

    if (!is_needed) {
        files_destroy(halfway);
        is_needed = files_hold_back(halfway, &rollout->files, now);
    }

    /* What would stop the second round must stop the first. */
    if (is_needed && !plan_the_rest(rollout)) {
        rollout->round = ROUND_FIRST;
        files_copy(&rollout->first, now);
        files_copy(&rollout->last, &rollout->files);
        aim_at(rollout, halfway);
    }
    files_destroy(halfway);
    free(halfway);
}

static void start(struct job *job)
{
    struct rollout *rollout = (struct rollout *)job;

    if (!change_files(rollout) && !job->nodes.count) {
        check_audiences(rollout);
        consider_two_rounds(rollout);
    }
    prepare(job);
}

struct rollout *rollout_create(struct controller *controller, const char *app)
{
    struct rollout *rollout =
        job_create(controller, sizeof *rollout, start, destroy, ROLLOUT_TIMEOUT_MS);

    rollout->app = app;
    json_object_set_new(rollout->job.answer, "dropped", json_array());
    return rollout;
}

struct job *rollout_create_hooked(struct controller *controller, const struct rollout_hooks *hooks,
                                  void *context)
{
    struct rollout *rollout = rollout_create(controller, NULL);

    rollout->hooks = hooks;
    rollout->context = context;
    rollout->job.start = hooks->begin;
    return &rollout->job;
}

void *rollout_context(const struct job *job)
{
    return ((const struct rollout *)job)->context;
}

void rollout_proceed(struct job *job, const struct files *files)
{
    aim_at((struct rollout *)job, files);
    consider_two_rounds((struct rollout *)job);
    prepare(job);
}

void rollout_add_file(struct rollout *rollout, const char *path, const char *yaml, size_t size)
{
    *ARRAY_APPEND(rollout->orders, rollout->n_orders) =
        (struct order){xstrdup(path), yaml ? xmemdup(yaml, size) : NULL, size};
}

static int end_at_once(struct job *job, struct epc_error *error)
{
    int status = job->status ? epc_fail(error, job->status, "%s", job->error.message) : 0;
    job_destroy(job);
    return status;
}

/* The new file of an app that is starting goes where it would be after a restart. */
static void place_file(struct rollout *rollout, const struct epc_app *app)
{
    const struct controller *controller = rollout->job.controller;
    struct file *last = &rollout->files.list[rollout->files.count - 1];

    if (files_find(&controller->intent.files, rollout->orders->path))
        return;
    last->is_held_back = controller->network.by_id.count && source_inserts(last->source);
    files_move_last(&rollout->files,
                    app->files.count ? app->files.list[app->files.count - 1] : NULL);
}

int rollout_force(struct rollout *rollout, struct epc_error *error)
{
    struct job *job = &rollout->job;
    const struct epc_app *starting = job->controller->apps.starting;
    bool is_of_start = starting && starting->name == rollout->app;

    if (job->controller->intent.jobs.running && !is_of_start)
        job->status = epc_fail(&job->error, -EBUSY,
                               "another change is under way; epc_pipeline_load() waits its turn");
    else if (!change_files(rollout) && is_of_start && !unloads(rollout))
        place_file(rollout, starting);
    if (!job->status && !plan_the_rest(rollout) && !store(rollout))
        adopt(rollout);
    return end_at_once(job, error);
}

int rollout_restore(struct controller *controller, const struct files *files,
                    struct epc_error *error)
{
    struct rollout *rollout = rollout_create(controller, NULL);

    aim_at(rollout, files);
    if (!plan_the_rest(rollout))
        adopt(rollout);
    return end_at_once(&rollout->job, error);
}
