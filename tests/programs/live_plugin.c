/* Makes the calls for live changes that `epcctl live` names, and logs entries that expire. */
#include <stdlib.h>
#include <string.h>

#include <epc/epc.h>

static void on_expired(const struct epc_event *event, void *app)
{
    epc_log(app, EPC_LOG_INFO, "expired %s %s %s=%s %s %ju %ju", event->node->name, event->table,
            event->key->name, event->key->text, event->was_idle ? "idle" : "hard",
            (uintmax_t)event->packets, (uintmax_t)event->bytes);
}

static void on_changed(int status, const struct epc_error *error, void *request)
{
    if (status)
        epc_reply_fail(request, "failed", "%s", error->message);
    else
        epc_reply_done(request);
}

static void on_cells(const struct epc_cells *cells, void *request)
{
    for (uint32_t i = 0; i < cells->count; i++) {
        epc_reply_row(request);
        epc_reply_number(request, "value", cells->values[i]);
    }
    on_changed(cells->status, &(struct epc_error){"no cells"}, request);
}

static int block(struct epc_app *app, const struct epc_node *node, const char *address,
                 void *request)
{
    struct epc_entry entry = {
        .table = "acl",
        .match = &(struct epc_value){.name = "ipv4.dst", .text = address},
        .n_match = 1,
        .actions = &(struct epc_action){.name = "deny"},
        .n_actions = 1,
    };
    int status = epc_entry_set(app, node, &entry, NULL);

    if (!status)
        epc_reply_done(request);
    return status;
}

static void run(struct epc_request *request, int argc, const char *const *argv, void *app)
{
    const struct epc_node *node = epc_node_by_name(app, "s1");
    const char *word = argv[argc - 1];
    int status;

    if (!strcmp(argv[0], "load"))
        status = epc_pipeline_load(app, "live.yaml", word, on_changed, request);
    else if (!strcmp(argv[0], "unload"))
        status = epc_pipeline_unload(app, word, on_changed, request);
    else if (!strcmp(argv[0], "read"))
        status = epc_register_read(app, node, word, 1, EPC_ALL_CELLS, on_cells, request);
    else if (!strcmp(argv[0], "write"))
        status =
            epc_register_write(app, node, "seen", 2, 1, strtoul(word, NULL, 0), on_cells, request);
    else
        status = block(app, node, word, request);
    if (status)
        epc_reply_fail(request, "failed", "%s", strerror(-status));
}

static int start(struct epc_app *app, struct epc_error *error)
{
    epc_subscribe(app, EPC_EVENT_ENTRY_EXPIRED, on_expired, app);
    return epc_command_add(app, "live", "VERB WORD", run, app, error);
}

EPC_PLUGIN(.name = "live", .start = start);
