/* An outside app that puts the plugin API at the tests' disposal, as `epcctl try VERB ...`. */
#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <epc/epc.h>

#define MAX_EVENTS 4096

static const char yaml[] = "tables:\n"
                           "  spy:\n"
                           "    keys: [udp.dport]\n"
                           "    actions: {show: packet_in, deny: drop denied}\n";

static struct epc_app *app;
static char events[MAX_EVENTS][256];
static size_t n_events;
static struct epc_timer *timer;
static struct epc_request *sleeper;

static unsigned number(const char *text)
{
    return strtoul(text, NULL, 10);
}

static void on_event(const struct epc_event *event, void *name)
{
    char tail[65] = "";

    if (event->size >= sizeof tail - 1)
        memcpy(tail, event->data + event->size - (sizeof tail - 1), sizeof tail - 1);
    if (n_events < MAX_EVENTS && (!event->topic || !strcmp(event->topic, "echo")))
        snprintf(events[n_events++], sizeof events[0], "%s %s:%u %s %s", (char *)name,
                 event->node->name, event->port ? event->port->number : 0,
                 event->peer    ? event->peer->node->name
                 : event->table ? event->table
                                : "-",
                 tail);
}

static void on_timer(void *context)
{
    epc_reply_text(sleeper, "greeting", "%s", (char *)context);
    epc_reply_done(sleeper);
}

static void on_counters(const struct epc_counters *counters, void *request)
{
    for (size_t i = 0; i < counters->n_entries; i++) {
        epc_reply_row(request);
        epc_reply_text(request, "key", "%s", counters->entries[i].match[0].text);
        epc_reply_number(request, "packets", counters->entries[i].packets);
    }
    for (size_t i = 0; i < counters->n_ports; i++) {
        epc_reply_row(request);
        epc_reply_number(request, "port", counters->ports[i].number);
        epc_reply_number(request, "packets", counters->ports[i].tx_packets);
    }
    epc_reply_done(request);
}

/* NODE KEY [ACTION] */
static int change_entry(const struct epc_node *node, int argc, const char *const *argv,
                        struct epc_error *error)
{
    struct epc_value key = {.name = "udp.dport", .text = argv[0]};
    struct epc_action action = {.name = argv[1]};
    struct epc_entry entry = {
        .table = "spy", .match = &key, .n_match = 1, .actions = &action, .n_actions = 1};

    return (argc > 1 ? epc_entry_set : epc_entry_delete)(app, node, &entry, error);
}

/* TO UDP_PORT WEIGHT..., one weight for each shortest path. A port of 0 means the pair. */
static int weigh(const struct epc_node *from, int argc, const char *const *argv,
                 struct epc_error *error)
{
    struct epc_route route = {.from = from, .to = epc_node_by_name(app, argv[0])};
    struct epc_flow flow = {from->addresses[0], route.to->addresses[0], IPPROTO_UDP,
                            number(argv[1]), number(argv[1])};
    struct epc_path paths[EPC_MAX_PATHS];
    int n_shortest = epc_shortest_paths(app, from, route.to, paths, EPC_MAX_PATHS, error);
    size_t n_paths = 0;

    for (int i = 0; i < n_shortest && 2 + i < argc; i++) {
        paths[i].weight = number(argv[2 + i]);
        if (paths[i].weight)
            paths[n_paths++] = paths[i];
    }
    route.flow = flow.source_port ? &flow : NULL;
    return epc_route_set(app, &route, paths, n_paths, error);
}

/* PORT HEX */
static int send_frame(const struct epc_node *node, bool inject, const char *const *argv)
{
    const struct epc_port *port = epc_port_by_number(node, number(argv[0]));
    uint8_t frame[128];
    size_t size = 0;

    for (const char *hex = argv[1]; hex[0] && size < sizeof frame; hex += 2)
        frame[size++] = strtoul((char[]){hex[0], hex[1], 0}, NULL, 16);
    return inject ? epc_packet_inject(app, node, port->index, frame, size)
                  : epc_packet_out(app, port, frame, size);
}

static int act(const char *verb, const struct epc_node *node, int argc, const char *const *argv,
               struct epc_error *error)
{
    if (!strcmp(verb, "entry"))
        return change_entry(node, argc, argv, error);
    if (!strcmp(verb, "weigh"))
        return weigh(node, argc, argv, error);
    if (!strcmp(verb, "out") || !strcmp(verb, "inject"))
        return send_frame(node, !strcmp(verb, "inject"), argv);
    if (!strcmp(verb, "echo"))
        return epc_message_send(app, node, "echo", argv[0], strlen(argv[0]));
    if (!strcmp(verb, "unlink")) {
        epc_link_remove(app, epc_port_by_number(node, number(argv[0])));
        return 0;
    }
    return epc_link_add(app, epc_port_by_number(node, number(argv[0])),
                        epc_port_by_number(epc_node_by_name(app, argv[1]), number(argv[2])), error);
}

static void try(struct epc_request *request, int argc, const char *const *argv, void *context)
{
    const struct epc_node *node = argc > 1 ? epc_node_by_name(context, argv[1]) : NULL;
    struct epc_error error = {"failed"};
    int status = 0;

    if (!strcmp(argv[0], "sleep")) {
        sleeper = request;
        epc_timer_start(timer, 10);
        return;
    }
    if (!strcmp(argv[0], "events")) {
        for (size_t i = 0; i < n_events; i++) {
            epc_reply_row(request);
            epc_reply_text(request, "event", "%s", events[i]);
        }
    } else if (!strcmp(argv[0], "pipeline")) {
        status = epc_pipeline_add(app, "late.yaml", argv[1], &error);
    } else if (!strcmp(argv[0], "counters")) {
        status = epc_counters_read(app, node, "spy", on_counters, request);
        if (!status)
            return;
    } else if (node) {
        status = act(argv[0], node, argc - 2, argv + 2, &error);
    }
    if (status)
        epc_reply_fail(request, "failed", "%s", error.message);
    else
        epc_reply_done(request);
}

static int start(struct epc_app *started, struct epc_error *error)
{
    static const char *const names[] = {
        [EPC_EVENT_SWITCH_JOIN] = "switch_join", [EPC_EVENT_SWITCH_LEAVE] = "switch_leave",
        [EPC_EVENT_HOST_JOIN] = "host_join",     [EPC_EVENT_HOST_LEAVE] = "host_leave",
        [EPC_EVENT_HOST_CHANGE] = "host_change", [EPC_EVENT_DISCONNECT] = "disconnect",
        [EPC_EVENT_LINK_UP] = "link_up",         [EPC_EVENT_LINK_DOWN] = "link_down",
        [EPC_EVENT_PACKET_IN] = "packet_in",     [EPC_EVENT_MESSAGE] = "message",
    };

    app = started;
    for (size_t type = 0; type < sizeof names / sizeof names[0]; type++) {
        if (names[type])
            epc_subscribe(app, type, on_event, (void *)names[type]);
    }
    timer = epc_timer_create(app, on_timer, (void *)epc_setting(app, "greeting", "none"));

    int status = epc_pipeline_add(app, "spy.yaml", yaml, error);
    return status ? status : epc_command_add(app, "try", "VERB ...", try, app, error);
}

EPC_PLUGIN(.name = "tester", .start = start);
