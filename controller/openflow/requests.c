/* Barriers and statistics: the calls of <epc/openflow.h> that wait for an answer. */
#include <stdlib.h>

#include "controller/openflow/switch.h"

/* Has one of the three callbacks. */
struct of_request {
    struct promise promise;
    const struct epc_node *node;
    TAILQ_ENTRY(of_request) in_switch;
    uint32_t xid;
    uint64_t due_ms;
    epc_of_barrier_fn *on_barrier;
    epc_of_flows_fn *on_flow;
    epc_counters_fn *on_ports;
    void *context;
    struct epc_port_counters *ports;
    size_t n_ports;
};

static void conclude(const struct of_request *request, int status)
{
    if (request->on_barrier)
        request->on_barrier(request->node, status, request->context);
    else if (request->on_flow)
        request->on_flow(request->node, status, NULL, request->context);
    else
        request->on_ports(&(struct epc_counters){.node = request->node,
                                                 .status = status,
                                                 .ports = request->ports,
                                                 .n_ports = request->n_ports},
                          request->context);
}

static void break_request(struct promise *promise, bool may_call)
{
    struct of_request *request = (struct of_request *)promise;

    if (may_call)
        conclude(request, -ECANCELED);
    request->on_flow = NULL;
}

static int ask(struct epc_app *app, const struct epc_node *node, struct of_request request)
{
    struct of_switch *sw = node_of(node)->openflow;
    OF_WRITER(body, OF_SMALL_BODY);

    if (app->is_stopping)
        return -ECANCELED;
    if (!sw || !sw->connection)
        return sw ? -ENOTCONN : -EINVAL;
    if (sw->n_requests == OF_MAX_REQUESTS)
        return -ENOBUFS;
    if (!request.on_barrier)
        of_encode_multipart_request(&body, request.on_flow ? OFPMP_FLOW : OFPMP_PORT_STATS);
    request.xid = of_connection_send(
        sw->connection, request.on_barrier ? OFPT_BARRIER_REQUEST : OFPT_MULTIPART_REQUEST,
        of_written(&body));
    request.due_ms = time_now_ms() + OF_REQUEST_MS;

    struct of_request *copy = xmemdup(&request, sizeof request);
    copy->node = node;
    promise_make(&copy->promise, &app->promises, break_request);
    TAILQ_INSERT_TAIL(&sw->requests, copy, in_switch);
    sw->n_requests++;
    return 0;
}

int epc_of_barrier(struct epc_app *app, const struct epc_node *node, epc_of_barrier_fn *done,
                   void *context)
{
    return done ? ask(app, node, (struct of_request){.on_barrier = done, .context = context})
                : -EINVAL;
}

int epc_of_flows_read(struct epc_app *app, const struct epc_node *node, epc_of_flows_fn *done,
                      void *context)
{
    return done ? ask(app, node, (struct of_request){.on_flow = done, .context = context})
                : -EINVAL;
}

int epc_of_ports_read(struct epc_app *app, const struct epc_node *node, epc_counters_fn *done,
                      void *context)
{
    return done ? ask(app, node, (struct of_request){.on_ports = done, .context = context})
                : -EINVAL;
}

static void finish(struct of_switch *sw, struct of_request *request, int status)
{
    TAILQ_REMOVE(&sw->requests, request, in_switch);
    sw->n_requests--;
    if (promise_keep(&request->promise))
        conclude(request, status);
    free(request->ports);
    free(request);
}

static void take_items(const struct epc_node *node, struct of_request *request,
                       struct wire_reader *items)
{
    struct epc_port_counters counters;
    struct of_flow_report report;

    while (request->on_flow && of_next_flow(items, &report))
        request->on_flow(node, 0, &report.status, request->context);
    while (request->on_ports && of_next_port_counters(items, &counters)) {
        const struct epc_port *port = epc_port_by_number(node, counters.number);

        if (port && request->n_ports < EPC_MAX_PORTS) {
            counters.index = port->index;
            *ARRAY_APPEND(request->ports, request->n_ports) = counters;
        }
    }
}

int of_requests_receive(struct of_switch *sw, struct of_message *message, struct epc_error *error)
{
    struct of_request *request;

    TAILQ_FOREACH (request, &sw->requests, in_switch) {
        if (request->xid == message->xid)
            break;
    }
    if (!request)
        return 0;
    if (message->type == OFPT_MULTIPART_REPLY) {
        take_items(&sw->node->public, request, &message->multipart.items);
        if (message->multipart.items.overrun)
            return epc_fail(error, -EBADMSG, "malformed statistics");
        if (message->multipart.more)
            return 0;
    }
    finish(sw, request, message->type == OFPT_ERROR ? -EPROTO : 0);
    return 0;
}

bool of_requests_are_overdue(const struct of_switch *sw)
{
    return sw->n_requests && TAILQ_FIRST(&sw->requests)->due_ms < time_now_ms();
}

void of_requests_abandon(struct of_switch *sw)
{
    for (struct of_request *request = TAILQ_FIRST(&sw->requests), *next; request; request = next) {
        next = TAILQ_NEXT(request, in_switch);
        finish(sw, request, -ENOTCONN);
    }
}
