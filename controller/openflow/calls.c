/* The calls of <epc/openflow.h> that need no answer. */
#include "controller/openflow/switch.h"

static int find_switch(const struct epc_node *node, struct of_switch **sw, struct epc_error *error)
{
    *sw = node_of(node)->openflow;
    return *sw ? 0 : epc_fail(error, -EINVAL, "%s is not an OpenFlow switch", node->name);
}

static int explain(int status, const struct epc_node *node, const char *what,
                   const struct epc_app *rival, struct epc_error *error)
{
    if (rival)
        return epc_fail(error, status, "that %s of %s belongs to the app '%s'", what, node->name,
                        rival->plugin->name);
    if (status == -ENOSPC)
        return epc_fail(error, status, "%s is at the limit of %u flows or %u groups", node->name,
                        OF_MAX_FLOWS, OF_MAX_GROUPS);
    if (status == -EDQUOT)
        return epc_fail(error, status,
                        "that port of %s has all its flows; see openflow.flows_per_port",
                        node->name);
    return status ? epc_fail(error, status, "%s has no such %s of this app's", node->name, what)
                  : 0;
}

int epc_of_flow_set(struct epc_app *app, const struct epc_node *node,
                    const struct epc_of_flow *flow, struct epc_error *error)
{
    const struct epc_app *rival = NULL;
    OF_WRITER(body, OF_MAX_BODY);
    struct of_switch *sw;
    int status = find_switch(node, &sw, error);

    if (status || (status = of_encode_flow(&body, flow, error)))
        return status;
    status = of_tables_set_flow(&sw->tables, app, of_written(&body), &rival);
    return explain(status, node, "flow", rival, error);
}

int epc_of_flow_delete(struct epc_app *app, const struct epc_node *node,
                       const struct epc_of_flow *flow, struct epc_error *error)
{
    struct epc_of_flow identity = {.table = flow->table,
                                   .priority = flow->priority,
                                   .match = flow->match,
                                   .n_match = flow->n_match};
    OF_WRITER(body, OF_MAX_BODY);
    struct of_switch *sw;
    int status = find_switch(node, &sw, error);

    if (status || (status = of_encode_flow(&body, &identity, error)))
        return status;
    status = of_tables_delete_flow(&sw->tables, app, of_written(&body));
    return explain(status, node, "flow", NULL, error);
}

int epc_of_flows_delete(struct epc_app *app, const struct epc_node *node,
                        const struct epc_of_field *fields, size_t n_fields, struct epc_error *error)
{
    struct epc_of_flow pattern = {.match = fields, .n_match = n_fields};
    OF_WRITER(body, OF_MAX_BODY);
    struct of_switch *sw;
    int status = find_switch(node, &sw, error);

    if (status || (status = of_encode_flow(&body, &pattern, error)))
        return status;
    return (int)of_tables_delete_flows(&sw->tables, app, of_flow_key(of_written(&body)).match);
}

int epc_of_group_set(struct epc_app *app, const struct epc_node *node,
                     const struct epc_of_group *group, struct epc_error *error)
{
    const struct epc_app *rival = NULL;
    OF_WRITER(body, OF_MAX_BODY - 2); /* The command comes before it. */
    struct of_switch *sw;
    int status = find_switch(node, &sw, error);

    if (status || (status = of_encode_group(&body, group, error)))
        return status;
    status = of_tables_set_group(&sw->tables, app, group->id, of_written(&body), &rival);
    return explain(status, node, "group", rival, error);
}

int epc_of_group_delete(struct epc_app *app, const struct epc_node *node, uint32_t id,
                        struct epc_error *error)
{
    struct of_switch *sw;
    int status = find_switch(node, &sw, error);

    return status
               ? status
               : explain(of_tables_delete_group(&sw->tables, app, id), node, "group", NULL, error);
}

int epc_of_packet_out(struct epc_app *app UNUSED, const struct epc_node *node, uint32_t in_port,
                      const struct epc_of_action *actions, size_t n_actions, const void *frame,
                      size_t size, struct epc_error *error)
{
    OF_WRITER(body, OF_MAX_BODY);
    struct of_switch *sw;
    int status = find_switch(node, &sw, error);

    if (status)
        return status;
    if (!sw->connection)
        return epc_fail(error, -ENOTCONN, "%s is not connected", node->name);
    if (of_connection_is_busy(sw->connection))
        return epc_fail(error, -ENOBUFS, "%s is behind with its reading", node->name);
    status = of_encode_packet_out(&body, in_port, actions, n_actions,
                                  (struct of_bytes){frame, size}, error);
    if (!status)
        of_connection_send(sw->connection, OFPT_PACKET_OUT, of_written(&body));
    return status;
}

void epc_of_attach(struct epc_app *app, const struct epc_of_handlers *handlers, void *context)
{
    struct openflow *server = app->controller->openflow;

    *ARRAY_APPEND(server->clients, server->n_clients) = (struct of_client){app, *handlers, context};
}

void epc_of_probe_heard(struct epc_app *app, const struct epc_port *port, const void *frame,
                        size_t size)
{
    if (app->controller->openflow)
        of_links_hear(app->controller->openflow, port, (struct of_bytes){frame, size});
}
