/* The calls of <epc/route.h>, which are checked here and go to their provider. */
#include <stdlib.h>

#include "controller/app_routes.h"
#include "controller/controller.h"

int epc_route_provide(struct epc_app *app, const struct epc_route_provider *provider,
                      struct epc_error *error)
{
    struct apps *apps = &app->controller->apps;

    if (apps->router)
        return epc_fail(error, -EEXIST, "the app '%s' already adds the labels; leave one out",
                        apps->router->plugin->name);
    apps->router = app;
    apps->route_provider = provider;
    return 0;
}

static int check_route(const struct apps *apps, const struct epc_route *route,
                       struct epc_error *error)
{
    const struct epc_flow *flow = route->flow;

    if (!route->from || !route->to || route->from == route->to)
        return epc_fail(error, -EINVAL, "a path needs two different nodes");
    if (!apps->router)
        return epc_fail(error, -ENOSYS, "no app adds labels; run the app 'routing'");
    if (!route->from->is_host || !route->to->is_host)
        return epc_fail(error, -EINVAL, "a route is between two hosts");
    if (flow && (flow->source.size != flow->destination.size ||
                 (flow->source.size != 4 && flow->source.size != 16)))
        return epc_fail(error, -EINVAL, "a flow needs two IPv4 or two IPv6 addresses");
    return 0;
}

int epc_route_set(struct epc_app *app, const struct epc_route *route, const struct epc_path *paths,
                  size_t n_paths, struct epc_error *error)
{
    const struct apps *apps = &app->controller->apps;
    int status = check_route(apps, route, error);

    if (status)
        return status;
    if (n_paths > EPC_MAX_PATHS)
        return epc_fail(error, -E2BIG, "a route can have at most %d paths", EPC_MAX_PATHS);
    for (size_t i = 0; i < n_paths; i++) {
        const struct epc_port *location = epc_host_location(route->to);

        if (epc_path_follow(route->from, &paths[i], NULL) !=
            (location ? location->peer->node : route->to))
            return epc_fail(error, -EHOSTUNREACH, "path %zu does not lead from %s to %s", i + 1,
                            route->from->name, route->to->name);
    }
    return app_routes_set(app, route, paths, n_paths, error);
}

int epc_route_get(struct epc_app *app, const struct epc_route *route,
                  struct epc_path paths[EPC_MAX_PATHS], struct epc_error *error)
{
    const struct apps *apps = &app->controller->apps;
    int status = check_route(apps, route, error);

    return status ? status : apps->route_provider->get(apps->router, route, paths, error);
}

/* Either of its two apps may end first. */
struct flow_reading {
    struct promise to_reader;
    struct promise of_provider;
    struct controller *controller;
    struct epc_node host; /* A stand-in, in case it has left. */
    epc_flows_fn *done;
    void *context;
};

static void break_for_reader(struct promise *promise, bool may_call)
{
    const struct flow_reading *reading = (struct flow_reading *)promise;
    const struct epc_node *host =
        epc_node_by_id(&reading->controller->apps.own, true, reading->host.id);

    if (may_call)
        reading->done(host ? host : &reading->host, -ECANCELED, NULL, 0, reading->context);
}

static void break_for_provider(struct promise *promise, bool may_call UNUSED)
{
    struct flow_reading *reading = CONTAINER_OF(promise, struct flow_reading, of_provider);

    if (promise_keep(&reading->to_reader))
        break_for_reader(&reading->to_reader, true);
    free(reading);
}

void app_routes_end_provider(const struct epc_app *app)
{
    struct apps *apps = &app->controller->apps;

    if (apps->router != app)
        return;
    apps->router = NULL;
    promises_break(&apps->flow_readings, false);
}

static void on_flows(const struct epc_node *host, int status, const struct epc_flow_counters *flows,
                     size_t n_flows, void *context)
{
    struct flow_reading *reading = context;

    promise_keep(&reading->of_provider);
    if (promise_keep(&reading->to_reader))
        reading->done(host, status, flows, n_flows, reading->context);
    free(reading);
}

int epc_flows_read(struct epc_app *app, const struct epc_node *host, epc_flows_fn *done,
                   void *context)
{
    struct apps *apps = &app->controller->apps;

    if (!apps->router)
        return -ENOSYS;
    if (!host->is_host)
        return -EINVAL;
    if (app->is_stopping || apps->router->is_stopping)
        return -ECANCELED;

    struct flow_reading *reading = xmalloc(sizeof *reading);
    *reading = (struct flow_reading){.controller = app->controller,
                                     .host = {.name = "a host",
                                              .id = host->id,
                                              .slot = host->slot,
                                              .is_host = true,
                                              .kind = host->kind},
                                     .done = done,
                                     .context = context};

    int status = apps->route_provider->read_flows(apps->router, host, on_flows, reading);
    if (status) {
        free(reading);
        return status;
    }
    promise_make(&reading->to_reader, &app->promises, break_for_reader);
    promise_make(&reading->of_provider, &apps->flow_readings, break_for_provider);
    return 0;
}
