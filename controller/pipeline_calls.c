/* The calls of <epc/pipeline.h>. */
#include <stdlib.h>
#include <string.h>

#include <epc/pipeline.h>

#include "controller/controller.h"
#include "controller/entries.h"
#include "controller/rollout.h"
#include "controller/sync.h"
#include "lib/log.h"
#include "pipeline/compiler/entry.h"

/* With no 'yaml', one that unloads. */
static struct rollout *rollout_of(struct epc_app *app, const char *name, const char *yaml)
{
    struct rollout *rollout = rollout_create(app->controller, app->plugin->name);

    rollout_add_file(rollout, name, yaml, yaml ? strlen(yaml) : 0);
    return rollout;
}

int epc_pipeline_add(struct epc_app *app, const char *name, const char *yaml,
                     struct epc_error *error)
{
    return rollout_force(rollout_of(app, name, yaml), error);
}

struct completion {
    epc_pipeline_fn *done;
    void *context;
};

static void on_done(const struct job *job, void *context)
{
    struct completion *completion = context;

    if (completion->done)
        completion->done(job->status, job->status ? &job->error : NULL, completion->context);
    else if (job->status)
        log_error("%s", job->error.message);
    free(completion);
}

int epc_pipeline_load(struct epc_app *app, const char *name, const char *yaml,
                      epc_pipeline_fn *done, void *context)
{
    struct completion *completion = xmalloc(sizeof *completion);

    *completion = (struct completion){done, context};

    int status = job_submit(rollout_job(rollout_of(app, name, yaml)), on_done, completion);
    if (status)
        free(completion);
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

int epc_entry_set(struct epc_app *app UNUSED, const struct epc_node *node,
                  const struct epc_entry *entry, struct epc_error *error)
{
    struct table_entry *replaced;
    struct table *table;
    Pb__Entry *message;
    int status = compile_entry(node_of(node), entry, &table, &message, error);

    if (status)
        return status;
    status = entries_put(node_of(node), table, message, &replaced, error);
    free(replaced);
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

void epc_port_set_floods(struct epc_app *app UNUSED, const struct epc_port *port, bool floods)
{
    if (port->floods == floods || port->index == EPC_LOCAL_PORT)
        return;
    port_of(port)->public.floods = floods;
    changes_add_port(sync_changes(node_of(port->node)->sync), port->index, floods);
}

void epc_host_configure(struct epc_app *app UNUSED, const struct epc_node *host, uint32_t mtu,
                        bool offloads, const char *reason)
{
    Pb__HostSettings *settings = &node_of(host)->settings;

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
