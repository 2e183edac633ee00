/* Once a frame has labels, no kernel can fragment or segment it. So hosts must send nothing that
 * some link cannot carry whole. All hosts get the same limits, because a path may change under a
 * connection at any time. */
#include <stdio.h>

#include "apps/routing/routing.h"

#define MIN_IP_MTU 68

void sizes_revise(struct epc_app *app)
{
    const struct epc_port *narrowest = NULL;
    uint32_t limit = UINT32_MAX;
    bool offloads = true;
    char reason[256] = "";

    EPC_FOR_EACH_NODE (node, app) {
        for (unsigned index = 1; index <= node->n_ports; index++) {
            const struct epc_port *port = epc_port_by_index(node, index);

            if (!port->peer)
                continue;
            offloads &= port->carries_offloads;
            if (port->mtu && (!narrowest || port->mtu < narrowest->mtu))
                narrowest = port;
        }
    }
    if (narrowest) {
        limit = narrowest->mtu > MIN_IP_MTU + ROUTING_HEADER_ROOM
                    ? narrowest->mtu - ROUTING_HEADER_ROOM
                    : MIN_IP_MTU;
        snprintf(reason, sizeof reason,
                 "the link at %s:%u carries %u bytes, and labels take up to %d",
                 narrowest->node->name, narrowest->number, narrowest->mtu, ROUTING_HEADER_ROOM);
    }
    EPC_FOR_EACH_NODE (node, app) {
        if (node->is_host)
            epc_host_configure(app, node, node->wanted_mtu < limit ? node->wanted_mtu : limit,
                               offloads, reason);
    }
}
