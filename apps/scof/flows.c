#include "apps/scof/flows.h"

#include <netinet/in.h>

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

static struct epc_of_action set_field(enum epc_of_field_id id, uint64_t value)
{
    return (struct epc_of_action){.type = EPC_OF_SET_FIELD, .field = {.id = id, .value = value}};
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
        actions[count++] = set_field(EPC_OF_ETH_DST, address.destination);
        actions[count++] = set_field(EPC_OF_ETH_SRC, address.source);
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
        .priority = SCOF_ROUTE_PRIORITY,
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

static void unset(struct scof *scof, const struct draft *draft)
{
    if (draft->node)
        epc_of_flow_delete(scof->app, draft->node, &draft->flow, NULL);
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
        draft.flow.table = SCOF_TABLE_REST;
    }
    set(scof, &draft);
}

/* Frames with no ports make the choice 0, which the id turns into any lane. */
static void draft_choice(const struct scof *scof, const struct scof_route *route, unsigned choice,
                         struct draft *draft)
{
    draft_flow(scof, route, (route->id + choice) % route->n_lanes, 0, draft);
    if (route->n_lanes > 1)
        add_field(draft, EPC_OF_METADATA, scof_choice_bits(route->n_lanes, choice),
                  scof_choice_bits(route->n_lanes, EPC_MAX_PATHS - 1));
}

void scof_flows_set_spread(struct scof *scof, const struct scof_route *route)
{
    struct draft draft;

    for (unsigned choice = 0; choice < route->n_lanes; choice++) {
        draft_choice(scof, route, choice, &draft);
        set(scof, &draft);
    }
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
    struct draft draft;

    if (!scof->is_proactive) {
        draft_flow(scof, route, 0, 0, &draft);
        if (draft.node)
            epc_of_flows_delete(scof->app, draft.node, draft.match, draft.flow.n_match, NULL);
        return;
    }
    if (successor && successor->hops->dpid == route->hops->dpid &&
        successor->hops->in_port == route->hops->in_port && successor->n_lanes == route->n_lanes)
        return;
    for (unsigned choice = 0; choice < route->n_lanes; choice++) {
        draft_choice(scof, route, choice, &draft);
        unset(scof, &draft);
    }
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
            unset(scof, &draft);
        }
    }
}
