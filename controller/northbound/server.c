#include "controller/northbound/server.h"

#include <event2/buffer.h>
#include <stdlib.h>

#include <epc/embed.h>

#include "controller/northbound/gate.h"
#include "controller/northbound/stream.h"
#include "lib/log.h"
#include "lib/loop.h"

/* With a store, a start is likely to be a restart, and agents try again once a second. */
#define GATHERING_MS 1200
#define GATHERING_AMONG_SEVERAL_MS 700 /* With several addresses they try more often. */
#define MAX_HOLD_MS 30000
#define HOLD_POLL_MS 10
#define MAX_HELD 256
#define MAX_BODY_WITHOUT_FILES (1u << 20)

struct held_request {
    struct evhttp_request *request;
    route_fn *handle;
    uint64_t deadline;
};

struct northbound {
    struct controller *controller;
    struct gate **gates;
    size_t n_gates;
    uint64_t gathered_ms;
    struct held_request held[MAX_HELD];
    size_t n_held;
    struct event *release;
};

EPC_EMBED(openapi_text, "docs/openapi.yaml");

static void route_openapi(struct controller *controller UNUSED, struct evhttp_request *request)
{
    evbuffer_add(evhttp_request_get_output_buffer(request), openapi_text, strlen(openapi_text));
    respond_with_buffer(request, "application/yaml");
}

static const struct route own_routes[] = {
    {EVHTTP_REQ_GET, "/v1/openapi.yaml", route_openapi, TAKES_NOTHING},
    {EVHTTP_REQ_GET, "/v1/topology", route_topology, TAKES_NOTHING},
    {EVHTTP_REQ_GET, "/v1/path", route_path, TAKES_QUERY},
    {EVHTTP_REQ_GET, "/v1/status", route_status, TAKES_NOTHING},
    {EVHTTP_REQ_GET, "/v1/stats", route_stats, TAKES_NOTHING},
    {EVHTTP_REQ_GET, "/v1/metrics", route_metrics, TAKES_NOTHING},
    {EVHTTP_REQ_GET, "/metrics", route_metrics, TAKES_NOTHING},
    {EVHTTP_REQ_GET, "/v1/events", route_events, TAKES_NOTHING},
    {EVHTTP_REQ_POST, "/v1/audit", route_audit, TAKES_JSON},
    {EVHTTP_REQ_POST, "/v1/trace", route_trace, TAKES_JSON},
    {EVHTTP_REQ_GET, "/v1/pipelines", route_list_pipelines, TAKES_QUERY},
    {EVHTTP_REQ_POST, "/v1/pipelines/load", route_load_pipelines, TAKES_FILES},
    {EVHTTP_REQ_POST, "/v1/pipelines/unload", route_unload_pipelines, TAKES_JSON},
    {EVHTTP_REQ_GET, "/v1/tables", route_list_tables, TAKES_QUERY},
    {EVHTTP_REQ_GET, "/v1/entries", route_show_entries, TAKES_QUERY},
    {EVHTTP_REQ_POST, "/v1/entries/add", route_add_entries, TAKES_FILES},
    {EVHTTP_REQ_POST, "/v1/entries/delete", route_delete_entries, TAKES_FILES},
    {EVHTTP_REQ_POST, "/v1/entries/clear", route_clear_entries, TAKES_JSON},
    {EVHTTP_REQ_GET, "/v1/registers", route_list_registers, TAKES_QUERY},
    {EVHTTP_REQ_GET, "/v1/cells", route_read_cells, TAKES_QUERY},
    {EVHTTP_REQ_POST, "/v1/cells/write", route_write_cells, TAKES_JSON},
    {EVHTTP_REQ_GET, ROUTE_COMMANDS, route_list_commands, TAKES_NOTHING},
    {EVHTTP_REQ_POST, ROUTE_COMMANDS "/", route_run_command, TAKES_FILES},
    {0},
};

static const struct route *const route_tables[] = {own_routes, app_routes, web_routes};

static int append(const char *text, size_t size, void *buffer)
{
    return evbuffer_add(buffer, text, size);
}

void append_json(struct evhttp_request *request, json_t *value)
{
    json_dump_callback(value, append, evhttp_request_get_output_buffer(request),
                       JSON_COMPACT | JSON_ENCODE_ANY | JSON_REAL_PRECISION(9));
    json_decref(value);
}

static void send_buffer(struct evhttp_request *request, int status, const char *content_type)
{
    evhttp_add_header(evhttp_request_get_output_headers(request), "Content-Type", content_type);
    evhttp_send_reply(request, status, NULL, NULL);
}

void respond_with_buffer(struct evhttp_request *request, const char *content_type)
{
    send_buffer(request, HTTP_OK, content_type);
}

static void send_json(struct evhttp_request *request, int status, json_t *body)
{
    append_json(request, body);
    evbuffer_add(evhttp_request_get_output_buffer(request), "\n", 1);
    send_buffer(request, status, "application/json");
}

void respond(struct evhttp_request *request, json_t *body)
{
    send_json(request, HTTP_OK, body);
}

void respond_error(struct evhttp_request *request, int status, const char *code, const char *format,
                   ...)
{
    va_list args;

    va_start(args, format);
    send_json(request, status, json_error(code, format, args));
    va_end(args);
}

static bool matches(const struct route *route, const char *path)
{
    size_t length = strlen(route->path);
    bool takes_more = length > 1 && route->path[length - 1] == '/';

    return !strncmp(path, route->path, takes_more ? length : length + 1);
}

static bool is_taking_over(const struct northbound *northbound)
{
    return northbound->controller->recovery.stage || time_now_ms() < northbound->gathered_ms;
}

static struct held_request take_held(struct northbound *northbound)
{
    struct held_request first = northbound->held[0];

    memmove(northbound->held, northbound->held + 1, --northbound->n_held * sizeof first);
    return first;
}

static void on_release(evutil_socket_t fd UNUSED, short what UNUSED, void *argument)
{
    struct northbound *northbound = argument;

    while (northbound->n_held &&
           (!is_taking_over(northbound) || time_now_ms() > northbound->held[0].deadline)) {
        struct held_request held = take_held(northbound);

        held.handle(northbound->controller, held.request);
    }
    if (northbound->n_held)
        loop_timer_start(northbound->release, HOLD_POLL_MS);
}

/* A change "for all nodes" would miss those that are still coming back. */
static void handle_or_hold(struct northbound *northbound, const struct route *route,
                           struct evhttp_request *request)
{
    if (route->method == EVHTTP_REQ_GET || (!northbound->n_held && !is_taking_over(northbound))) {
        route->handle(northbound->controller, request);
    } else if (northbound->n_held == MAX_HELD) {
        respond_error(request, HTTP_SERVUNAVAIL, "busy",
                      "the controller is taking the network over");
    } else {
        if (!northbound->n_held)
            loop_timer_start(northbound->release, HOLD_POLL_MS);
        northbound->held[northbound->n_held++] =
            (struct held_request){request, route->handle, time_now_ms() + MAX_HOLD_MS};
    }
}

static const struct route *find_route(enum evhttp_cmd_type method, const char *path)
{
    for (size_t i = 0; i < ARRAY_SIZE(route_tables); i++) {
        for (const struct route *route = route_tables[i]; route->path; route++) {
            if (route->method == method && matches(route, path))
                return route;
        }
    }
    return NULL;
}

static int refuse_route(const char *path, struct refusal *refusal)
{
    bool has_get = find_route(EVHTTP_REQ_GET, path);

    if (!has_get && !find_route(EVHTTP_REQ_POST, path))
        return refuse(refusal, HTTP_NOTFOUND, "no_such_route", "no route %s", path);

    int status = refuse(refusal, HTTP_BADMETHOD, "wrong_method", "%s takes only %s", path,
                        has_get ? "GET" : "POST");
    refusal->header = has_get ? "Allow: GET" : "Allow: POST";
    return status;
}

static int screen(const struct head *head, struct refusal *refusal)
{
    const char *query = evhttp_uri_get_query(head->target);
    const struct route *route = find_route(head->method, head->path);

    if (!route)
        return refuse_route(head->path, refusal);
    if (route->input == TAKES_JSON && head->body_size > MAX_BODY_WITHOUT_FILES)
        return refuse(refusal, HTTP_ENTITYTOOLARGE, "too_large",
                      "a body for %s may have at most %u MiB", head->path,
                      MAX_BODY_WITHOUT_FILES >> 20);
    if (query && *query && route->input != TAKES_QUERY)
        return refuse(refusal, HTTP_BADREQUEST, "bad_request", "%s takes no query, but got '%s'",
                      head->path, query);
    return 0;
}

static void on_request(struct evhttp_request *request, void *northbound)
{
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));
    const struct route *route = find_route(evhttp_request_get_command(request), path);

    if (route)
        handle_or_hold(northbound, route, request);
    else
        respond_error(request, HTTP_NOTFOUND, "no_such_route", "no route %s", path);
}

static void log_routes(void)
{
    for (size_t i = 0; i < ARRAY_SIZE(route_tables); i++) {
        for (const struct route *route = route_tables[i]; route->path; route++)
            log_debug("route %s %s", route->method == EVHTTP_REQ_GET ? "GET" : "POST", route->path);
    }
}

struct northbound *northbound_create(struct controller *controller)
{
    struct northbound *northbound = xcalloc(1, sizeof *northbound);

    northbound->controller = controller;
    northbound->release = loop_timer(controller->loop, on_release, northbound);
    if (controller->state.store)
        northbound->gathered_ms =
            time_now_ms() + (controller->election ? GATHERING_AMONG_SEVERAL_MS : GATHERING_MS);
    event_stream_open(controller);
    log_routes();
    return northbound;
}

int northbound_listen(struct northbound *northbound, const struct access *access,
                      struct epc_error *error)
{
    static const struct gate_class class = {screen, on_request};
    struct gate *gate;
    int status =
        gate_create(northbound->controller->loop, access, &class, northbound, &gate, error);

    if (!status)
        *ARRAY_APPEND(northbound->gates, northbound->n_gates) = gate;
    return status;
}

void northbound_destroy(struct northbound *northbound)
{
    if (!northbound)
        return;
    while (northbound->n_held)
        respond_error(take_held(northbound).request, HTTP_SERVUNAVAIL, "stopping",
                      "the controller is stopping");
    event_stream_close(northbound->controller);
    event_free(northbound->release);
    for (size_t i = 0; i < northbound->n_gates; i++)
        gate_destroy(northbound->gates[i]);
    free(northbound->gates);
    free(northbound);
}
