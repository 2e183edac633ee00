#include "apps/scof/flows.h"

#include <netinet/in.h>

#define PRIORITY 1
#define MAX_FIELDS 7
#define MAX_ACTIONS 3

/* A flow with room for what it points to. */
struct draft {
    const struct epc_node *node; /* NULL if the switch has left. */
    struct epc_of_flow flow;
    struct epc_of_field match[MAX_FIELDS];
    struct epc_of_action actions[MAX_ACTIONS];
};

static void add_field(struct draft *draft, enum epc_of_field_id id, uint64_t value, uint64_t mask)
{
    draft->match[draft->flow.n_match++] =
        (struct epc_of_field){.id = id, .value = value, .mask = mask};
}

/* The last switch restores the addresses, and each other one writes the way to the next. */
static size_t write_actions(const struct scof_route *route, unsigned lane, size_t place,
                            struct epc_of_action actions[MAX_ACTIONS])
{
    const struct scof_hop *hop = &scof_lane(route, lane)[place];
    size_t n_later = route->n_hops - place - 1;
    struct vector_address address =
        n_later ? vector_address(route->id, lane, hop + 1, n_later)
                : (struct vector_address){route->destination, route->source};
    size_t count = 0;

    if (route->n_hops > 1) {
        actions[count++] = scof_set_field(EPC_OF_ETH_DST, address.destination);
        actions[count++] = scof_set_field(EPC_OF_ETH_SRC, address.source);
    }
    actions[count++] = (struct epc_of_action){.type = EPC_OF_OUTPUT, .argument = hop->out_port};
    return count;
}

static void draft_flow(const struct scof *scof, const struct scof_route *route, unsigned lane,
                       size_t place, struct draft *draft)
{
    const struct scof_hop *hop = &scof_lane(route, lane)[place];
    struct vector_address spent = vector_address(route->id, lane, NULL, 0);

    draft->node = epc_node_by_id(scof->app, false, hop->dpid);
    draft->flow = (struct epc_of_flow){
        .table = place ? SCOF_TABLE_VECTORS : SCOF_TABLE_HOSTS,
        .priority = PRIORITY,
        .match = draft->match,
        .actions = draft->actions,
        .n_actions = write_actions(route, lane, place, draft->actions),
        .idle_seconds = scof->idle_seconds,
    };
    if (place) {
        add_field(draft, EPC_OF_ETH_DST, spent.destination,
                  place + 1 == route->n_hops ? VECTOR_ANY_LANE : 0);
        add_field(draft, EPC_OF_ETH_SRC, spent.source, 0);
    } else {
        add_field(draft, EPC_OF_ETH_DST, route->destination, 0);
        add_field(draft, EPC_OF_ETH_SRC, route->source, 0);
        add_field(draft, EPC_OF_IN_PORT, hop->in_port, 0);
    }
}

static void set(struct scof *scof, const struct draft *draft)
{
    if (draft->node)
        epc_of_flow_set(scof->app, draft->node, &draft->flow, NULL);
}

void scof_flows_set_first(struct scof *scof, const struct scof_route *route, unsigned lane,
                          uint16_t ethertype, const struct epc_frame_ports *ports)
{
    struct draft draft;

    draft_flow(scof, route, lane, 0, &draft);
    if (ports) {
        bool is_tcp = ports->protocol == IPPROTO_TCP;

        add_field(&draft, EPC_OF_ETH_TYPE, ethertype, 0);
        add_field(&draft, EPC_OF_IP_PROTO, ports->protocol, 0);
        add_field(&draft, is_tcp ? EPC_OF_TCP_SRC : EPC_OF_UDP_SRC, ports->source, 0);
        add_field(&draft, is_tcp ? EPC_OF_TCP_DST : EPC_OF_UDP_DST, ports->destination, 0);
    } else if (route->n_lanes > 1) {
        add_field(&draft, EPC_OF_METADATA, 0, SCOF_HAS_PORTS);
    }
    set(scof, &draft);
}

void scof_flows_set_spread(struct scof *scof, const struct scof_route *route)
{
    struct epc_of_action actions[EPC_MAX_PATHS][MAX_ACTIONS];
    struct epc_of_bucket buckets[EPC_MAX_PATHS];
    struct epc_of_group group = {route->id, EPC_OF_GROUP_SELECT, buckets, route->n_lanes};
    struct draft draft;

    for (unsigned lane = 0; lane < route->n_lanes; lane++)
        buckets[lane] = (struct epc_of_bucket){
            .actions = actions[lane], .n_actions = write_actions(route, lane, 0, actions[lane])};
    draft_flow(scof, route, route->id % route->n_lanes, 0, &draft);

    /* A switch that has no room for the group keeps to one lane. */
    if (route->n_lanes > 1 && !epc_of_group_set(scof->app, draft.node, &group, NULL)) {
        draft.actions[0] = (struct epc_of_action){.type = EPC_OF_GROUP, .argument = group.id};
        draft.flow.n_actions = 0;
        draft.flow.written_actions = draft.actions;
        draft.flow.n_written_actions = 1;
        draft.flow.goto_table = SCOF_TABLE_UDP_SOURCE;
    }
    set(scof, &draft);
}

void scof_flows_set_later(struct scof *scof, const struct scof_route *route, unsigned lane)
{
    struct draft draft;

    for (size_t place = route->n_hops - 1; place; place--) {
        if (scof_lane(route, lane)[place].is_openflow) {
            draft_flow(scof, route, lane, place, &draft);
            set(scof, &draft);
        }
    }
}

void scof_flows_apply(struct scof *scof, const struct scof_route *route, unsigned lane,
                      size_t place, const void *frame, size_t size)
{
    struct draft draft;

    draft_flow(scof, route, lane, place, &draft);
    if (draft.node)
        epc_of_packet_out(scof->app, draft.node, 0, draft.actions, draft.flow.n_actions, frame,
                          size, NULL);
}

/* Whether 'successor' has a flow with the identity of this later one, and that flow is in place. */
static bool is_superseded(const struct scof *scof, const struct scof_route *route, unsigned lane,
                          size_t place, const struct scof_route *successor)
{
    const struct scof_hop *hop = &scof_lane(route, lane)[place];

    if (!successor || successor->n_hops == 1)
        return false;
    if (place + 1 == route->n_hops) {
        const struct scof_hop *last = &successor->hops[successor->n_hops - 1];

        return last->dpid == hop->dpid && (scof->is_proactive || last->out_port == hop->out_port);
    }
    if (!scof->is_proactive || lane >= successor->n_lanes)
        return false;
    for (size_t other = 1; other + 1 < successor->n_hops; other++) {
        if (scof_lane(successor, lane)[other].dpid == hop->dpid)
            return true;
    }
    return false;
}

static void remove_first(struct scof *scof, const struct scof_route *route,
                         const struct scof_route *successor)
{
    bool shares_switch =
        scof->is_proactive && successor && successor->hops->dpid == route->hops->dpid;
    struct draft draft;

    draft_flow(scof, route, 0, 0, &draft);
    if (!draft.node)
        return;
    if (!scof->is_proactive)
        epc_of_flows_delete(scof->app, draft.node, draft.match, draft.flow.n_match, NULL);
    else if (!shares_switch || successor->hops->in_port != route->hops->in_port)
        epc_of_flow_delete(scof->app, draft.node, &draft.flow, NULL);
    if (!shares_switch || successor->n_lanes == 1)
        epc_of_group_delete(scof->app, draft.node, route->id, NULL);
}

void scof_flows_remove(struct scof *scof, const struct scof_route *route,
                       const struct scof_route *successor)
{
    struct draft draft;

    remove_first(scof, route, successor);
    for (unsigned lane = 0; lane < route->n_lanes; lane++) {
        for (size_t place = 1; place < route->n_hops; place++) {
            if (!scof_lane(route, lane)[place].is_openflow ||
                is_superseded(scof, route, lane, place, successor))
                continue;
            draft_flow(scof, route, lane, place, &draft);
            if (draft.node)
                epc_of_flow_delete(scof->app, draft.node, &draft.flow, NULL);
        }
    }
}
