/* Makes one of everything. With fail=true its start() then fails. `epcctl all wait` starts one of
 * each call that has a `done`, and never answers. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include <epc/epc.h>

#ifndef GREETING
#define GREETING "hello"
#endif

static const char pipeline[] = "for: both\n"
                               "registers: {cells: 4 x 8}\n"
                               "metadata: {colour: 8}\n"
                               "tables:\n"
                               "  own:\n"
                               "    keys: [tcp.dport]\n"
                               "    actions: {deny: drop denied}\n"
                               "    miss: ['cells[0] += 1', colour = 1]\n";

static struct epc_app *self;

/* Each context is allocated, so that a callback that is missed or repeated shows. */
static void end(const char *what, int status, void *context)
{
    epc_log(self, EPC_LOG_INFO, "%s ended: %s", what, strerror(-status));
    free(context);
}

static void on_confirmed(const struct epc_node *node, int status, void *context)
{
    end("confirm", status, context);
    if (status == -ECANCELED && epc_confirm(self, node, on_confirmed, NULL) != -ECANCELED)
        abort();
}

static void on_counters(const struct epc_counters *counters, void *context)
{
    end("counters", counters->status, context);
}

static void on_cells(const struct epc_cells *cells, void *context)
{
    end("cells", cells->status, context);
}

static void on_flows(const struct epc_node *host, int status, const struct epc_flow_counters *flows,
                     size_t n_flows, void *context)
{
    (void)host, (void)flows, (void)n_flows;
    end("flows", status, context);
}

static void on_of_flow(const struct epc_node *node, int status,
                       const struct epc_of_flow_status *flow, void *context)
{
    (void)node, (void)flow;
    end("of_flows", status, context);
}

static void on_rollout(int status, const struct epc_error *error, void *context)
{
    (void)error;
    end("rollout", status, context);
}

static void *context_unless(bool fails)
{
    return fails ? NULL : malloc(1);
}

static void start_calls(bool fails)
{
    const struct epc_node *host = epc_node_by_name(self, "h1");
    const struct epc_node *bridge = epc_node_by_id(self, false, 77);

    if (bridge)
        epc_of_flows_read(self, bridge, on_of_flow, context_unless(fails));
    if (!host)
        return;
    epc_confirm(self, host, on_confirmed, context_unless(fails));
    epc_counters_read(self, host, "own", on_counters, context_unless(fails));
    epc_register_read(self, host, "cells", 0, 1, on_cells, context_unless(fails));
    epc_flows_read(self, host, on_flows, context_unless(fails));
}

static void deny(const struct epc_node *node, const char *table, const char *port)
{
    epc_entry_set(
        self, node,
        &(struct epc_entry){.table = table,
                            .match = &(struct epc_value){.name = "tcp.dport", .text = port},
                            .n_match = 1,
                            .actions = &(struct epc_action){.name = "deny"},
                            .n_actions = 1},
        NULL);
}

static void mark_node(const struct epc_node *node)
{
    const struct epc_of_action group = {.type = EPC_OF_GROUP, .argument = 5};
    const struct epc_node *plain;

    deny(node, "own", epc_setting(self, "port", "9"));
    deny(node, "acl", "1");
    deny(node, "acl", "2");
    epc_of_group_set(self, node, &(struct epc_of_group){.id = 5}, NULL);
    epc_of_flow_set(self, node,
                    &(struct epc_of_flow){.priority = 7, .actions = &group, .n_actions = 1}, NULL);
    if (strcmp(node->name, "s1") != 0)
        return;
    epc_port_set_floods(self, epc_port_by_index(node, 4), true);
    epc_host_place(self, epc_port_by_index(node, 4), 0x020000000099, &plain);
}

static void mark_graph(void)
{
    const struct epc_node *s1 = epc_node_by_name(self, "s1");
    const struct epc_node *s2 = epc_node_by_name(self, "s2");
    struct epc_route route = {.from = epc_node_by_name(self, "h1"),
                              .to = epc_node_by_name(self, "h2")};
    struct epc_path path;

    if (!s1 || !s2 || !route.from || !route.to)
        return;
    epc_link_add(self, epc_port_by_index(s1, 3), epc_port_by_index(s2, 3), NULL);
    epc_link_set_weight(self, epc_port_by_index(s1, 2), 9, NULL);
    if (!epc_path_via(self, route.from, (const struct epc_node *[]){s2, s1}, 2, route.to, &path,
                      NULL))
        epc_route_set(self, &route, &path, 1, NULL);
}

static void on_event(const struct epc_event *event, void *context)
{
    (void)context;
    epc_log(self, EPC_LOG_INFO, "heard %s%s%s;", event->node->name, event->peer ? "-" : "",
            event->peer ? event->peer->node->name : "");
    if (event->type != EPC_EVENT_LINK_UP)
        mark_node(event->node);
}

/* While a job runs, this one waits behind it. */
static void tick(void *context)
{
    static bool has_queued;

    if (epc_setting(self, "queues", NULL) && !has_queued &&
        epc_pipeline_add(self, "all/own.yaml", pipeline, NULL) == -EBUSY) {
        has_queued =
            !epc_pipeline_load(self, "all/late.yaml", "metadata: {late: 8}", on_rollout, malloc(1));
        epc_log(self, EPC_LOG_INFO, "has queued");
    }
    epc_timer_start(*(struct epc_timer **)context, 5);
}

static void run(struct epc_request *request, int argc, const char *const *argv, void *context)
{
    static struct epc_timer *timer;

    (void)context;
    if (argc && !strcmp(argv[0], "wait")) {
        start_calls(false);
        timer = epc_timer_create(self, tick, &timer);
        epc_timer_start(timer, 0);
        epc_log(self, EPC_LOG_INFO, "is waiting");
        return;
    }
    epc_reply_text(request, "says", "%s %s", GREETING, epc_setting(self, "port", "9"));
    epc_reply_done(request);
}

static void describe(const struct epc_node *from, const struct epc_node *to, size_t place,
                     char *text, size_t size, void *context)
{
    (void)from, (void)to, (void)place, (void)size, (void)context;
    text[0] = 0;
}

static int start(struct epc_app *app, struct epc_error *error)
{
    bool fails = false;

    self = app;
    epc_setting(app, "port", NULL);
    epc_setting(app, "queues", NULL);
    if (epc_setting_flag(app, "fail", &fails, error) ||
        epc_pipeline_add(app, "all/own.yaml", pipeline, error) ||
        epc_command_add(app, "all", "[wait]", run, NULL, error))
        return -EINVAL;
    epc_path_column_add(app, "column", describe, NULL);
    epc_stat_set(app, "all", "one", 1);
    epc_stat_set(app, "routing", "guest", 1);
    epc_of_attach(app, &(struct epc_of_handlers){0}, NULL);
    epc_subscribe(app, EPC_EVENT_SWITCH_JOIN, on_event, NULL);
    epc_subscribe(app, EPC_EVENT_HOST_JOIN, on_event, NULL);
    epc_subscribe(app, EPC_EVENT_LINK_UP, on_event, NULL);
    mark_graph();
    if (!fails)
        return 0;
    EPC_FOR_EACH_NODE (node, app)
        mark_node(node);
    start_calls(true);
    epc_pipeline_load(app, "all/late.yaml", "metadata: {late: 8}", on_rollout, NULL);
    return epc_fail(error, -EIO, "it was told to fail");
}

EPC_PLUGIN(.name = "all", .start = start);
