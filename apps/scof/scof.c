#include "apps/scof/scof.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include <epc/discovery.h>

#define DEFAULT_IDLE_SECONDS 60
#define PROMPTS_PER_AGE 4

static int get_paths(struct epc_app *app, const struct epc_route *wanted,
                     struct epc_path paths[EPC_MAX_PATHS], struct epc_error *error)
{
    struct scof_route *route = NULL;
    int count = scof_route_plan(epc_app_state(app), wanted->from, wanted->to, paths, &route, error);

    free(route);
    return count;
}

static int refuse_paths(struct epc_app *app, const struct epc_route *route,
                        const struct epc_path *paths, size_t n_paths, struct epc_error *error)
{
    (void)app, (void)route, (void)paths, (void)n_paths;
    return epc_fail(error, -ENOTSUP, "scof takes only shortest paths; routing can take others");
}

static int refuse_reading(struct epc_app *app, const struct epc_node *host, epc_flows_fn *done,
                          void *context)
{
    (void)app, (void)host, (void)done, (void)context;
    return -ENOTSUP;
}

static void describe_path(const struct epc_node *from, const struct epc_node *to, size_t place,
                          char *text, size_t size, void *context)
{
    char vector[SCOF_VECTOR_TEXT_SIZE] = "";
    struct epc_path paths[EPC_MAX_PATHS];
    const struct scof *scof = context;
    struct scof_route *route = NULL;

    scof_route_plan(scof, from, to, paths, &route, NULL);
    if (route && place < route->n_lanes && route->n_hops > 1)
        scof->edge->format(route, place, vector);
    snprintf(text, size, "%s", vector);
    free(route);
}

/* One pass deals with a whole burst of changed links. */
static void catch_up(void *context)
{
    struct scof *scof = context;

    scof_routes_revise(scof, NULL);
    epc_set_busy(scof->app, NULL);
}

static void on_switch(const struct epc_event *event, void *context)
{
    struct scof *scof = context;

    if (event->node->kind == EPC_NODE_AGENT)
        epc_discovery_stand_in(scof->app, event->node);
    scof->edge->update_switch(scof, event->node, true);
}

/* A host whose frames all match entries is never heard, and would age out. */
static void prompt_hosts(void *context)
{
    struct scof *scof = context;
    uint8_t frame[EPC_MAX_PROMPT];

    EPC_FOR_EACH_NODE (host, scof->app) {
        const struct epc_port *port = epc_host_location(host);

        for (size_t i = 0; port && i < host->n_addresses; i++)
            epc_frame_send(scof->app, port, frame,
                           epc_host_prompt(host, &host->addresses[i], "", 0, frame));
    }
    epc_timer_start(scof->prompt, epc_host_age_ms(scof->app) / PROMPTS_PER_AGE);
}

static void on_host(const struct epc_event *event, void *scof)
{
    if (event->node->kind == EPC_NODE_PLAIN)
        scof_routes_revise(scof, event->node);
}

static void on_link(const struct epc_event *event, void *context)
{
    struct scof *scof = context;

    if (event->node->is_host || event->peer->node->is_host) {
        on_host(event, scof);
        return;
    }
    scof->edge->update_switch(scof, event->node, false);
    scof->edge->update_switch(scof, event->peer->node, false);
    epc_set_busy(scof->app, "is catching up with the graph");
    epc_timer_start(scof->catch_up, 0);
}

static int read_settings(struct scof *scof, struct epc_error *error)
{
    const char *edge = epc_setting(scof->app, "edge", scof_openflow_edge.name);
    uint64_t idle_seconds = DEFAULT_IDLE_SECONDS;

    if (epc_setting_flag(scof->app, "proactive", &scof->is_proactive, error) ||
        epc_setting_number(scof->app, "idle_seconds", 1, UINT16_MAX, &idle_seconds, error))
        return -EINVAL;
    scof->idle_seconds = scof->is_proactive ? 0 : idle_seconds;
    scof->edge = strcasecmp(edge, scof_epc_edge.name) ? &scof_openflow_edge : &scof_epc_edge;
    if (strcasecmp(edge, scof->edge->name) != 0)
        return epc_fail(error, -EINVAL, "scof.edge is '%s', not openflow or epc", edge);
    return 0;
}

static int start(struct epc_app *app, struct epc_error *error)
{
    static const struct epc_route_provider provider = {
        .set = refuse_paths, .get = get_paths, .read_flows = refuse_reading};
    struct scof *scof = calloc(1, sizeof *scof);

    if (!scof)
        return epc_fail(error, -ENOMEM, "out of memory");
    scof->app = app;
    if (read_settings(scof, error) || epc_route_provide(app, &provider, error) ||
        scof->edge->start(scof, error)) {
        free(scof);
        return -EINVAL;
    }
    scof->catch_up = epc_timer_create(app, catch_up, scof);
    scof->prompt = epc_timer_create(app, prompt_hosts, scof);
    epc_timer_start(scof->prompt, 0);
    epc_app_set_state(app, scof);
    epc_path_column_add(app, "vector", describe_path, scof);
    epc_subscribe(app, EPC_EVENT_SWITCH_JOIN, on_switch, scof);
    epc_subscribe(app, EPC_EVENT_LINK_UP, on_link, scof);
    epc_subscribe(app, EPC_EVENT_LINK_WEIGHT, on_link, scof);
    epc_subscribe(app, EPC_EVENT_LINK_DOWN, on_link, scof);
    epc_subscribe(app, EPC_EVENT_HOST_JOIN, on_host, scof);
    epc_subscribe(app, EPC_EVENT_HOST_MOVE, on_host, scof);
    epc_subscribe(app, EPC_EVENT_HOST_LEAVE, on_host, scof);
    epc_stat_set(app, "scof", "routes", 0);
    scof_publish_drops(scof);
    return 0;
}

static void stop(struct epc_app *app)
{
    scof_routes_destroy(epc_app_state(app));
    free(epc_app_state(app));
}

EPC_PLUGIN(.name = "scof", .start = start, .stop = stop, .replaces = "routing");
