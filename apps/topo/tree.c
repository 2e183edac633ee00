/* A link that is on the tree stays on it, and others are added only to join parts
 * that are apart. So a change touches few switches, and the old and new trees together have no
 * loop, in whatever order the switches hear of it. */
#include "apps/topo/tree.h"

#include <epc/epc.h>

#include "apps/topo/slots.h"

/* The parts are a union-find forest over the slots. */
static uint32_t part_of(uint32_t *parents, const struct epc_node *node)
{
    uint32_t slot = node->slot;

    while (parents[slot] != slot)
        slot = parents[slot] = parents[parents[slot]];
    return slot;
}

static void set_link(struct epc_app *app, const struct epc_port *port, bool floods)
{
    epc_port_set_floods(app, port, floods);
    epc_port_set_floods(app, port->peer, floods);
}

/* Goes through the links between switches that are on the tree, or through those that are not. */
static void join_switches(struct epc_app *app, uint32_t *parents, bool on_tree)
{
    EPC_FOR_EACH_NODE (node, app) {
        for (unsigned index = 1; !node->is_host && index <= node->n_ports; index++) {
            const struct epc_port *port = epc_port_by_index(node, index);

            /* Only a tree that an earlier controller has left can have a loose end, or a loop. */
            if (!port->peer || port->peer->node->kind == EPC_NODE_PLAIN)
                epc_port_set_floods(app, port, false);
            if (!port->peer || port->peer->node->is_host || port->peer->node->slot < node->slot ||
                (port->floods || port->peer->floods) != on_tree)
                continue;

            uint32_t here = part_of(parents, node);
            uint32_t there = part_of(parents, port->peer->node);
            parents[there] = here;
            set_link(app, port, here != there);
        }
    }
}

/* Whether a broadcast from 'host' already goes into 'part', other than by the port 'except'. */
static bool floods_into(uint32_t *parents, const struct epc_node *host, uint32_t part,
                        const struct epc_port *except)
{
    for (unsigned index = 1; index <= host->n_ports; index++) {
        const struct epc_port *port = epc_port_by_index(host, index);

        if (port != except && port->floods && port->peer &&
            part_of(parents, port->peer->node) == part)
            return true;
    }
    return false;
}

static bool share_a_part(uint32_t *parents, const struct epc_node *a, const struct epc_node *b)
{
    for (unsigned index = 1; index <= a->n_ports; index++) {
        const struct epc_port *peer = epc_port_by_index(a, index)->peer;

        if (peer && !peer->node->is_host &&
            floods_into(parents, b, part_of(parents, peer->node), NULL))
            return true;
    }
    return false;
}

/* A plain host is not on the tree: its switch makes it a copy without labels. */
static bool is_agent_host(const struct epc_node *node)
{
    return node->is_host && node->kind == EPC_NODE_AGENT;
}

/* A host forwards nothing, so it is a leaf of each part that it has links to. A cable between two
 * hosts floods only if no switch joins them. */
static void attach_hosts(struct epc_app *app, uint32_t *parents, bool to_hosts)
{
    EPC_FOR_EACH_NODE (node, app) {
        for (unsigned index = 1; is_agent_host(node) && index <= node->n_ports; index++) {
            const struct epc_port *port = epc_port_by_index(node, index);
            const struct epc_node *far = port->peer ? port->peer->node : NULL;

            if (far && far != node && far->is_host == to_hosts)
                set_link(app, port,
                         !floods_into(parents, node, part_of(parents, far), port) &&
                             !(to_hosts && share_a_part(parents, node, far)));
        }
    }
}

void tree_cut(struct epc_app *app, const struct epc_event *link_down)
{
    epc_port_set_floods(app, link_down->port, false);
    epc_port_set_floods(app, link_down->peer, false);
}

void tree_revise(struct epc_app *app)
{
    size_t count = 0;
    uint32_t *parents = slots_reach(NULL, &count, epc_slot_limit(app), sizeof *parents);

    for (uint32_t slot = 0; slot < epc_slot_limit(app); slot++)
        parents[slot] = slot;
    join_switches(app, parents, true);
    join_switches(app, parents, false);
    attach_hosts(app, parents, false);
    attach_hosts(app, parents, true);
    free(parents);
}
