#include "controller/openflow/server.h"

#include <arpa/inet.h>
#include <sys/un.h>
#include <unistd.h>

#include "controller/openflow/switch.h"
#include "lib/listener.h"
#include "lib/log.h"
#include "lib/loop.h"

#define DEFAULT_ADDRESS "127.0.0.1:6653"
#define DEFAULT_PACKET_IN_RATE 1000
#define DEFAULT_PROBE_MS 1000
#define DEFAULT_KEEP_MS 30000
#define DEFAULT_FLOWS_PER_PORT 65536
#define AGENT_READY_MS 100
#define DAY_MS 86400000
#define WARNING_WINDOW_MS 10000
#define WARNINGS_PER_WINDOW 20

struct of_listener {
    struct openflow *server;
    struct endpoint endpoint;
    bool has_tls;
    struct listener *socket; /* NULL until it listens. */
};

void of_warn(struct openflow *server, const char *format, ...)
{
    bool is_new_window = time_now_ms() >= server->warnings_since_ms + WARNING_WINDOW_MS;
    va_list args;

    if (is_new_window) {
        server->warnings_since_ms = time_now_ms();
        server->n_warnings = 0;
    }
    if (server->n_warnings == WARNINGS_PER_WINDOW)
        return;
    va_start(args, format);
    char *text = xvasprintf(format, args);
    va_end(args);
    if (is_new_window || strcmp(text, server->last_warning.message) != 0) {
        log_warning("%s", text);
        epc_fail(&server->last_warning, 0, "%s", text);
        server->n_warnings++;
    }
    free(text);
}

struct of_client of_find_client(const struct openflow *server, const struct epc_app *app)
{
    for (size_t i = 0; i < server->n_clients; i++) {
        if (server->clients[i].app == app)
            return server->clients[i];
    }
    return (struct of_client){0};
}

static void on_accept(void *context, int fd, const struct endpoint *peer)
{
    const struct of_listener *listener = context;
    struct openflow *server = listener->server;
    const struct controller *controller = server->app.controller;
    SSL_CTX *tls = listener->has_tls ? controller->credentials.for_nodes : NULL;
    char origin[ENDPOINT_TEXT_SIZE] = "this machine";

    if (!endpoint_is_unix(&listener->endpoint)) {
        endpoint_format(peer, origin);
        *strrchr(origin, ':') = '\0'; /* The port differs with each attempt. */
    }
    of_handshake_start(server, of_connection_create(controller->loop, fd, tls, &server->counts),
                       origin);
}

static bool skip_prefix(const char **text, const char *prefix)
{
    bool has_it = !strncmp(*text, prefix, strlen(prefix));

    *text += has_it ? strlen(prefix) : 0;
    return has_it;
}

static int add_listener(struct openflow *server, const char *text, struct epc_error *error)
{
    const char *certs = server->app.controller->options->certs;
    struct of_listener *listener = ARRAY_APPEND(server->listeners, server->n_listeners);
    bool is_plain = skip_prefix(&text, "tcp:");

    listener->server = server;
    listener->has_tls = !is_plain && (skip_prefix(&text, "tls:") || skip_prefix(&text, "ssl:"));

    int status = endpoint_parse(text, &listener->endpoint, error);
    if (status)
        return status;
    if (!is_plain && !listener->has_tls && !endpoint_is_unix(&listener->endpoint) &&
        !endpoint_is_loopback(&listener->endpoint))
        return epc_fail(error, -EINVAL,
                        "other machines can reach %s; write tls:%s, or tcp:%s to trust them all",
                        text, text, text);
    if (listener->has_tls && !certs)
        return epc_fail(error, -EINVAL, "TLS needs --certs DIR; `epcctl cert` makes one");
    return 0;
}

int openflow_listen(struct controller *controller, struct epc_error *error)
{
    struct openflow *server = controller->openflow;
    bool is_default = server->n_clients && !server->n_listeners;
    int status = is_default ? add_listener(server, DEFAULT_ADDRESS, error) : 0;

    for (size_t i = 0; !status && i < server->n_listeners; i++) {
        struct of_listener *listener = &server->listeners[i];
        char text[ENDPOINT_TEXT_SIZE];

        if (listener->socket)
            continue;
        status = listener_create(controller->loop, &listener->endpoint, on_accept, listener,
                                 &listener->socket, error);
        if (status) {
            server->n_listeners -= is_default;
            return error_prefix(error, status, "give OpenFlow another address with --openflow");
        }
        endpoint_format(&listener->endpoint, text);
        log_info("listening for OpenFlow 1.3 on %s%s", listener->has_tls ? "tls:" : "", text);
    }
    return status;
}

void openflow_withdraw(const struct epc_app *app)
{
    struct openflow *server = app->controller->openflow;
    struct of_switch *sw;
    size_t count = 0;

    for (size_t i = 0; i < server->n_clients; i++) {
        if (server->clients[i].app != app)
            server->clients[count++] = server->clients[i];
    }
    server->n_clients = count;
    TAILQ_FOREACH (sw, &server->switches, in_server)
        of_tables_withdraw(&sw->tables, app);
}

static void on_switch_leave(const struct epc_event *event, void *context UNUSED)
{
    if (node_of(event->node)->openflow)
        of_switch_destroy(node_of(event->node)->openflow);
}

/* Nobody knows which of the inherited flows this has made wrong. */
static void on_path_broken(const struct epc_event *event UNUSED, void *context)
{
    struct openflow *server = context;
    struct of_switch *sw;

    TAILQ_FOREACH (sw, &server->switches, in_server) {
        if (sw->connection)
            of_tables_sweep(&sw->tables);
    }
}

static void probe_unlinked(evutil_socket_t fd UNUSED, short what UNUSED, void *server)
{
    of_links_probe_unlinked(server);
}

/* An agent's port that has just begun to listen may have missed the probe of its neighbour. */
static void on_agent_ready(const struct epc_event *event, void *context)
{
    struct openflow *server = context;

    if (event->node->kind == EPC_NODE_AGENT && !TAILQ_EMPTY(&server->switches) &&
        (!event->port || (event->port->up && !event->port->generation)) &&
        !evtimer_pending(server->probe_unlinked, NULL))
        loop_timer_start(server->probe_unlinked, AGENT_READY_MS);
}

int openflow_create(struct controller *controller, struct epc_error *error)
{
    static const struct epc_plugin plugin = {.name = "openflow"};
    const struct strings *addresses = &controller->options->openflow;
    struct openflow *server = controller->openflow = xcalloc(1, sizeof *server);
    struct epc_app *app = &server->app;

    *app = (struct epc_app){.controller = controller, .plugin = &plugin};
    server->discovers = true;
    server->packet_in_rate = DEFAULT_PACKET_IN_RATE;
    server->probe_ms = DEFAULT_PROBE_MS;
    server->keep_ms = DEFAULT_KEEP_MS;
    server->flows_per_port = DEFAULT_FLOWS_PER_PORT;
    server->probe_unlinked = loop_timer(controller->loop, probe_unlinked, server);
    TAILQ_INIT(&server->handshakes);
    TAILQ_INIT(&server->switches);
    epc_subscribe(app, EPC_EVENT_SWITCH_JOIN, on_agent_ready, server);
    epc_subscribe(app, EPC_EVENT_PORT, on_agent_ready, server);
    epc_subscribe(app, EPC_EVENT_SWITCH_LEAVE, on_switch_leave, server);
    epc_subscribe(app, EPC_EVENT_LINK_DOWN, on_path_broken, server);
    epc_subscribe(app, EPC_EVENT_HOST_MOVE, on_path_broken, server);

    if (epc_setting_flag(app, "discovery", &server->discovers, error) ||
        epc_setting_number(app, "packet_in_rate", 1, UINT32_MAX, &server->packet_in_rate, error) ||
        epc_setting_number(app, "flows_per_port", 1, OF_MAX_FLOWS, &server->flows_per_port,
                           error) ||
        epc_setting_number(app, "probe_ms", 10, DAY_MS, &server->probe_ms, error) ||
        epc_setting_number(app, "keep_ms", 0, DAY_MS, &server->keep_ms, error))
        return -EINVAL;
    for (size_t i = 0; i < addresses->count; i++) {
        if (add_listener(server, addresses->list[i], error))
            return error_prefix(error, -EINVAL, "--openflow");
    }
    return 0;
}

static void stop_listening(struct of_listener *listener)
{
    if (!listener->socket)
        return;
    listener_destroy(listener->socket);
    if (endpoint_is_unix(&listener->endpoint))
        unlink(((const struct sockaddr_un *)&listener->endpoint.address)->sun_path);
}

void openflow_destroy(struct controller *controller)
{
    struct openflow *server = controller->openflow;

    if (!server)
        return;
    while (!TAILQ_EMPTY(&server->handshakes))
        of_handshake_destroy(TAILQ_FIRST(&server->handshakes));
    while (!TAILQ_EMPTY(&server->switches))
        of_switch_destroy(TAILQ_FIRST(&server->switches));
    for (size_t i = 0; i < server->n_listeners; i++)
        stop_listening(&server->listeners[i]);
    event_free(server->probe_unlinked);
    free(server->listeners);
    free(server->clients);
    free(server);
    controller->openflow = NULL;
}

static void add_count(json_t *group, const char *prefix, const char *name, uint64_t value)
{
    char *key = xasprintf("%s%s", prefix, name);

    json_object_set_new(group, key, json_integer((json_int_t)value));
    free(key);
}

void openflow_add_stats(const struct controller *controller, json_t *stats)
{
    /* Those that are shown even while they are 0. */
    static const uint32_t sent =
        1 << OFPT_PACKET_OUT | 1 << OFPT_FLOW_MOD | 1 << OFPT_GROUP_MOD | 1 << OFPT_BARRIER_REQUEST;
    static const uint32_t received =
        1 << OFPT_PACKET_IN | 1 << OFPT_FLOW_REMOVED | 1 << OFPT_BARRIER_REPLY | 1 << OFPT_ERROR;
    const struct openflow *server = controller->openflow;
    struct of_message_counts counts = server->counts;

    if (!server->n_listeners)
        return;

    json_t *group = json_object();
    counts.sent[OFPT_PACKET_OUT] -= server->n_probes_sent;
    counts.received[OFPT_PACKET_IN] -= server->n_probes_received;
    for (unsigned type = 0; type < OFP_N_TYPES; type++) {
        if (counts.sent[type] || sent >> type & 1)
            add_count(group, "sent_", of_type_name(type), counts.sent[type]);
        if (of_type_name(type) && (counts.received[type] || received >> type & 1))
            add_count(group, "received_", of_type_name(type), counts.received[type]);
    }
    add_count(group, "sent_", "probe", server->n_probes_sent);
    add_count(group, "received_", "probe", server->n_probes_received);
    add_count(group, "dropped_", "bad_probe", server->n_bad_probes);
    add_count(group, "dropped_", "over_rate", server->n_limited);
    add_count(group, "dropped_", "other", server->n_dropped);
    json_object_set_new(group, "discovery_seconds",
                        json_real((double)(server->last_link_ms - server->first_probe_ms) / 1000));
    json_object_set_new(stats, "openflow", group);
}
