#include "controller/app_change.h"

#include <stdlib.h>
#include <string.h>

#include "controller/openflow/openflow.h"
#include "controller/rollout.h"
#include "controller/sync.h"
#include "lib/log.h"
#include "pipeline/try.h"

static const struct strings all_nodes;

struct epc_app *app_list_find(const struct app_list *apps, const char *name)
{
    for (size_t i = 0; i < apps->count; i++) {
        if (!strcmp(apps->list[i]->name, name))
            return apps->list[i];
    }
    return NULL;
}

int app_change_add(struct app_change *change, struct epc_app *app)
{
    if (change->coming.count < APPS_MAX) {
        change->coming.list[change->coming.count++] = app;
        return 0;
    }
    app_destroy(app);
    return epc_fail(&change->job->error, -E2BIG, "there can be at most %d apps", APPS_MAX);
}

/* 'started' is NULL until the new apps have had their chance to add a file again. */
static bool is_stale(const struct app_change *change, const struct app_list *started,
                     const struct file *file)
{
    if (!file->app)
        return strings_contain(&change->dropped_files, file->name);
    if (!app_list_find(&change->leaving, file->app))
        return false;

    const struct epc_app *heir = app_list_find(started ? started : &change->coming, file->app);
    return !heir || (started && !strings_contain(&heir->files, file->name));
}

static void drop_stale_files(const struct app_change *change, const struct app_list *started,
                             struct files *files)
{
    for (size_t i = 0; i < files->count;) {
        if (!is_stale(change, started, &files->list[i])) {
            i++;
            continue;
        }

        char *name = xstrdup(files->list[i].name);
        files_remove(files, files->list[i].app, name, &all_nodes, NULL);
        free(name);
        i = 0;
    }
}

/* Makes 'files' what the controller's are to be in the end. Destroy it also after a failure. */
static int final_files(const struct app_change *change, const struct controller *controller,
                       const struct app_list *started, struct files *files)
{
    files_copy(files, &controller->intent.files);
    drop_stale_files(change, started, files);
    for (size_t i = 0; i < files->count; i++)
        files->list[i].is_held_back = false;
    for (size_t i = 0; i < change->n_new_files; i++) {
        const struct given_file *file = change->new_files[i];

        TRY(files_put(files, NULL, file->path, file->yaml, file->size, &all_nodes,
                      &change->job->error));
    }
    return 0;
}

/* The files of an app that goes may clash with those of one that comes. */
static int make_way(const struct app_change *change, struct controller *controller)
{
    bool any_goes = false;
    struct files files;

    for (size_t i = 0; i < change->leaving.count; i++)
        any_goes |= !app_list_find(&change->coming, change->leaving.list[i]->name);
    if (!any_goes)
        return 0;
    files_copy(&files, &controller->intent.files);
    drop_stale_files(change, NULL, &files);

    int status = rollout_restore(controller, &files, &change->job->error);
    files_destroy(&files);
    return status;
}

static int act_out(const struct app_change *change, struct controller *stage)
{
    struct epc_error *error = &change->job->error;
    struct app_list started = {0};
    struct files files;

    TRY(intent_init(&stage->intent, error));
    TRY(hosts_init(stage, error));
    TRY(openflow_create(stage, error));
    TRY(rollout_restore(stage, &change->controller->intent.files, error));
    TRY(make_way(change, stage));
    for (size_t i = 0; i < change->coming.count; i++) {
        struct epc_app *app;

        TRY(app_clone(stage, change->coming.list[i], &app, error));
        app->name = change->coming.list[i]->name; /* By which the files know it. */
        if (app_start(app, change->options, error)) {
            app_destroy(app);
            return -EINVAL;
        }
        started.list[started.count++] = app;
    }

    int status = final_files(change, stage, &started, &files);
    if (!status)
        status = rollout_restore(stage, &files, error);
    files_destroy(&files);
    return status;
}

static int rehearse(const struct app_change *change)
{
    struct controller *stage = xcalloc(1, sizeof *stage);

    stage->loop = change->controller->loop;
    stage->options = change->controller->options;
    stage->apps.is_rehearsal = true;
    events_init(stage);
    apps_init(stage);

    int status = act_out(change, stage);
    apps_destroy(&stage->apps);
    state_close(&stage->state);
    openflow_destroy(stage);
    hosts_destroy(&stage->hosts);
    intent_destroy(&stage->intent);
    events_destroy(&stage->events);
    free(stage);
    return status;
}

static void stop_all(const struct app_list *apps)
{
    for (size_t i = apps->count; i--;) {
        if (apps->list[i]->is_running)
            app_stop(apps->list[i]);
    }
}

/* For those that have no successor. */
static void withdraw_all(struct controller *controller, const struct app_list *apps)
{
    for (size_t i = 0; i < apps->count; i++) {
        if (!apps_find(&controller->apps, apps->list[i]->name))
            network_withdraw(controller, apps->list[i]->name);
    }
}

static int swap(struct app_change *change)
{
    struct controller *controller = change->controller;

    files_copy(&change->before, &controller->intent.files);
    TRY(make_way(change, controller));
    change->is_swapped = true;
    stop_all(&change->leaving);
    for (size_t i = 0; i < change->coming.count; i++)
        TRY(app_start(change->coming.list[i], change->options, &change->job->error));
    return openflow_listen(controller, &change->job->error);
}

static void swap_back(struct job *job)
{
    struct app_change *change = rollout_context(job);
    struct controller *controller = change->controller;
    struct epc_error error;

    stop_all(&change->coming);
    if (rollout_restore(controller, &change->before, &error))
        log_error("cannot put the pipeline files back: %s", error.message);
    for (size_t i = 0; i < change->leaving.count; i++) {
        if (app_start(change->leaving.list[i], controller->options, &error))
            log_error("%s", error.message);
    }
    withdraw_all(controller, &change->coming);
    job_finish(job);
}

static void end(struct job *job)
{
    const struct app_change *change = rollout_context(job);

    if (job->status && !strcmp(job->code, "bad_pipeline") && change->leaving.count &&
        !change->coming.count && !change->n_new_files && !change->dropped_files.count) {
        error_prefix(&job->error, 0, "another file needs one of the app '%s'%s",
                     change->leaving.list[0]->name,
                     change->leaving.count > 1 ? ", or of one that goes with it" : "");
        job->code = "needed";
    }
    /* Not from here, which may be the middle of a node's disconnection. */
    if (job->status && change->is_swapped)
        job_pause(job, 0, swap_back);
    else
        job_finish(job);
}

static void roll_out(struct job *job)
{
    struct app_change *change = rollout_context(job);
    struct files files = {0};

    if (job->status || final_files(change, change->controller, &change->coming, &files)) {
        job_fail(job, -EINVAL, "bad_pipeline");
        end(job);
    } else {
        rollout_proceed(job, &files);
    }
    files_destroy(&files);
}

/* Waits for the nodes that the swap has sent something, but not for one that lagged before it. */
static void swap_and_confirm(struct app_change *change)
{
    const struct network *network = &change->controller->network;
    size_t n_slots = network->n_slots;
    bool *was_in_step = xcalloc(n_slots, sizeof *was_in_step);

    for (size_t slot = 0; slot < n_slots; slot++)
        was_in_step[slot] = network->slots[slot] && sync_is_in_step(network->slots[slot]->sync);

    int status = swap(change);
    for (size_t slot = 0; !status && slot < n_slots; slot++) {
        struct node *node = was_in_step[slot] ? network->slots[slot] : NULL;

        if (node && (sync_has_changes(node->sync) || !sync_is_in_step(node->sync)))
            job_await(change->job, node);
    }
    free(was_in_step);
    if (status) {
        job_fail(change->job, status, "bad_app");
        (change->is_swapped ? swap_back : job_finish)(change->job);
    } else {
        job_wait(change->job, true, roll_out);
    }
}

static size_t count_parts(const struct app_change *change)
{
    return change->leaving.count + change->coming.count + change->n_new_files +
           change->dropped_files.count;
}

static void begin(struct job *job)
{
    struct app_change *change = rollout_context(job);

    if (change->class->plan(change)) {
        job_finish(job);
    } else if (!change->coming.count) {
        roll_out(job);
    } else if (count_parts(change) > 1 && rehearse(change)) {
        job_fail(job, -EINVAL, "bad_app");
        job_finish(job);
    } else {
        swap_and_confirm(change);
    }
}

static void note(struct job *job)
{
    struct app_change *change = rollout_context(job);

    change->class->note(change);
}

static void decided(struct job *job)
{
    struct app_change *change = rollout_context(job);

    stop_all(&change->leaving);
    withdraw_all(change->controller, &change->leaving);
    change->class->commit(change);
}

static void destroy_idle(const struct app_list *apps)
{
    for (size_t i = 0; i < apps->count; i++) {
        if (!apps->list[i]->is_running)
            app_destroy(apps->list[i]);
    }
}

static void destroy(struct job *job)
{
    struct app_change *change = rollout_context(job);

    change->class->destroy(change);
    destroy_idle(&change->leaving);
    destroy_idle(&change->coming);
    strings_destroy(&change->dropped_files);
    free(change->new_files);
    files_destroy(&change->before);
    free(change);
}

void *app_change_create(struct controller *controller, size_t size,
                        const struct app_change_class *class)
{
    static const struct rollout_hooks hooks = {begin, note, decided, end, destroy};
    struct app_change *change = xcalloc(1, size);

    change->class = class;
    change->controller = controller;
    change->options = controller->options;
    change->job = rollout_create_hooked(controller, &hooks, change);
    return change;
}
