/* Paths over the network's links. */
#include <string.h>

#include "controller/controller.h"
#include "pipeline/try.h"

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

/* From the ids alone, so that a pair keeps its paths when the controller restarts. */
static uint32_t sample_of(const struct epc_node *from, const struct epc_node *to)
{
    uint64_t mixer = UINT64_C(0x9e3779b97f4a7c15);

    return (from->id * mixer ^ to->id) * mixer >> 48;
}

static int search(struct graph *graph, const struct epc_node *from, const struct epc_node *to,
                  bool is_ranked, struct epc_path *paths, size_t max)
{
    const struct epc_port *first = epc_host_location(from);
    const struct epc_port *last = epc_host_location(to);
    uint32_t start = (first ? first->node : from)->slot;
    uint32_t end = (last ? last->node : to)->slot;

    if (start == end)
        return max && !extend(NULL, first, last, paths);

    int count = is_ranked ? graph_ranked_paths(graph, start, end, paths, max)
                          : graph_paths(graph, start, end, sample_of(from, to), paths, max);
    if (count <= 0 || (!first && !last))
        return count;

    int n_kept = 0;
    for (int i = 0; i < count; i++) {
        struct epc_path between = paths[i];

        n_kept += !extend(&between, first, last, &paths[n_kept]);
    }
    return n_kept ? n_kept : -E2BIG;
}

static int explain(int result, const struct epc_node *from, const struct epc_node *to,
                   struct epc_error *error)
{
    if (result == -E2BIG)
        return epc_fail(error, result,
                        "the path from %s to %s is too long: labels reach across %d switches",
                        from->name, to->name, EPC_MAX_HOPS);
    if (result < 0)
        return epc_fail(error, result, "no path from %s to %s", from->name, to->name);
    return result;
}

int epc_shortest_paths(struct epc_app *app, const struct epc_node *from, const struct epc_node *to,
                       struct epc_path *paths, size_t max, struct epc_error *error)
{
    TRY(check_ends(from, to, error));
    return explain(search(&app->controller->network.graph, from, to, false, paths, max), from, to,
                   error);
}

int epc_k_shortest_paths(struct epc_app *app, const struct epc_node *from,
                         const struct epc_node *to, struct epc_path *paths, size_t max,
                         struct epc_error *error)
{
    TRY(check_ends(from, to, error));
    return explain(search(&app->controller->network.graph, from, to, true, paths, max), from, to,
                   error);
}

int epc_path_via(struct epc_app *app, const struct epc_node *from,
                 const struct epc_node *const *waypoints, size_t n_waypoints,
                 const struct epc_node *to, struct epc_path *path, struct epc_error *error)
{
    const struct epc_node *at = from;

    TRY(check_ends(from, to, error));
    for (size_t i = 0, n_legs = 0; i <= n_waypoints; i++) {
        const struct epc_node *next = i < n_waypoints ? waypoints[i] : to;
        struct epc_path leg = {0};

        if (!next || (i < n_waypoints && next->is_host))
            return epc_fail(error, -EINVAL, "waypoint %zu is not a switch", i + 1);
        if (next == at)
            continue;

        int count = epc_shortest_paths(app, at, next, &leg, 1, error);
        if (count < 0)
            return count;
        at = next;
        if (!n_legs++) {
            *path = leg;
            continue;
        }
        if (path->n_hops + 1 + leg.n_hops > EPC_MAX_HOPS)
            return explain(-E2BIG, from, to, error);
        path->labels[path->n_hops] = leg.uplink;
        memcpy(path->labels + path->n_hops + 1, leg.labels, leg.n_hops);
        path->n_hops += 1 + leg.n_hops;
    }
    return 0;
}

uint32_t epc_path_length(const struct epc_node *from, const struct epc_path *path)
{
    const struct epc_port *port = epc_port_by_index(from, path->uplink);
    uint32_t length = 0;

    for (size_t hop = 0; port && port->peer; hop++) {
        length += port->weight;
        port = hop < MIN(path->n_hops, EPC_MAX_HOPS)
                   ? epc_port_by_index(port->peer->node, path->labels[hop])
                   : NULL;
    }
    return length;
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
                        (struct graph_end){.vertex = port->node->slot, .port = port->index},
                        to->slot, path);
}

static const struct epc_port *port_towards(const struct epc_node *from, const struct epc_node *to)
{
    const struct epc_port *location = epc_host_location(to);

    if (location)
        return location->node == from ? location : NULL;

    const struct epc_port *lightest = NULL;
    for (unsigned index = 1; index <= from->n_ports; index++) {
        const struct epc_port *port = epc_port_by_index(from, index);

        if (port->peer && port->peer->node == to && (!lightest || port->weight < lightest->weight))
            lightest = port;
    }
    return lightest;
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
