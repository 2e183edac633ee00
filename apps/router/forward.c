/* The slow path: a whole router for the frames that the pipeline hands over. It takes no word from
 * the pipeline for why, because its own routes may be ahead of the switch's. */
#include <netinet/in.h>
#include <sys/param.h>

#include "apps/router/router.h"

/* One ICMP error a millisecond from each router, and this many at once. The pipeline's meters alone
 * would not do, because an offloaded frame or a failed search may lead to many. */
#define ERROR_BURST 64

struct arrival {
    struct router *router;
    const struct epc_port *port;
    const uint8_t *frame;
    size_t size;
    bool may_hold;
    struct ip_packet packet;
};

static void send_back(const struct arrival *arrival, const struct outgoing *frame,
                      enum counter counter)
{
    epc_packet_out(arrival->router->domain->app, arrival->port, frame->data, frame->size);
    domain_count(arrival->router->domain, counter);
}

static void complain_from(const struct arrival *arrival, const struct epc_address *source,
                          enum complaint complaint, uint32_t mtu)
{
    struct router *router = arrival->router;
    const struct route *back = router_lookup_derived(router, &arrival->packet.source);
    bool is_from_broadcast = back && router->hops[back->hop].target.kind == TARGET_BLACKHOLE;
    uint64_t now = epc_now_ms();
    struct outgoing frame;

    if (is_from_broadcast || !icmp_complain(&arrival->packet, complaint, mtu, source, &frame)) {
        domain_count(router->domain, COUNT_DISCARDED);
    } else if (router->errors_paid_until >= now + ERROR_BURST) {
        domain_count(router->domain, COUNT_ICMP_ERRORS_LIMITED);
    } else {
        router->errors_paid_until = MAX(router->errors_paid_until, now) + 1;
        send_back(arrival, &frame, COUNT_ICMP_ERRORS);
    }
}

static void complain(const struct arrival *arrival, enum complaint complaint, uint32_t mtu)
{
    struct epc_address source =
        router_source(arrival->router, arrival->port->number, &arrival->packet.source);

    complain_from(arrival, &source, complaint, mtu);
}

static void deliver(const struct arrival *arrival)
{
    const struct ip_packet *packet = &arrival->packet;
    bool is_own = router_owns(arrival->router, &packet->destination);
    bool has_ports = packet->protocol == IPPROTO_UDP || packet->protocol == IPPROTO_TCP;
    struct outgoing frame;

    if (is_own && icmp_answer_echo(packet, &frame))
        send_back(arrival, &frame, COUNT_ECHO_REPLIES);
    else if (is_own && packet->protocol != IPPROTO_ICMP)
        complain_from(arrival, &packet->destination,
                      has_ports ? COMPLAINT_NO_PORT : COMPLAINT_NO_PROTOCOL, 0);
    else
        domain_count(arrival->router->domain, COUNT_DISCARDED);
}

static void wait_for(const struct arrival *arrival, struct place place)
{
    if (arrival->may_hold)
        search_and_hold(&place, arrival->router, arrival->port, arrival->frame, arrival->size);
    else
        complain(arrival, COMPLAINT_NO_HOST, 0);
}

static void transmit(const struct arrival *arrival, uint32_t port, uint64_t mac, uint32_t mtu)
{
    const struct router *router = arrival->router;
    struct outgoing frame;
    size_t offset = 0;

    for (bool more = true; more;) {
        more = ip_packet_forward(&arrival->packet, router_mac(router), mac, mtu, &offset, &frame);
        epc_packet_out(router->domain->app, epc_port_by_number(router->node, port), frame.data,
                       frame.size);
    }
    domain_count(router->domain, arrival->packet.size > mtu ? COUNT_FRAGMENTED : COUNT_FORWARDED);
}

/* By the first member: these are few packets, and the pipeline spreads the rest. */
static void send_on(const struct arrival *arrival, const struct outcome *outcome)
{
    const struct ip_packet *packet = &arrival->packet;
    const struct member *member = &outcome->members[0];
    struct place place = place_at(arrival->router, member->port, &packet->destination);
    const struct neighbour *neighbour = records_find(&arrival->router->neighbours, &place);

    if (packet->size > outcome->mtu && !packet->may_fragment)
        complain(arrival, COMPLAINT_TOO_BIG, outcome->mtu);
    else if (member->mac || neighbour)
        transmit(arrival, member->port, member->mac ? member->mac : neighbour->mac, outcome->mtu);
    else
        wait_for(arrival, place);
}

static void follow(const struct arrival *arrival, const struct hop *hop)
{
    const struct ip_packet *packet = &arrival->packet;
    enum target_kind kind = hop->target.kind;
    bool leads_on = hop->outcome.n_members || hop->outcome.awaited.address.size;

    if (kind == TARGET_LOCAL)
        deliver(arrival);
    else if (kind == TARGET_BLACKHOLE)
        domain_count(arrival->router->domain, COUNT_DISCARDED);
    else if (kind == TARGET_PROHIBIT)
        complain(arrival, COMPLAINT_PROHIBITED, 0);
    else if (!leads_on)
        complain(arrival, COMPLAINT_NO_ROUTE, 0);
    else if (ip_is_link_local(&packet->source))
        complain(arrival, COMPLAINT_BEYOND_SCOPE, 0);
    else if (packet->ttl <= 1)
        complain(arrival, COMPLAINT_TIME_EXCEEDED, 0);
    else if (hop->outcome.n_members)
        send_on(arrival, &hop->outcome);
    else
        wait_for(arrival, hop->outcome.awaited);
}

static void route_packet(struct arrival *arrival)
{
    struct router *router = arrival->router;
    struct ip_packet *packet = &arrival->packet;

    if (!ip_packet_read(arrival->frame, arrival->size, packet) || !ip_is_unicast(&packet->source) ||
        packet->destination_mac != router_mac(router)) {
        domain_count(router->domain, COUNT_DISCARDED);
        return;
    }

    const struct route *route = router_lookup(router, &packet->destination);
    if (route)
        follow(arrival, &router->hops[route->hop]);
    else if (neighbour_seems_near(router, arrival->port, &packet->source, &packet->destination))
        wait_for(arrival, place_anywhere(&packet->destination));
    else
        complain(arrival, COMPLAINT_NO_ROUTE, 0);
}

/* So that a host with no agent shows in the graph. */
static void report_host(const struct arrival *arrival, const struct resolution *message)
{
    struct domain *domain = arrival->router->domain;
    struct epc_sighting sighting;
    const struct epc_node *host;

    if (!domain_owns(domain, &message->sender) &&
        !epc_sighting_read(arrival->frame, arrival->size, &sighting))
        epc_host_learn(domain->app, arrival->port, &sighting, &host);
}

void router_receive(struct router *router, const struct epc_port *port, const uint8_t *frame,
                    size_t size)
{
    struct arrival arrival = {router, port, frame, size, .may_hold = true};
    struct resolution message;

    if (!resolution_read(frame, size, &message)) {
        domain_catch_up(router->domain);
        route_packet(&arrival);
        return;
    }
    report_host(&arrival, &message);
    neighbour_learn(router, port, &message.sender, message.sender_mac);
    if (message.is_request && neighbour_answer(router, port, &message)) {
        struct place anywhere = place_anywhere(&message.target);

        search_and_hold(&anywhere, router, port, frame, size);
    }
}

void router_resume(struct router *router, const struct epc_port *port, const uint8_t *frame,
                   size_t size)
{
    struct resolution message;

    if (resolution_read(frame, size, &message))
        neighbour_answer(router, port, &message);
    else
        route_packet(&(struct arrival){router, port, frame, size, .may_hold = false});
}
