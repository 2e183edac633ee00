/* The route that explains a frame hop by hop. */
#include <stdlib.h>

#include "controller/northbound/call.h"
#include "controller/trace_frame.h"
#include "controller/tracer.h"

static const struct epc_node *need_node(struct call *call, const char *text)
{
    struct epc_error error;
    const struct epc_node *node = find_node(call->controller, text, &error);

    if (!node)
        call_fail(call, "no_such_node", "%s", error.message);
    return node;
}

/* As in "s1:3"; NULL if that is no port. */
static const struct epc_port *find_port(const struct network *network, const char *text)
{
    char *name = xstrdup(text);
    char *colon = strrchr(name, ':');
    const struct node *node = NULL;
    uint64_t number = 0;

    if (colon && parse_number(colon + 1, UINT32_MAX, &number)) {
        *colon = '\0';
        node = network_find_name(network, name);
    }
    free(name);
    return node ? epc_port_by_number(&node->public, number) : NULL;
}

/* Where the frame comes in. '*sender' is whose addresses it gets. */
static const struct epc_port *find_start(struct call *call, const struct epc_node **sender)
{
    const char *text = call_text(call, "from", NULL);
    const struct epc_port *port = find_port(&call->controller->network, text);

    if (port) {
        *sender = port->peer ? port->peer->node : port->node;
        return port;
    }
    *sender = need_node(call, text);
    if (!*sender)
        return NULL;
    if (!(*sender)->is_host) {
        call_fail(call, "bad_request", "%s is a switch, so name the port too, as in %s:1", text,
                  text);
        return NULL;
    }
    if (node_of(*sender)->pipeline)
        return epc_port_by_index(*sender, EPC_LOCAL_PORT);
    port = epc_port_by_index(*sender, 1);
    if (!port || !port->peer)
        call_fail(call, "no_path", "%s has no link", text);
    return port ? port->peer : NULL;
}

static void on_done(json_t *answer, void *request)
{
    respond(request, answer);
}

void route_trace(struct controller *controller, struct evhttp_request *request)
{
    const struct epc_node *sender = NULL;
    uint8_t frame[TRACE_MAX_FRAME];
    struct strings fields = {0};
    struct epc_error error;
    struct call call;
    size_t size;

    call_open(&call, controller, request, (const char *const[]){"from", "to", "fields", NULL});
    call_list(&call, "fields", &fields);

    const struct epc_port *start = find_start(&call, &sender);
    const struct node *to = node_of(need_node(&call, call_text(&call, "to", NULL)));
    if (!call.code && trace_frame_make(node_of(sender), to, &fields, frame, &size, &error))
        call_fail(&call, "bad_field", "%s", error.message);
    else if (!call.code)
        tracer_start(start, to, frame, size, on_done, request);
    strings_destroy(&fields);
    call_close(&call);
}
