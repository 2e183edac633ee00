/* Works out the derived routes: each router's own addresses, subnets and hosts, and the shortest
 * paths to those of the others. Only what differs from before is written. */
#include <stdlib.h>
#include <string.h>

#include "apps/router/router.h"

static const struct {
    const char *prefix;
    enum target_kind kind;
} built_in[] = {
    {"127.0.0.0/8", TARGET_BLACKHOLE},     {"224.0.0.0/4", TARGET_BLACKHOLE},
    {"255.255.255.255", TARGET_BLACKHOLE}, {"::/127", TARGET_BLACKHOLE},
    {"ff00::/8", TARGET_BLACKHOLE},        {"fe80::/10", TARGET_LOCAL},
};

/* What the other routers learn from one. */
struct advertisement {
    struct prefix *prefixes;
    size_t count;
};

struct router *router_beyond(const struct router *router, const struct epc_port *port)
{
    return port->peer && router->domain->finds_paths ? router_of(router->domain, port->peer->node)
                                                     : NULL;
}

/* A breadth-first search. 'queue' has room for all routers. */
static void measure(struct router *from, struct router **queue)
{
    size_t n_routers = from->domain->n_routers;
    uint16_t *distances = from->distances =
        router_resize(from->distances, n_routers, sizeof *distances);
    size_t n_queued = 1;

    memset(distances, 0xff, n_routers * sizeof *distances);
    distances[from->number] = 0;
    queue[0] = from;
    for (size_t i = 0; i < n_queued; i++) {
        for (unsigned index = 1; index <= queue[i]->node->n_ports; index++) {
            struct router *next = router_beyond(from, epc_port_by_index(queue[i]->node, index));

            if (next && distances[next->number] == FAR) {
                distances[next->number] = distances[queue[i]->number] + 1;
                queue[n_queued++] = next;
            }
        }
    }
}

static void offer(struct router *router, struct route offered)
{
    bool is_new;
    struct route *route = records_put(&router->derived, &offered.prefix, &is_new);

    if (is_new || offered.origin < route->origin ||
        (offered.origin == route->origin && offered.distance < route->distance))
        *route = offered;
}

static void offer_kind(struct router *router, struct prefix prefix, enum origin origin,
                       enum target_kind kind)
{
    offer(router,
          (struct route){prefix, router_hop(router, &(struct target){.kind = kind}), origin, 0});
}

static void offer_link(struct router *router, struct prefix prefix, enum origin origin,
                       uint32_t port)
{
    struct target target = {.n_gateways = 1, .gateways = {{.port = port, .weight = 1}}};

    offer(router, (struct route){prefix, router_hop(router, &target), origin, 0});
}

static void offer_subnet(struct router *router, const struct own_address *own,
                         struct advertisement *advertisement)
{
    struct prefix subnet = prefix_of(&own->address.address, own->address.length);
    struct prefix broadcast = prefix_of_host(&subnet.address);

    offer_link(router, subnet, ORIGIN_CONNECTED, own->port);
    *APPEND(advertisement->prefixes, advertisement->count) = subnet;
    if (ip_is_v6(&subnet.address) || subnet.length > 30)
        return;
    for (unsigned bit = subnet.length; bit < broadcast.length; bit++)
        broadcast.address.bytes[bit / 8] |= 0x80 >> bit % 8;
    offer_kind(router, broadcast, ORIGIN_BUILT_IN, TARGET_BLACKHOLE);
}

static void offer_own(struct router *router, struct advertisement *advertisement)
{
    for (size_t i = 0; i < ARRAY_SIZE(built_in); i++) {
        struct prefix prefix;

        prefix_parse(built_in[i].prefix, &prefix, NULL);
        offer_kind(router, prefix, ORIGIN_BUILT_IN, built_in[i].kind);
    }
    FOR_EACH_ADDRESS (own, router) {
        const struct epc_port *port =
            own->port ? epc_port_by_number(router->node, own->port) : NULL;
        struct prefix host = prefix_of_host(&own->address.address);

        if (ip_is_link_local(&host.address))
            continue;
        offer_kind(router, host, ORIGIN_LOCAL, TARGET_LOCAL);
        if (!own->port || own->is_shared)
            *APPEND(advertisement->prefixes, advertisement->count) = host;
        if (port && port->up)
            offer_subnet(router, own, advertisement);
    }
    RECORDS_FOR_EACH (const struct neighbour, neighbour, &router->neighbours) {
        struct prefix host = prefix_of_host(&neighbour->place.address);

        if (neighbour->has_host_route) {
            offer_link(router, host, ORIGIN_HOST, neighbour->place.port);
            *APPEND(advertisement->prefixes, advertisement->count) = host;
        }
    }
}

static void offer_remote(struct router *router, const struct advertisement *advertisements)
{
    for (uint32_t other = 0; other < router->domain->n_routers; other++) {
        uint16_t distance = router->distances[other];

        if (!distance || distance == FAR)
            continue;

        uint16_t hop = router_hop(router, &(struct target){.kind = TARGET_ROUTER, .router = other});
        for (size_t i = 0; i < advertisements[other].count; i++)
            offer(router,
                  (struct route){advertisements[other].prefixes[i], hop, ORIGIN_REMOTE, distance});
    }
}

static void install_difference(struct router *router, const struct records *old)
{
    RECORDS_FOR_EACH (const struct route, route, &router->derived) {
        const struct route *before = records_find(old, route);

        router->hops[route->hop].n_routes++;
        if (!before || before->hop != route->hop || before->origin != route->origin)
            router_install(router, &route->prefix);
    }
    RECORDS_FOR_EACH (const struct route, route, old) {
        router->hops[route->hop].n_routes--;
        if (!records_find(&router->derived, route))
            router_install(router, &route->prefix);
    }
}

void domain_derive(struct domain *domain)
{
    size_t count = domain->n_routers;
    struct advertisement *advertisements = router_resize(NULL, count, sizeof *advertisements);
    struct records *old = router_resize(NULL, count, sizeof *old);
    struct router **queue = router_resize(NULL, count, sizeof *queue);

    memset(advertisements, 0, count * sizeof *advertisements);
    FOR_EACH_PRESENT_ROUTER (router, domain) {
        old[router->number] = router->derived;
        router->derived = RECORDS_OF(struct route, prefix);
        measure(router, queue);
        offer_own(router, &advertisements[router->number]);
    }
    FOR_EACH_PRESENT_ROUTER (router, domain) {
        offer_remote(router, advertisements);
        router_install_neighbours(router);
        router_revise_hops(router);
        install_difference(router, &old[router->number]);
        records_clear(&old[router->number]);
    }
    for (size_t i = 0; i < count; i++)
        free(advertisements[i].prefixes);
    free(queue);
    free(old);
    free(advertisements);
}
