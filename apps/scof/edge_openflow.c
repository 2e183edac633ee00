/* An edge of OpenFlow switches, which write the vector address into the Ethernet addresses. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "apps/scof/flows.h"

/* A frame that waits until the later switches of its lane have their flows. */
struct waiting {
    struct scof *scof;
    uint32_t id;
    uint32_t hash;
    unsigned lane;
    size_t n_barriers;
    uint16_t ethertype;
    bool has_ports;
    struct epc_frame_ports ports;
    size_t size;
    uint8_t data[];
};

static int check(const struct scof_hop *hops, size_t n_hops, struct epc_error *error)
{
    if (!hops[0].is_openflow || !hops[n_hops - 1].is_openflow)
        return epc_fail(error, -EHOSTUNREACH, "both must be on OpenFlow switches; see scof.edge");
    for (size_t i = 1; i < n_hops; i++) {
        unsigned bits = vector_count_bits(&hops[i], n_hops - i);

        if (bits > VECTOR_PORT_BITS)
            return epc_fail(error, -E2BIG,
                            "the path is too long for a vector address: its ports take %u bits "
                            "between two OpenFlow switches, and %d fit",
                            bits, VECTOR_PORT_BITS);
    }
    return 0;
}

static void install(struct scof *scof, struct scof_route *route)
{
    for (unsigned lane = 0; lane < route->n_lanes; lane++)
        scof_flows_set_later(scof, route, lane);
    scof_flows_set_spread(scof, route);
    route->ready = UINT16_MAX;
}

/* The route may have changed meanwhile. A switch that then lacks its flow asks for it. */
static void release(const struct waiting *frame)
{
    struct scof *scof = frame->scof;
    struct scof_route *route = scof_route_by_id(scof, frame->id);

    if (!route) {
        scof_count_drop(scof, SCOF_DROP_NO_PATH);
        return;
    }

    unsigned lane = frame->hash % route->n_lanes;
    bool is_spread = frame->has_ports && route->n_lanes > 1;
    route->ready |= 1 << frame->lane;
    if (!scof->is_proactive)
        scof_flows_set_first(scof, route, lane, frame->ethertype, is_spread ? &frame->ports : NULL);
    scof_flows_apply(scof, route, lane, 0, frame->data, frame->size);
}

static void on_barrier(const struct epc_node *node, int status, void *context)
{
    struct waiting *frame = context;

    (void)node, (void)status;
    if (--frame->n_barriers)
        return;
    release(frame);
    free(frame);
}

static void forward(struct scof *scof, struct scof_route *route, const struct scof_frame *frame)
{
    struct waiting *waiting = malloc(sizeof *waiting + frame->size);
    struct epc_sighting seen;

    if (!waiting)
        return;
    epc_sighting_read(frame->data, frame->size, &seen);
    *waiting = (struct waiting){.scof = scof,
                                .id = route->id,
                                .n_barriers = 1,
                                .ethertype = seen.ethertype,
                                .size = frame->size};
    memcpy(waiting->data, frame->data, frame->size);

    struct epc_frame_ports *ports = &waiting->ports;
    waiting->has_ports = epc_frame_read_ports(frame->data, frame->size, ports);
    waiting->hash = scof_mix(route->id, (uint32_t)ports->source << 16 | ports->destination);
    waiting->lane = waiting->hash % route->n_lanes;

    const struct scof_hop *hops = scof_lane(route, waiting->lane);
    scof_flows_set_later(scof, route, waiting->lane);
    for (size_t i = 1; !(route->ready >> waiting->lane & 1) && i < route->n_hops; i++) {
        if (hops[i].is_openflow)
            waiting->n_barriers += !epc_of_barrier(
                scof->app, epc_node_by_id(scof->app, false, hops[i].dpid), on_barrier, waiting);
    }
    on_barrier(NULL, 0, waiting);
}

/* A vector address has met no flow: that has timed out, or the route has just changed. */
static void rescue(struct scof *scof, const struct epc_of_packet *packet)
{
    struct scof_route *route = NULL;
    struct epc_sighting seen;
    unsigned lane;
    uint32_t id;

    if (scof_leads_to_switch(packet->port) &&
        !epc_sighting_read(packet->data, packet->size, &seen) &&
        vector_read((struct vector_address){seen.destination, seen.source}, &id, &lane))
        route = scof_route_by_id(scof, id);
    if (!route || route->n_hops == 1) {
        scof_count_drop(scof, SCOF_DROP_STRAY);
        return;
    }
    lane %= route->n_lanes;
    scof_flows_set_later(scof, route, lane);
    for (size_t place = 1; place < route->n_hops; place++) {
        if (scof_lane(route, lane)[place].dpid == packet->port->node->id) {
            scof_flows_apply(scof, route, lane, place, packet->data, packet->size);
            return;
        }
    }
    scof_count_drop(scof, SCOF_DROP_STRAY);
}

static void on_packet(const struct epc_of_packet *packet, void *scof)
{
    if (packet->table == SCOF_TABLE_VECTORS)
        rescue(scof, packet);
    else
        scof_receive(scof, &(struct scof_frame){packet->port, packet->data, packet->size,
                                                packet->table == SCOF_TABLE_CAUGHT});
}

/* All of a route's frames pass one flow at its last switch. When that is idle, so is the route. */
static void on_flow_removed(const struct epc_node *node, const struct epc_of_flow_status *status,
                            void *context)
{
    struct vector_address address = {0};
    struct scof *scof = context;
    struct scof_route *route = NULL;
    unsigned lane = 0;
    uint32_t id;

    for (const struct epc_of_field *field = status->flow.match;
         field < status->flow.match + status->flow.n_match; field++) {
        if (field->id == EPC_OF_ETH_DST)
            address.destination = field->value;
        else if (field->id == EPC_OF_ETH_SRC)
            address.source = field->value;
    }
    if (status->flow.table != SCOF_TABLE_VECTORS)
        route = scof_route_by_hosts(scof, address.source, address.destination);
    else if (vector_read(address, &id, &lane))
        route = scof_route_by_id(scof, id);
    if (!route || scof->is_proactive)
        return;
    if (route->hops[route->n_hops - 1].dpid == node->id)
        scof_route_remove(scof, route);
    else if (status->flow.table == SCOF_TABLE_VECTORS)
        route->ready &= ~(1 << lane);
}

static void format_mac(uint64_t mac, char end, char *text)
{
    for (size_t i = 0; i < 6; i++)
        sprintf(&text[3 * i], "%02x%c", (uint8_t)(mac >> (40 - 8 * i)), i < 5 ? ':' : end);
}

static void format(const struct scof_route *route, unsigned lane, char text[SCOF_VECTOR_TEXT_SIZE])
{
    struct vector_address address =
        vector_address(route->id, lane, scof_lane(route, lane) + 1, route->n_hops - 1);

    format_mac(address.destination, ' ', text);
    format_mac(address.source, '\0', text + strlen(text));
}

static void update_switch(struct scof *scof, const struct epc_node *node, bool has_joined)
{
    if (node->kind == EPC_NODE_OPENFLOW)
        scof_layout_update(scof, node, has_joined);
    else
        scof_core_update(scof, node);
}

static int start(struct scof *scof, struct epc_error *error)
{
    struct epc_of_handlers handlers = {
        .packet_in = on_packet, .flow_removed = on_flow_removed, .over_rate = scof_layout_mute};

    epc_of_attach(scof->app, &handlers, scof);
    return scof_core_start(scof, error);
}

const struct scof_edge scof_openflow_edge = {
    .name = "openflow",
    .start = start,
    .update_switch = update_switch,
    .check = check,
    .install = install,
    .forward = forward,
    .remove = scof_flows_remove,
    .format = format,
};
