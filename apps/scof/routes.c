/* A route's id is a digest of its two addresses, whose low bits name its bucket. So one table finds
 * it by either, and a controller that has restarted gives it the id that the switches know. */
#include <errno.h>
#include <stdlib.h>

#include "apps/scof/scof.h"

#define N_IDS (UINT32_C(1) << VECTOR_ID_BITS)

struct scof_route *scof_route_by_id(const struct scof *scof, uint32_t id)
{
    struct scof_route *route = scof->buckets[id % SCOF_N_BUCKETS];

    while (route && route->id != id)
        route = route->next;
    return route;
}

struct scof_route *scof_route_by_hosts(const struct scof *scof, uint64_t source,
                                       uint64_t destination)
{
    struct scof_route *route = scof->buckets[scof_mix(source, destination) % SCOF_N_BUCKETS];

    while (route && (route->source != source || route->destination != destination))
        route = route->next;
    return route;
}

static int choose_id(const struct scof *scof, struct scof_route *route, struct epc_error *error)
{
    const struct scof_route *old = scof_route_by_hosts(scof, route->source, route->destination);

    route->id = old ? old->id : scof_mix(route->source, route->destination) % N_IDS;
    if (old)
        return 0;
    for (uint32_t i = 0; scof->n_routes < SCOF_MAX_ROUTES && i < N_IDS / SCOF_N_BUCKETS; i++) {
        if (!scof_route_by_id(scof, route->id))
            return 0;
        route->id = (route->id + SCOF_N_BUCKETS) % N_IDS;
    }
    return epc_fail(error, -ENOSPC, "there can be at most %d routes", SCOF_MAX_ROUTES);
}

static void follow(const struct epc_node *from, const struct epc_path *path, struct scof_hop *hops)
{
    const struct epc_port *out = epc_port_by_index(from, path->uplink);

    for (size_t i = 0; i < path->n_hops; i++) {
        const struct epc_port *in = out->peer;

        out = epc_port_by_index(in->node, path->labels[i]);
        hops[i] = (struct scof_hop){.dpid = in->node->id,
                                    .in_port = in->number,
                                    .out_port = out->number,
                                    .in_index = in->index,
                                    .out_index = out->index,
                                    .width = vector_width(in->node->n_ports),
                                    .is_openflow = in->node->kind == EPC_NODE_OPENFLOW};
    }
}

/* Makes a lane of each path that the edge can use, and leaves only those in 'paths'. */
static int add_lanes(const struct scof *scof, const struct epc_node *from, struct epc_path *paths,
                     int n_paths, struct scof_route *route, struct epc_error *error)
{
    int status = 0;

    for (int i = 0; i < n_paths; i++) {
        struct scof_hop *hops = &route->hops[(size_t)route->n_lanes * route->n_hops];

        follow(from, &paths[i], hops);
        status = scof->edge->check(hops, route->n_hops, error);
        if (!status)
            paths[route->n_lanes++] = paths[i];
    }
    return route->n_lanes ? 0 : status;
}

int scof_route_plan(const struct scof *scof, const struct epc_node *from, const struct epc_node *to,
                    struct epc_path paths[EPC_MAX_PATHS], struct scof_route **route,
                    struct epc_error *error)
{
    struct epc_error cause;

    if (from->kind != EPC_NODE_PLAIN || to->kind != EPC_NODE_PLAIN)
        return epc_fail(error, -EHOSTUNREACH, "%s has an agent, and scof serves only plain hosts",
                        from->kind == EPC_NODE_PLAIN ? to->name : from->name);

    int n_paths = epc_shortest_paths(scof->app, from, to, paths, EPC_MAX_PATHS, error);
    if (n_paths < 0)
        return n_paths;

    struct scof_route *new = malloc(sizeof *new + sizeof *new->hops *n_paths * paths->n_hops);
    if (!new)
        return epc_fail(error, -ENOMEM, "out of memory");
    *new = (struct scof_route){.source = from->id, .destination = to->id, .n_hops = paths->n_hops};

    int status = add_lanes(scof, from, paths, n_paths, new, &cause);
    if (status || (status = choose_id(scof, new, &cause))) {
        free(new);
        return epc_fail(error, status, "no route from %s to %s: %s", from->name, to->name,
                        cause.message);
    }
    *route = new;
    return new->n_lanes;
}

static bool have_same_lanes(const struct scof_route *a, const struct scof_route *b)
{
    if (a->n_lanes != b->n_lanes || a->n_hops != b->n_hops)
        return false;
    for (size_t i = 0; i < (size_t)a->n_lanes * a->n_hops; i++) {
        const struct scof_hop *x = &a->hops[i], *y = &b->hops[i];

        if (x->dpid != y->dpid || x->in_port != y->in_port || x->out_port != y->out_port ||
            x->in_index != y->in_index || x->out_index != y->out_index || x->width != y->width ||
            x->is_openflow != y->is_openflow)
            return false;
    }
    return true;
}

/* Either may be NULL. The new one goes in first, so that frames meet no gap. */
static void replace(struct scof *scof, struct scof_route *old, struct scof_route *new)
{
    struct scof_route **place = &scof->buckets[(old ? old : new)->id % SCOF_N_BUCKETS];

    while (*place != old)
        place = &(*place)->next;
    *place = old ? old->next : NULL;
    if (new) {
        new->next = *place;
        *place = new;
        if (scof->is_proactive)
            scof->edge->install(scof, new);
    }
    if (old)
        scof->edge->remove(scof, old, new);
    scof->n_routes += (size_t)!old - !new;
    epc_stat_set(scof->app, "scof", "routes", (double)scof->n_routes);
    free(old);
}

void scof_route_remove(struct scof *scof, struct scof_route *route)
{
    if (route)
        replace(scof, route, NULL);
}

int scof_route_update(struct scof *scof, const struct epc_node *from, const struct epc_node *to,
                      struct scof_route **route, struct epc_error *error)
{
    struct scof_route *old = scof_route_by_hosts(scof, from->id, to->id);
    struct epc_path paths[EPC_MAX_PATHS];
    struct scof_route *new = NULL;
    int count = epc_host_location(from) == epc_host_location(to)
                    ? epc_fail(error, -EHOSTUNREACH, "%s and %s share a port", from->name, to->name)
                    : scof_route_plan(scof, from, to, paths, &new, error);

    if (old && new &&have_same_lanes(old, new)) {
        free(new);
        new = old;
    } else if (old || new) {
        replace(scof, old, new);
    }
    *route = new;
    return new ? 0 : count;
}

static void revise_pair(struct scof *scof, const struct epc_node *from, const struct epc_node *to)
{
    struct scof_route *route;

    if (scof->is_proactive || scof_route_by_hosts(scof, from->id, to->id))
        scof_route_update(scof, from, to, &route, NULL);
}

static void revise_host(struct scof *scof, const struct epc_node *host, bool both_ways)
{
    EPC_FOR_EACH_NODE (other, scof->app) {
        if (other->kind != EPC_NODE_PLAIN || other == host)
            continue;
        revise_pair(scof, host, other);
        if (both_ways)
            revise_pair(scof, other, host);
    }
}

void scof_routes_revise(struct scof *scof, const struct epc_node *host)
{
    if (host) {
        revise_host(scof, host, true);
        return;
    }
    EPC_FOR_EACH_NODE (node, scof->app) {
        if (node->kind == EPC_NODE_PLAIN)
            revise_host(scof, node, false);
    }
}

void scof_routes_destroy(struct scof *scof)
{
    for (size_t i = 0; i < SCOF_N_BUCKETS; i++) {
        for (struct scof_route *route = scof->buckets[i], *next; route; route = next) {
            next = route->next;
            free(route);
        }
    }
}
