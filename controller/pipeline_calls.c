/* The calls of <epc/pipeline.h>. */
#include <stdlib.h>
#include <string.h>

#include <epc/pipeline.h>

#include "controller/app_entries.h"
#include "controller/controller.h"
#include "controller/entries.h"
#include "controller/rollout.h"
#include "controller/sync.h"
#include "lib/log.h"
#include "pipeline/compiler/entry.h"

/* With no 'yaml', one that unloads. */
static struct rollout *rollout_of(struct epc_app *app, const char *name, const char *yaml)
{
    struct rollout *rollout = rollout_create(app->controller, app->name);

    rollout_add_file(rollout, name, yaml, yaml ? strlen(yaml) : 0);
    return rollout;
}

int epc_pipeline_add(struct epc_app *app, const char *name, const char *yaml,
                     struct epc_error *error)
{
    if (app->is_stopping)
        return epc_fail(error, -ECANCELED, "the app is stopping");

    int status = rollout_force(rollout_of(app, name, yaml), error);
    if (!status && !strings_contain(&app->files, name))
        strings_add(&app->files, xstrdup(name));
    return status;
}

struct completion {
    struct promise promise;
    struct job *job;
    epc_pipeline_fn *done;
    void *context;
};

/* Apps stop only within another job, or when all have ended, so this one is still queued. */
static void break_completion(struct promise *promise, bool may_call)
{
    struct completion *completion = (struct completion *)promise;

    job_withdraw(completion->job);
    if (may_call && completion->done)
        completion->done(-ECANCELED, &(struct epc_error){"the app is stopping"},
                         completion->context);
    free(completion);
}

static void on_done(const struct job *job, void *context)
{
    struct completion *completion = context;

    promise_keep(&completion->promise);
    if (completion->done)
        completion->done(job->status, job->status ? &job->error : NULL, completion->context);
    else if (job->status)
        log_error("%s", job->error.message);
    free(completion);
}

int epc_pipeline_load(struct epc_app *app, const char *name, const char *yaml,
                      epc_pipeline_fn *done, void *context)
{
    if (app->is_stopping)
        return -ECANCELED;

    struct completion *completion = xmalloc(sizeof *completion);
    *completion = (struct completion){
        .job = rollout_job(rollout_of(app, name, yaml)), .done = done, .context = context};

    int status = job_submit(completion->job, on_done, completion);
    if (status)
        free(completion);
    else
        promise_make(&completion->promise, &app->promises, break_completion);
    return status;
}

int epc_pipeline_unload(struct epc_app *app, const char *name, epc_pipeline_fn *done, void *context)
{
    return epc_pipeline_load(app, name, NULL, done, context);
}

static int compile_entry(const struct node *node, const struct epc_entry *entry,
                         struct table **table, Pb__Entry **message, struct epc_error *error)
{
    *table =
        entry->table && node->pipeline ? pipeline_find_table(node->pipeline, entry->table) : NULL;
    if (!*table)
        return epc_fail(error, -ENOENT, "%s has no table '%s'", node->name,
                        entry->table ? entry->table : "");
    return entry_compile((*table)->model, entry, message, error);
}

int epc_entry_set(struct epc_app *app, const struct epc_node *node, const struct epc_entry *entry,
                  struct epc_error *error)
{
    struct table *table;
    Pb__Entry *message;
    int status = compile_entry(node_of(node), entry, &table, &message, error);

    if (status)
        return status;
    status = app_entries_put(app, node_of(node), table, message, error);
    free(message);
    return status;
}

int epc_entry_delete(struct epc_app *app UNUSED, const struct epc_node *node,
                     const struct epc_entry *entry, struct epc_error *error)
{
    struct epc_entry identity = *entry;
    struct table *table;
    Pb__Entry *message;

    identity.n_actions = 0;

    int status = compile_entry(node_of(node), &identity, &table, &message, error);
    if (status)
        return status;

    struct table_entry *removed = entries_remove(node_of(node), table, message);
    if (!removed)
        status = epc_fail(error, -ENOENT, "%s has no such entry in '%s'", node->name, entry->table);
    free(removed);
    free(message);
    return status;
}

void epc_port_set_floods(struct epc_app *app, const struct epc_port *port, bool floods)
{
    port_of(port)->flooded_by = app->name;
    if (port->floods == floods || port->index == EPC_LOCAL_PORT)
        return;
    port_of(port)->public.floods = floods;
    changes_add_port(sync_changes(node_of(port->node)->sync), port->index, floods);
}

void epc_host_configure(struct epc_app *app, const struct epc_node *host, uint32_t mtu,
                        bool offloads, const char *reason)
{
    Pb__HostSettings *settings = &node_of(host)->settings;

    node_of(host)->configured_by = app->name;
    if (mtu == host->wanted_mtu)
        mtu = 0;
    if (!host->is_host || (settings->mtu == mtu && settings->no_offloads == !offloads))
        return;
    free(settings->reason);
    settings->reason = xstrdup(reason ? reason : "an app asked for it");
    settings->mtu = mtu;
    settings->no_offloads = !offloads;
    changes_add_host(sync_changes(node_of(host)->sync), settings);
}
