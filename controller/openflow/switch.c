#include "controller/openflow/switch.h"

#include <stdio.h>

#include "lib/log.h"
#include "lib/loop.h"

#define ABSENCE_MS 10000 /* After which a switch loses its links and hosts. */

static void on_confirmed(const struct epc_node *node UNUSED, int status, void *context)
{
    struct of_switch *sw = context;

    sw->n_confirming--;
    if (!status)
        of_ports_examine(sw);
}

static void confirm(evutil_socket_t fd UNUSED, short what UNUSED, void *argument)
{
    struct of_switch *sw = argument;

    sw->needs_barrier = false;
    if (!epc_of_barrier(&sw->server->app, &sw->node->public, on_confirmed, sw))
        sw->n_confirming++;
}

static void confirm_soon(struct of_switch *sw)
{
    sw->needs_barrier = true;
    event_active(sw->confirm, EV_TIMEOUT, 0);
}

static bool send_change(void *context, enum ofp_type type, struct of_bytes body, bool is_lasting)
{
    struct of_switch *sw = context;

    if (!sw->connection)
        return false;
    of_connection_send(sw->connection, type, body);
    /* A switch may otherwise come to a flow before its group. */
    if (type == OFPT_GROUP_MOD)
        of_connection_send(sw->connection, OFPT_BARRIER_REQUEST, (struct of_bytes){0});
    if (is_lasting)
        confirm_soon(sw);
    return true;
}

static void take_error(struct of_switch *sw, const struct of_error *error)
{
    const char *what = error->refused_type ? of_type_name(error->refused_type) : NULL;
    const struct epc_app *owner = NULL;
    struct epc_error words;

    if (error->refused_type == OFPT_FLOW_MOD && !error->was_delete)
        owner = of_tables_forget_flow(&sw->tables, error->subject);
    else if (error->refused_type == OFPT_GROUP_MOD && !error->was_delete)
        owner = of_tables_forget_group(&sw->tables, error->subject);
    of_explain_error(error->type, error->code, &words);
    of_warn(sw->server, "%s refuses a %s%s%s: %s", sw->node->name, what ? what : "message",
            owner ? " from " : "", owner ? owner->plugin->name : "", words.message);

    struct of_client client = of_find_client(sw->server, owner);
    if (client.handlers.refused)
        client.handlers.refused(&sw->node->public, words.message, client.context);
}

static void take_removal(struct of_switch *sw, const struct of_message *message)
{
    const struct of_flow_report *report = &message->removed.report;

    if (message->removed.was_deleted) {
        of_tables_restore_flow(&sw->tables, report->cookie);
        return;
    }

    struct of_client client =
        of_find_client(sw->server, of_tables_forget_flow(&sw->tables, report->cookie));
    if (client.handlers.flow_removed)
        client.handlers.flow_removed(&sw->node->public, &report->status, client.context);
}

static int on_message(void *context, struct of_message *message, struct epc_error *error)
{
    struct of_switch *sw = context;

    switch (message->type) {
    case OFPT_PACKET_IN:
        of_ports_receive(sw, &message->packet_in);
        return 0;
    case OFPT_FLOW_REMOVED:
        take_removal(sw, message);
        return 0;
    case OFPT_PORT_STATUS:
        of_ports_update(sw, &message->port_status.port, message->port_status.is_gone);
        return 0;
    case OFPT_ERROR:
        take_error(sw, &message->error);
        return of_requests_receive(sw, message, error);
    case OFPT_ECHO_REPLY:
        if (sw->round_xid && message->xid == sw->round_xid) {
            sw->round_xid = 0;
            loop_timer_start(sw->tick, sw->server->probe_ms);
        }
        return 0;
    case OFPT_BARRIER_REPLY:
    case OFPT_MULTIPART_REPLY:
        return of_requests_receive(sw, message, error);
    default:
        return 0;
    }
}

static void disconnect(struct of_switch *sw)
{
    of_connection_destroy(sw->connection);
    sw->connection = NULL;
    sw->since_ms = time_now_ms();
    sw->node->public.connected = false;
    event_del(sw->decide);
    of_ports_drop_held(sw);
    of_requests_abandon(sw);
}

static void on_close(void *context, const char *reason)
{
    struct of_switch *sw = context;

    if (reason)
        of_warn(sw->server, "closed the connection to %s: %s", sw->node->name, reason);
    else
        log_info("%s has disconnected", sw->node->name);
    disconnect(sw);
    events_announce(EPC_EVENT_DISCONNECT, sw->node);
    events_touch(sw->node);
}

static void tick(evutil_socket_t fd UNUSED, short what UNUSED, void *argument)
{
    struct of_switch *sw = argument;
    uint64_t elapsed = time_now_ms() - sw->since_ms;

    loop_timer_start(sw->tick, sw->server->probe_ms);
    if (!sw->connection) {
        for (unsigned index = 1; elapsed >= ABSENCE_MS && index <= sw->node->public.n_ports;
             index++)
            epc_link_remove(&sw->server->app, &sw->node->ports[index].public);
        return;
    }
    if (of_requests_are_overdue(sw))
        of_connection_close(sw->connection, "it leaves a request unanswered");
    if (elapsed >= sw->server->keep_ms)
        of_tables_sweep(&sw->tables);
    of_links_watch(sw);
}

static void decide(evutil_socket_t fd UNUSED, short what UNUSED, void *sw)
{
    of_ports_decide(sw);
}

static struct of_switch *create(struct openflow *server, struct node *node)
{
    struct of_switch *sw = xcalloc(1, sizeof *sw);
    struct event_base *loop = node->controller->loop;

    sw->server = server;
    sw->node = node;
    sw->confirm = loop_timer(loop, confirm, sw);
    sw->decide = loop_timer(loop, decide, sw);
    sw->tick = loop_timer(loop, tick, sw);
    of_tables_init(&sw->tables, server->flows_per_port, send_change, sw);
    TAILQ_INIT(&sw->requests);
    TAILQ_INSERT_TAIL(&server->switches, sw, in_server);
    node->openflow = sw;
    snprintf(node->datapath, sizeof node->datapath, "openflow");
    return sw;
}

void of_switch_connect(struct openflow *server, struct node *node, struct of_connection *connection,
                       struct of_port *ports, size_t n_ports, struct of_inventory *inventory)
{
    static const struct of_connection_ops ops = {on_message, on_close};
    struct of_switch *sw = node->openflow ? node->openflow : create(server, node);
    OF_WRITER(config, OF_SMALL_BODY);

    sw->connection = connection;
    sw->round_xid = 0;
    sw->since_ms = time_now_ms();
    node->public.connected = true;
    of_connection_serve(connection, &ops, sw);
    of_encode_set_config(&config);
    of_connection_send(connection, OFPT_SET_CONFIG, of_written(&config));
    of_tables_reconcile(&sw->tables, inventory);
    of_ports_reset(sw, ports, n_ports);
    of_links_catch_probes(sw);
    confirm_soon(sw);
    loop_timer_start(sw->tick, server->probe_ms);
    events_announce(EPC_EVENT_SWITCH_JOIN, node);
}

void of_switch_destroy(struct of_switch *sw)
{
    disconnect(sw);
    sw->node->openflow = NULL;
    TAILQ_REMOVE(&sw->server->switches, sw, in_server);
    of_tables_destroy(&sw->tables);
    event_free(sw->tick);
    event_free(sw->decide);
    event_free(sw->confirm);
    free(sw);
}

size_t openflow_count_flows(const struct node *node)
{
    return of_tables_count(&node->openflow->tables);
}

const char *openflow_obstacle(const struct node *node)
{
    const struct of_switch *sw = node->openflow;

    if (sw->needs_barrier || sw->n_confirming)
        return "has not confirmed its flows";
    return evtimer_pending(sw->decide, NULL) ? "is probing its ports" : NULL;
}
