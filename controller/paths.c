/* Paths over the network's links, and the calls of <epc/route.h>, which go to their provider. */
#include "controller/controller.h"

static int check_ends(const struct epc_node *from, const struct epc_node *to,
                      struct epc_error *error)
{
    if (!from || !to)
        return epc_fail(error, -EINVAL, "a path needs two nodes");
    if (from == to)
        return epc_fail(error, -EINVAL, "a path needs two different nodes, not %s twice", to->name);
    return 0;
}

/* Adds the ports that lead from and to plain hosts, which the graph leaves out. 'path' is NULL if
 * they are on the same switch, or if one end is the other's switch. */
static int extend(const struct epc_path *path, bool from_plain, const struct epc_port *last,
                  struct epc_path *extended)
{
    uint8_t ports[EPC_MAX_HOPS + 3];
    size_t count = 0;

    if (from_plain)
        ports[count++] = 1;
    for (size_t i = 0; path && i <= path->n_hops; i++)
        ports[count++] = i ? path->labels[i - 1] : path->uplink;
    if (last)
        ports[count++] = last->index;
    if (count > EPC_MAX_HOPS + 1)
        return -E2BIG;
    *extended = (struct epc_path){.uplink = count ? ports[0] : 0};
    while (extended->n_hops + 1u < count) {
        extended->labels[extended->n_hops] = ports[extended->n_hops + 1];
        extended->n_hops++;
    }
    return 0;
}

static int find_paths(struct graph *graph, const struct epc_node *from, const struct epc_node *to,
                      uint32_t sample, struct epc_path *paths, size_t max)
{
    const struct epc_port *first = epc_host_location(from);
    const struct epc_port *last = epc_host_location(to);

    from = first ? first->node : from;
    to = last ? last->node : to;
    if (from == to)
        return max && !extend(NULL, first, last, paths);

    int count = graph_paths(graph, from->slot, to->slot, sample, paths, max);
    for (int i = 0; (first || last) && i < count; i++) {
        struct epc_path between = paths[i];

        if (extend(&between, first, last, &paths[i]))
            return -E2BIG;
    }
    return count;
}

int epc_shortest_paths(struct epc_app *app, const struct epc_node *from, const struct epc_node *to,
                       struct epc_path *paths, size_t max, struct epc_error *error)
{
    int result = check_ends(from, to, error);

    if (result)
        return result;

    /* From the ids alone, so that a pair keeps its paths when the controller restarts. */
    uint64_t mixer = UINT64_C(0x9e3779b97f4a7c15);
    uint32_t sample = (from->id * mixer ^ to->id) * mixer >> 48;
    result = find_paths(&app->controller->network.graph, from, to, sample, paths, max);
    if (result == -E2BIG)
        return epc_fail(error, result,
                        "the path from %s to %s is too long: labels reach across %d switches",
                        from->name, to->name, EPC_MAX_HOPS);
    if (result < 0)
        return epc_fail(error, result, "no path from %s to %s", from->name, to->name);
    return result;
}

int epc_distance(struct epc_app *app, const struct epc_node *from, const struct epc_node *to)
{
    const struct epc_port *first = epc_host_location(from);
    const struct epc_port *last = epc_host_location(to);
    int distance =
        graph_distance(&app->controller->network.graph, (first ? first->node : from)->slot,
                       (last ? last->node : to)->slot);

    return distance < 0 || from == to ? MIN(distance, 0) : distance + !!first + !!last;
}

int epc_detour(struct epc_app *app, const struct epc_port *port, const struct epc_node *to,
               struct epc_path *path)
{
    if (to == port->node)
        return -EINVAL;
    return graph_detour(&app->controller->network.graph,
                        (struct graph_end){port->node->slot, port->index}, to->slot, path);
}

static const struct epc_port *port_towards(const struct epc_node *from, const struct epc_node *to)
{
    const struct epc_port *location = epc_host_location(to);

    if (location)
        return location->node == from ? location : NULL;
    for (unsigned index = 1; index <= from->n_ports; index++) {
        const struct epc_port *port = epc_port_by_index(from, index);

        if (port->peer && port->peer->node == to)
            return port;
    }
    return NULL;
}

int epc_path_through(const struct epc_node *from, const struct epc_node *const *switches,
                     size_t n_switches, const struct epc_node *to, struct epc_path *path,
                     struct epc_error *error)
{
    const struct epc_node *at = from;
    int status = check_ends(from, to, error);

    if (status)
        return status;
    if (n_switches > EPC_MAX_HOPS)
        return epc_fail(error, -E2BIG, "a path can cross at most %d switches", EPC_MAX_HOPS);
    *path = (struct epc_path){.n_hops = n_switches};
    for (size_t hop = 0; hop <= n_switches; hop++) {
        const struct epc_node *next = hop < n_switches ? switches[hop] : to;

        if (!next || (hop < n_switches && next->is_host))
            return epc_fail(error, -EINVAL, "hop %zu of the path is not a switch", hop + 1);

        const struct epc_port *port = port_towards(at, next);
        if (!port)
            return epc_fail(error, -EHOSTUNREACH, "no link from %s to %s", at->name, next->name);
        *(hop ? &path->labels[hop - 1] : &path->uplink) = port->index;
        at = next;
    }
    return 0;
}

static const struct epc_node *cross(const struct epc_node *node, uint8_t index)
{
    const struct epc_port *port = epc_port_by_index(node, index);

    return port && port->peer ? port->peer->node : NULL;
}

const struct epc_node *epc_path_follow(const struct epc_node *from, const struct epc_path *path,
                                       const struct epc_node **switches)
{
    const struct epc_node *at = path->n_hops <= EPC_MAX_HOPS ? cross(from, path->uplink) : NULL;

    for (size_t hop = 0; hop < path->n_hops; hop++) {
        if (!at || at->is_host)
            return NULL;
        if (switches)
            switches[hop] = at;
        at = cross(at, path->labels[hop]);
    }
    return at;
}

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
    int status = check_ends(route->from, route->to, error);

    if (status)
        return status;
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
