/* Works out what each target comes to, and keeps the next_hops tables. A gateway need not be a
 * neighbour: it is reached by the derived routes, as a BGP next hop is by an interior protocol. */
#include <endian.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "apps/router/router.h"

#define WEIGHT_UNIT 240 /* Of a gateway, to be divided among the paths to it. */
#define HOP_WHEN_FULL 1

struct hop_number {
    struct target target;
    uint16_t number;
};

void router_init_hops(struct router *router)
{
    router->hop_numbers = RECORDS_OF(struct hop_number, target);
    *APPEND(router->hops, router->n_hops) = (struct hop){0};
    router->first_free_hop = HOP_WHEN_FULL;
    router_hop(router, &(struct target){.kind = TARGET_UNREACHABLE});
    router->hops[HOP_WHEN_FULL].n_routes = 1;
}

uint16_t router_hop(struct router *router, const struct target *target)
{
    struct hop_number *known = records_find(&router->hop_numbers, target);
    size_t number = router->first_free_hop;

    if (known)
        return known->number;
    while (number < router->n_hops && router->hops[number].is_taken)
        number++;
    if (number == MAX_HOPS)
        return HOP_WHEN_FULL;
    if (number == router->n_hops)
        (void)APPEND(router->hops, router->n_hops);
    router->hops[number] = (struct hop){.target = *target, .is_taken = true};
    router->first_free_hop = number + 1;
    known = records_put(&router->hop_numbers, target, NULL);
    return known->number = number;
}

struct resolver {
    struct router *router;
    struct outcome outcome;
    unsigned distance; /* To the gateways that the members lead to. */
};

/* Only the nearest gateways count. Routers that have the same route might otherwise pass a packet
 * back and forth, each towards another of them. */
static void add_member(struct resolver *resolver, const struct epc_port *port, uint64_t mac,
                       uint32_t weight, unsigned distance)
{
    struct outcome *outcome = &resolver->outcome;
    uint32_t mtu = router_mtu(resolver->router, port);

    if (distance < resolver->distance) {
        *outcome = (struct outcome){.mtu = mtu};
        resolver->distance = distance;
    }
    if (distance > resolver->distance || outcome->n_members == MAX_MEMBERS)
        return;
    outcome->members[outcome->n_members++] = (struct member){mac, weight, port->number};
    outcome->mtu = MIN(outcome->mtu, mtu);
}

static void add_paths(struct resolver *resolver, uint32_t to, uint32_t weight)
{
    const struct router *router = resolver->router;
    const struct epc_port *ports[MAX_MEMBERS];
    unsigned distance = router->distances[to];
    size_t count = 0;

    for (unsigned index = 1; index <= router->node->n_ports && count < MAX_MEMBERS; index++) {
        const struct epc_port *port = epc_port_by_index(router->node, index);
        const struct router *next = router_beyond(router, port);

        if (next && distance != FAR && next->distances[to] + 1u == distance)
            ports[count++] = port;
    }
    for (size_t i = 0; i < count; i++)
        add_member(resolver, ports[i], router_mac(router_beyond(router, ports[i])),
                   weight * WEIGHT_UNIT / count, distance);
}

static void await(struct resolver *resolver, struct place place)
{
    struct outcome *outcome = &resolver->outcome;

    search_for_gateway(resolver->router->domain, &place);
    if (!outcome->n_members && !outcome->awaited.port)
        outcome->awaited = place;
}

static void add_on_link(struct resolver *resolver, const struct gateway *gateway,
                        const struct epc_port *port)
{
    const struct router *router = resolver->router;

    if (!port || !port->up)
        return;

    struct place place = place_at(router, port->number, &gateway->address);
    const struct neighbour *neighbour = records_find(&router->neighbours, &place);
    if (neighbour || !gateway->address.size)
        add_member(resolver, port, neighbour ? neighbour->mac : 0, gateway->weight * WEIGHT_UNIT,
                   0);
    else
        await(resolver, place);
}

static const struct epc_port *port_named(const struct epc_node *node, const char *name)
{
    for (unsigned index = 1; *name && index <= node->n_ports; index++) {
        const struct epc_port *port = epc_port_by_index(node, index);

        if (port->name && !strcmp(port->name, name))
            return port;
    }
    return NULL;
}

/* A route from another machine names that machine's interface, which counts for nothing here. */
static void add_gateway(struct resolver *resolver, const struct gateway *gateway)
{
    const struct router *router = resolver->router;
    const struct epc_port *port = gateway->port ? epc_port_by_number(router->node, gateway->port)
                                                : port_named(router->node, gateway->device);

    if (port || gateway->port || !gateway->address.size) {
        add_on_link(resolver, gateway, port);
        return;
    }

    const struct route *route = router_lookup_derived(router, &gateway->address);
    const struct target *way = route ? &router->hops[route->hop].target : NULL;
    if (!way)
        await(resolver, place_anywhere(&gateway->address));
    else if (way->kind == TARGET_ROUTER)
        add_paths(resolver, way->router, gateway->weight);
    else if (way->kind == TARGET_GATEWAYS)
        add_on_link(resolver, gateway, epc_port_by_number(router->node, way->gateways[0].port));
}

static const char *action_without_members(const struct hop *hop)
{
    if (hop->target.kind == TARGET_LOCAL)
        return "local";
    if (hop->target.kind == TARGET_BLACKHOLE)
        return "discard";
    return hop->outcome.awaited.address.size ? "resolve" : "refuse";
}

/* With no actions, deletes it. */
static void write_both_families(const struct router *router, uint16_t number,
                                const struct epc_action *actions, size_t n_actions)
{
    uint16_t place = htobe16(number);
    struct epc_value match = {.name = "hop", .bytes = &place, .size = sizeof place};
    struct epc_entry entry = {.table = "next_hops4",
                              .match = &match,
                              .n_match = 1,
                              .actions = actions,
                              .n_actions = n_actions};

    router_write(router, &entry);
    entry.table = "next_hops6";
    router_write(router, &entry);
}

static void install(const struct router *router, uint16_t number)
{
    const struct hop *hop = &router->hops[number];
    struct epc_action actions[MAX_MEMBERS] = {{.name = action_without_members(hop)}};
    struct way_out ways[MAX_MEMBERS];

    for (size_t i = 0; i < hop->outcome.n_members; i++) {
        const struct member *member = &hop->outcome.members[i];

        actions[i] = way_out_action(&ways[i], epc_port_by_number(router->node, member->port)->index,
                                    member->mac, hop->outcome.mtu);
        actions[i].weight = member->weight;
    }
    write_both_families(router, number, actions, MAX(hop->outcome.n_members, 1));
}

struct epc_action way_out_action(struct way_out *way, uint8_t index, uint64_t mac, uint16_t mtu)
{
    *way = (struct way_out){
        .index = index,
        .mtu = htobe16(mtu),
        .parameters = {{.name = "index", .bytes = &way->index, .size = sizeof way->index},
                       {.name = "mac", .bytes = way->mac, .size = sizeof way->mac},
                       {.name = "mtu", .bytes = &way->mtu, .size = sizeof way->mtu}},
    };
    mac_to_bytes(mac, way->mac);
    return (struct epc_action){.name = mac ? "send" : "on_link",
                               .parameters = way->parameters,
                               .n_parameters = mac ? ARRAY_SIZE(way->parameters) : 1};
}

void router_revise_hops(struct router *router)
{
    for (size_t number = 1; number < router->n_hops; number++) {
        struct hop *hop = &router->hops[number];
        struct resolver resolver = {.router = router, .distance = FAR};

        if (!hop->is_taken)
            continue;
        if (hop->target.kind == TARGET_ROUTER)
            add_paths(&resolver, hop->target.router, 1);
        for (size_t i = 0; i < hop->target.n_gateways; i++)
            add_gateway(&resolver, &hop->target.gateways[i]);
        if (hop->is_installed && !memcmp(&hop->outcome, &resolver.outcome, sizeof hop->outcome))
            continue;
        hop->outcome = resolver.outcome;
        hop->is_installed = true;
        install(router, number);
    }
}

void router_sweep_hops(struct router *router)
{
    for (size_t number = 1; number < router->n_hops; number++) {
        struct hop *hop = &router->hops[number];

        if (!hop->is_taken || hop->n_routes)
            continue;
        records_remove(&router->hop_numbers, records_find(&router->hop_numbers, &hop->target));
        write_both_families(router, number, NULL, 0);
        hop->is_taken = false;
        router->first_free_hop = MIN(router->first_free_hop, number);
    }
}
