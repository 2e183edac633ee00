#include "controller/intent.h"

#include <stdlib.h>
#include <string.h>

#include <epc/embed.h>
#include <epc/pipeline.h>

#include "controller/controller.h"
#include "controller/sync.h"
#include "pipeline/compiler/entry.h"

#define HOST_BRIDGE_BIT (UINT64_C(1) << INTENT_MAX_FILES)

EPC_EMBED(host_bridge_yaml, "controller/host-bridge.yaml");

int intent_init(struct intent *intent, struct epc_error *error)
{
    return source_parse("host-bridge.yaml", host_bridge_yaml, strlen(host_bridge_yaml),
                        &intent->host_bridge, error);
}

static void forget_programs(struct intent *intent)
{
    while (intent->n_compiled)
        program_unref(intent->compiled[--intent->n_compiled].program);
}

static void keep_files(struct intent *intent, size_t n_files)
{
    forget_programs(intent);
    while (intent->n_files > n_files)
        source_destroy(intent->files[--intent->n_files]);
}

void intent_destroy(struct intent *intent)
{
    keep_files(intent, 0);
    free(intent->compiled);
    if (intent->host_bridge)
        source_destroy(intent->host_bridge);
}

/* '*program' stays the intent's. */
static int program_for(struct intent *intent, bool is_host, const char *name,
                       struct program **program, struct epc_error *error)
{
    struct source *sources[INTENT_MAX_FILES + 1];
    size_t n_sources = 0;
    bool needs_bridge = is_host;
    uint64_t files = 0;

    for (size_t i = 0; i < intent->n_files; i++) {
        if (source_is_for(intent->files[i], is_host, name)) {
            files |= UINT64_C(1) << i;
            sources[n_sources++] = intent->files[i];
            needs_bridge &= !source_has_phase(intent->files[i], PB__PHASE__PHASE_FORWARD);
        }
    }
    if (needs_bridge) {
        files |= HOST_BRIDGE_BIT;
        sources[n_sources++] = intent->host_bridge;
    }
    for (size_t i = 0; i < intent->n_compiled; i++) {
        if (intent->compiled[i].files == files) {
            *program = intent->compiled[i].program;
            return 0;
        }
    }

    int status = compiler_compile(sources, n_sources, program, error);
    if (!status)
        *ARRAY_APPEND(intent->compiled, intent->n_compiled) = (struct compiled){files, *program};
    return status;
}

int intent_make_pipeline(struct intent *intent, bool is_host, const char *name,
                         struct pipeline **pipeline, struct epc_error *error)
{
    struct program *program;
    int status = program_for(intent, is_host, name, &program, error);

    return status ? status : pipeline_create(program, NULL, pipeline, error);
}

/* Leaves '*pipeline' NULL if the node's program stays the same. */
static int rebuild(const struct node *node, struct pipeline **pipeline, struct epc_error *error)
{
    struct program *program;
    int status =
        program_for(&node->controller->intent, node->public.is_host, node->name, &program, error);

    if (status || program->digest == node->pipeline->program->digest)
        return status;
    return pipeline_create(program, node->pipeline, pipeline, error);
}

/* Gives every node the program that the files now make, or no node. */
static int adopt_files(struct controller *controller, struct epc_error *error)
{
    const struct network *network = &controller->network;
    struct pipeline **pipelines = xcalloc(network->n_slots, sizeof *pipelines);
    struct program *program;

    /* Nodes that have yet to connect must not be the first to find a mistake. */
    int status = program_for(&controller->intent, false, NULL, &program, error);
    if (!status)
        status = program_for(&controller->intent, true, NULL, &program, error);
    for (size_t slot = 0; !status && slot < network->n_slots; slot++) {
        if (network->slots[slot])
            status = rebuild(network->slots[slot], &pipelines[slot], error);
    }
    for (size_t slot = 0; slot < network->n_slots; slot++) {
        struct node *node = network->slots[slot];

        if (!pipelines[slot])
            continue;
        if (status) {
            pipeline_destroy(pipelines[slot]);
            continue;
        }
        sync_restart(node->sync);
        pipeline_destroy(node->pipeline);
        node->pipeline = pipelines[slot];
    }
    free(pipelines);
    return status;
}

static int append_file(struct intent *intent, const char *name, const char *text, size_t size,
                       struct epc_error *error)
{
    if (intent->n_files == INTENT_MAX_FILES)
        return epc_fail(error, -E2BIG, "%s: there can be at most %d pipeline files", name,
                        INTENT_MAX_FILES);

    int status = source_parse(name, text, size, &intent->files[intent->n_files], error);
    if (!status)
        intent->n_files++;
    return status;
}

/* Ends the adding of files to the first 'n_before', which has gone as 'status' says. */
static int conclude(struct controller *controller, size_t n_before, int status,
                    struct epc_error *error)
{
    if (!status)
        status = adopt_files(controller, error);
    if (status)
        keep_files(&controller->intent, n_before);
    return status;
}

int intent_load_files(struct controller *controller, char *const *paths, size_t n_paths,
                      struct epc_error *error)
{
    size_t n_before = controller->intent.n_files;
    int status = 0;

    for (size_t i = 0; !status && i < n_paths; i++) {
        char *text = NULL;
        size_t size;

        status = read_file(paths[i], SOURCE_MAX_SIZE, &text, &size, error);
        if (!status)
            status = append_file(&controller->intent, paths[i], text, size, error);
        free(text);
    }
    return conclude(controller, n_before, status, error);
}

int epc_pipeline_add(struct epc_app *app, const char *name, const char *yaml,
                     struct epc_error *error)
{
    struct intent *intent = &app->controller->intent;
    size_t n_before = intent->n_files;

    return conclude(app->controller, n_before, append_file(intent, name, yaml, strlen(yaml), error),
                    error);
}

static int compile_entry(const struct node *node, const struct epc_entry *entry,
                         struct table **table, Pb__Entry **message, struct epc_error *error)
{
    *table = entry->table ? pipeline_find_table(node->pipeline, entry->table) : NULL;
    if (!*table)
        return epc_fail(error, -ENOENT, "%s has no table '%s'", node->name,
                        entry->table ? entry->table : "");
    return entry_compile((*table)->model, entry, message, error);
}

int epc_entry_set(struct epc_app *app UNUSED, const struct epc_node *node,
                  const struct epc_entry *entry, struct epc_error *error)
{
    struct table_entry *replaced = NULL;
    struct table_entry *added = NULL;
    struct table *table;
    Pb__Entry *message;
    int status = compile_entry(node_of(node), entry, &table, &message, error);

    if (status)
        return status;
    status = table_entry_from_message(table, message, &added, error);
    if (!status)
        status = table_insert(table, added, &replaced, error);
    if (status)
        free(added);
    if (status || (replaced && table_entry_same_choices(added, replaced)))
        free(message);
    else
        changes_add_entry(sync_changes(node_of(node)->sync), true, message, true);
    free(replaced);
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

    struct table_entry *found = table_find(table, message);
    if (!found) {
        free(message);
        return epc_fail(error, -ENOENT, "%s has no such entry in '%s'", node->name, entry->table);
    }
    table_remove(table, found);
    free(found);
    changes_add_entry(sync_changes(node_of(node)->sync), false, message, true);
    return 0;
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
