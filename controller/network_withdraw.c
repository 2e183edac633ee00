/* Takes an app's marks off the graph. */
#include <epc/pipeline.h>

#include "controller/controller.h"

void network_withdraw_weights(struct epc_app *app)
{
    EPC_FOR_EACH_NODE (node, app) {
        for (unsigned index = 1; index <= node->n_ports; index++) {
            const struct epc_port *port = epc_port_by_index(node, index);

            if (port_of(port)->weighed_by == app->name)
                epc_link_set_weight(&app->controller->apps.own, port, 1, NULL);
        }
    }
}

void network_withdraw(struct controller *controller, const char *app)
{
    struct epc_app *own = &controller->apps.own;

    EPC_FOR_EACH_NODE (node, own) {
        for (unsigned index = 1; index <= node->n_ports; index++) {
            const struct epc_port *port = epc_port_by_index(node, index);

            if (port_of(port)->flooded_by == app)
                epc_port_set_floods(own, port, false);
            if (port_of(port)->linked_by == app && !port_of(port)->n_hosts)
                epc_link_remove(own, port);
        }
        if (node_of(node)->configured_by == app)
            epc_host_configure(own, node, node->wanted_mtu, true, NULL);
        if (node_of(node)->placed_by == app)
            epc_host_remove(own, node);
    }
}
