/* Who is on each link: learning and ageing neighbours, and answering their requests. */
#include "apps/router/router.h"

/* How much of an address a host with no subnet of ours is taken to share with its own link. */
#define NEAR_BITS_V4 8
#define NEAR_BITS_V6 64

struct place place_at(const struct router *router, uint32_t port, const struct epc_address *address)
{
    return (struct place){.router = router->number, .port = port, .address = *address};
}

struct place place_anywhere(const struct epc_address *address)
{
    return (struct place){.address = *address};
}

static void write_entry(const struct router *router, const struct neighbour *neighbour, bool stays)
{
    const struct epc_address *address = &neighbour->place.address;
    struct way_out way;
    struct epc_action send = way_out_action(&way, neighbour->index, neighbour->mac, neighbour->mtu);
    struct epc_value match[] = {
        {.name = "link_index", .bytes = &neighbour->index, .size = 1},
        {.name = ip_is_v6(address) ? "ipv6.dst" : "ipv4.dst",
         .bytes = address->bytes,
         .size = address->size},
    };

    router_write(router,
                 &(struct epc_entry){.table = ip_is_v6(address) ? "neighbours6" : "neighbours4",
                                     .match = match,
                                     .n_match = ARRAY_SIZE(match),
                                     .actions = &send,
                                     .n_actions = stays});
}

void router_install_neighbours(const struct router *router)
{
    RECORDS_FOR_EACH (struct neighbour, neighbour, &router->neighbours) {
        uint32_t mtu = router_mtu(router, epc_port_by_index(router->node, neighbour->index));

        if (mtu != neighbour->mtu) {
            neighbour->mtu = mtu;
            write_entry(router, neighbour, true);
        }
    }
}

static void forget(struct router *router, struct neighbour *neighbour)
{
    write_entry(router, neighbour, false);
    router->n_neighbours[neighbour->index]--;
    records_remove(&router->neighbours, neighbour);
    domain_touch(router->domain);
}

/* A host that has moved is where it spoke last. */
static void forget_elsewhere(struct domain *domain, const struct epc_address *address)
{
    FOR_EACH_PRESENT_ROUTER (router, domain) {
        for (unsigned index = 1; index <= router->node->n_ports; index++) {
            struct place place =
                place_at(router, epc_port_by_index(router->node, index)->number, address);
            struct neighbour *neighbour = records_find(&router->neighbours, &place);

            if (neighbour && neighbour->has_host_route)
                forget(router, neighbour);
        }
    }
}

/* A port with a subnet takes only hosts in it, and an open one only hosts in nobody's subnet. */
static struct neighbour *admit(struct router *router, const struct epc_port *port,
                               const struct place *place)
{
    struct domain *domain = router->domain;
    const struct epc_address *address = &place->address;
    const struct own_address *subnet = router_subnet(router, port->number, address);
    bool is_stray = !subnet && router_port_is_open(router, port, address) &&
                    !domain_has_subnet(domain, address);

    if (!port->up || !ip_is_unicast(address) || router_owns(router, address) ||
        !(subnet || is_stray || search_is_on(domain, place)))
        return NULL;
    if (router->neighbours.count == MAX_NEIGHBOURS ||
        router->n_neighbours[port->index] == MAX_NEIGHBOURS_PER_PORT) {
        domain_count(domain, COUNT_NEIGHBOURS_FULL);
        return NULL;
    }

    bool has_host_route =
        is_stray || (subnet && subnet->is_shared && port->role != EPC_PORT_TO_SWITCH &&
                     !domain_owns(domain, address));
    if (has_host_route)
        forget_elsewhere(domain, address);

    struct neighbour *neighbour = records_put(&router->neighbours, place, NULL);
    neighbour->index = port->index;
    neighbour->has_host_route = has_host_route;
    router->n_neighbours[port->index]++;
    return neighbour;
}

void neighbour_learn(struct router *router, const struct epc_port *port,
                     const struct epc_address *address, uint64_t mac)
{
    struct place place = place_at(router, port->number, address);
    struct neighbour *neighbour = records_find(&router->neighbours, &place);

    if (!neighbour && !(neighbour = admit(router, port, &place)))
        return;
    neighbour->due = epc_now_ms() + router->domain->neighbour_ms;
    neighbour->n_unanswered = 0;
    search_succeed(router->domain, &place, neighbour->has_host_route);
    if (neighbour->mac == mac)
        return;
    neighbour->mac = mac;
    neighbour->mtu = router_mtu(router, port);
    write_entry(router, neighbour, true);
    domain_touch(router->domain);
}

static void send_message(const struct router *router, const struct epc_port *port,
                         const struct resolution *message)
{
    struct outgoing frame;

    resolution_write(message, &frame);
    epc_packet_out(router->domain->app, port, frame.data, frame.size);
}

void neighbour_solicit(struct router *router, const struct epc_port *port,
                       const struct epc_address *address, uint64_t mac)
{
    struct resolution request = {
        .is_request = true,
        .sender = ip_is_v6(address) ? router_link_local(router)
                                    : router_source(router, port->number, address),
        .sender_mac = router_mac(router),
        .target = *address,
        .target_mac = mac,
    };

    domain_count(router->domain, COUNT_SOLICITATIONS);
    send_message(router, port, &request);
}

void router_age_neighbours(struct router *router, uint64_t now)
{
    RECORDS_FOR_EACH (struct neighbour, neighbour, &router->neighbours) {
        const struct epc_port *port = epc_port_by_index(router->node, neighbour->index);
        /* With no agent nobody can be asked, and the switch goes on with what it has. */
        bool is_due = now >= neighbour->due && router->node->connected;

        if (!port || port->number != neighbour->place.port || !port->up ||
            (is_due && neighbour->n_unanswered == N_SOLICITATIONS)) {
            forget(router, neighbour);
        } else if (is_due) {
            neighbour->n_unanswered++;
            neighbour->due = now + router->domain->retry_ms;
            neighbour_solicit(router, port, &neighbour->place.address, neighbour->mac);
        }
    }
}

bool neighbour_seems_near(const struct router *router, const struct epc_port *port,
                          const struct epc_address *source, const struct epc_address *address)
{
    struct prefix near = prefix_of(source, ip_is_v6(source) ? NEAR_BITS_V6 : NEAR_BITS_V4);

    return router_port_is_open(router, port, address) && prefix_contains(&near, address);
}

enum stance {
    KEEP_SILENT,
    STAND_IN,
    SEARCH,
};

/* Hosts that think themselves on one link may be on different ports. The router then stands in for
 * each of them towards the others. */
static enum stance consider_standing_in(const struct router *router, const struct epc_port *port,
                                        const struct resolution *request)
{
    const struct epc_address *target = &request->target;
    const struct own_address *subnet = router_subnet(router, port->number, target);
    struct place here = place_at(router, port->number, target);

    if (!ip_is_unicast(&request->sender) || !ip_is_unicast(target) ||
        ip_equal(&request->sender, target) || port->role == EPC_PORT_TO_SWITCH ||
        !(subnet ? subnet->is_shared : router_port_is_open(router, port, target)) ||
        records_find(&router->neighbours, &here) || domain_owns(router->domain, &request->sender))
        return KEEP_SILENT;

    const struct route *route = router_lookup(router, target);
    if (!route || (subnet && route->prefix.length <= subnet->address.length) ||
        (!route->prefix.length && neighbour_seems_near(router, port, &request->sender, target)))
        return SEARCH;
    return route->origin == ORIGIN_BUILT_IN ? KEEP_SILENT : STAND_IN;
}

bool neighbour_answer(struct router *router, const struct epc_port *port,
                      const struct resolution *request)
{
    bool is_own = router_owns(router, &request->target);
    enum stance stance = is_own ? STAND_IN : consider_standing_in(router, port, request);
    bool is_anonymous = ip_is_v6(&request->sender) && !ip_is_unicast(&request->sender);
    struct resolution answer = {
        .sender = request->target,
        .sender_mac = router_mac(router),
        .target = request->sender,
        .target_mac = is_anonymous ? 0 : request->sender_mac,
        .is_proxy = !is_own,
    };

    if (stance == STAND_IN)
        send_message(router, port, &answer);
    return stance == SEARCH;
}
