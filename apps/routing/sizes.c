/* Once a frame has labels, no kernel can fragment or segment it. So hosts must send nothing that
 * some link cannot carry whole. All hosts get the same limits, because a path may change under a
 * connection at any time. A plain host takes no orders, so its switch enforces them. */
#include <arpa/inet.h>
#include <stdio.h>

#include "apps/routing/edge.h"

#define MIN_IP_MTU 68

struct limits {
    uint32_t mtu;
    const struct epc_port *without_offloads;
    char reason[256]; /* For the MTU. */
};

static bool carries_labels(const struct epc_port *port)
{
    return port->peer && port->node->kind != EPC_NODE_PLAIN &&
           port->peer->node->kind != EPC_NODE_PLAIN;
}

static void find_limits(struct epc_app *app, struct limits *limits)
{
    const struct epc_port *narrowest = NULL;

    *limits = (struct limits){.mtu = UINT32_MAX};
    EPC_FOR_EACH_NODE (node, app) {
        for (unsigned index = 1; index <= node->n_ports; index++) {
            const struct epc_port *port = epc_port_by_index(node, index);

            if (!carries_labels(port))
                continue;
            if (!port->carries_offloads)
                limits->without_offloads = port;
            if (port->generation && (!narrowest || port->mtu < narrowest->mtu))
                narrowest = port;
        }
    }
    if (!narrowest)
        return;
    limits->mtu = narrowest->mtu > MIN_IP_MTU + ROUTING_HEADER_ROOM
                      ? narrowest->mtu - ROUTING_HEADER_ROOM
                      : MIN_IP_MTU;
    snprintf(limits->reason, sizeof limits->reason,
             "the link at %s:%u carries %u bytes, and labels take up to %d", narrowest->node->name,
             narrowest->number, narrowest->mtu, ROUTING_HEADER_ROOM);
}

static void write_limits(struct epc_app *app, const struct epc_node *node,
                         struct edge_limits limits, bool in_force)
{
    uint16_t mtu = htons(limits.mtu);
    struct epc_value values[] = {{"mtu", NULL, &mtu, 2}, {"segments", NULL, &limits.segments, 1}};
    struct epc_entry entries[] = {
        {.table = "edge_segments",
         .match = values,
         .n_match = 1,
         .actions = &(struct epc_action){.name = "allow"},
         .n_actions = 1},
        {.table = "edge_limits",
         .match = &(struct epc_value){.name = "edge_entered", .text = "1"},
         .n_match = 1,
         .actions = &(struct epc_action){.name = "fit", .parameters = values, .n_parameters = 2},
         .n_actions = 1},
    };
    struct epc_error error;

    for (size_t i = 0; limits.mtu && i < ARRAY_SIZE(entries); i++) {
        if ((in_force ? epc_entry_set : epc_entry_delete)(app, node, &entries[i], &error))
            epc_log(app, EPC_LOG_ERROR, "cannot limit %s: %s", node->name, error.message);
    }
}

static void fit_edge(struct epc_app *app, const struct epc_node *node, struct edge *edge,
                     const struct limits *limits)
{
    const struct epc_port *weak = limits->without_offloads;
    uint32_t mtu = edge_mtu(edge, node);
    bool is_narrow = limits->mtu < mtu;
    struct edge_limits wanted = {0};

    if (mtu && (is_narrow || weak))
        wanted = (struct edge_limits){is_narrow ? limits->mtu : mtu, weak};
    if (wanted.mtu == edge->limits.mtu && wanted.segments == edge->limits.segments)
        return;
    if (is_narrow && wanted.mtu != edge->limits.mtu)
        epc_log(app, EPC_LOG_WARNING,
                "%s fits its plain hosts' TCP to an MTU of %u, and may drop their other packets "
                "above that: %s; raise that MTU, or lower the hosts'",
                node->name, wanted.mtu, limits->reason);
    if (wanted.segments && !edge->limits.segments)
        epc_log(app, EPC_LOG_INFO,
                "%s segments its plain hosts' large frames in its agent, which is slow: the link "
                "at %s:%u cannot carry them; turn off tso and gso on the hosts, and gro on %s",
                node->name, weak->node->name, weak->number, node->name);
    write_limits(app, node, edge->limits, false);
    write_limits(app, node, wanted, true);
    edge->limits = wanted;
}

void sizes_revise(struct routing *routing)
{
    struct limits limits;

    find_limits(routing->app, &limits);
    EPC_FOR_EACH_NODE (node, routing->app) {
        struct edge *edge = routing_sender(routing, node)->edge;

        if (edge)
            fit_edge(routing->app, node, edge, &limits);
        else if (node->is_host && node->kind == EPC_NODE_AGENT)
            epc_host_configure(routing->app, node,
                               node->wanted_mtu < limits.mtu ? node->wanted_mtu : limits.mtu,
                               !limits.without_offloads, limits.reason);
    }
}
