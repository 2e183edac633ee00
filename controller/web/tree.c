/* The route that outlines the program of one node. */
#include "controller/northbound/call.h"
#include "controller/web/web.h"
#include "pipeline/outline.h"

void route_tree(struct controller *controller, struct evhttp_request *request)
{
    struct epc_error error;
    struct call call;

    call_open(&call, controller, request, (const char *const[]){"node", NULL});

    const struct node *node =
        network_expect_agent(&controller->network, call_text(&call, "node", NULL), &error);
    if (!node)
        call_fail(&call, "no_such_node", "%s", error.message);
    else if (!call.code)
        respond(request, outline_program(node->pipeline->program->model));
    call_close(&call);
}
