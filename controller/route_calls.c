/* The calls of <epc/route.h>, which are checked here and go to their provider. */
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
    return apps->route_provider->set(apps->router, route, paths, n_paths, error);
}

int epc_route_get(struct epc_app *app, const struct epc_route *route,
                  struct epc_path paths[EPC_MAX_PATHS], struct epc_error *error)
{
    const struct apps *apps = &app->controller->apps;
    int status = check_route(apps, route, error);

    return status ? status : apps->route_provider->get(apps->router, route, paths, error);
}

int epc_flows_read(struct epc_app *app, const struct epc_node *host, epc_flows_fn *done,
                   void *context)
{
    const struct apps *apps = &app->controller->apps;

    if (!apps->router)
        return -ENOSYS;
    if (!host->is_host)
        return -EINVAL;
    return apps->route_provider->read_flows(apps->router, host, done, context);
}
