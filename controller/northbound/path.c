/* The route that gives the paths between two nodes: those in use, or some that could be. */
#include <stdlib.h>

#include "controller/northbound/call.h"

#define MAX_CELL 256 /* Bytes of text in an app's column. */

struct question {
    struct epc_route route;
    size_t n_shortest;
    const struct epc_node *waypoints[EPC_MAX_HOPS];
    size_t n_waypoints;
};

static void describe_hop(const struct epc_node *node, uint8_t label, json_t *path)
{
    json_array_append_new(json_object_get(path, "switches"), json_string(node->name));
    if (!label)
        return;
    json_array_append_new(json_object_get(path, "labels"), json_integer(label));
    json_array_append_new(json_object_get(path, "ports"),
                          json_integer(epc_port_by_index(node, label)->number));
}

/* A switch at either end is listed too; the last then has no label. */
static json_t *describe_path(const struct epc_route *route, const struct epc_path *path)
{
    json_t *object = json_pack("{s[]s[]s[]sIsI}", "switches", "labels", "ports", "weight",
                               (json_int_t)MAX(path->weight, 1), "length",
                               (json_int_t)epc_path_length(route->from, path));
    const struct epc_node *switches[EPC_MAX_HOPS];

    if (!epc_path_follow(route->from, path, switches))
        return object;
    if (!route->from->is_host)
        describe_hop(route->from, path->uplink, object);
    for (size_t hop = 0; hop < path->n_hops; hop++)
        describe_hop(switches[hop], path->labels[hop], object);
    if (!route->to->is_host)
        describe_hop(route->to, 0, object);
    return object;
}

void epc_path_column_add(struct epc_app *app, const char *name, epc_path_column_fn *describe,
                         void *context)
{
    struct apps *apps = &app->controller->apps;

    *ARRAY_APPEND(apps->path_columns, apps->n_path_columns) =
        (struct path_column){name, describe, context, app};
}

static void add_columns(const struct apps *apps, const struct epc_route *route, size_t place,
                        json_t *path)
{
    for (size_t i = 0; route->from->is_host && route->to->is_host && i < apps->n_path_columns;
         i++) {
        const struct path_column *column = &apps->path_columns[i];
        char text[MAX_CELL] = "";

        column->describe(route->from, route->to, place, text, sizeof text, column->context);
        json_object_set_new(path, column->name, json_string(text));
    }
}

static const struct epc_node *expect_node(struct call *call, const char *text)
{
    const struct epc_node *node = find_node(call->controller, text, NULL);

    if (!node)
        call_fail(call, "no_such_node", "no node '%s'; `epcctl topology` lists them", text);
    return node;
}

static void read_question(struct call *call, struct question *question)
{
    const char *from = call_text(call, "from", NULL);
    const char *to = call_text(call, "to", NULL);
    struct strings via = {0};

    question->n_shortest = call_number(call, "shortest", EPC_MAX_RANKED, 0);
    call_list(call, "via", &via);
    if (via.count > EPC_MAX_HOPS)
        call_fail(call, "bad_request", "a path can have at most %d waypoints", EPC_MAX_HOPS);
    if (via.count && question->n_shortest)
        call_fail(call, "bad_request", "give 'shortest' or 'via', not both");
    question->route.from = expect_node(call, from);
    question->route.to = expect_node(call, to);
    for (size_t i = 0; i < via.count && !call->code; i++)
        question->waypoints[question->n_waypoints++] = expect_node(call, via.list[i]);
    strings_destroy(&via);
}

static int find(struct apps *apps, const struct question *question,
                struct epc_path paths[EPC_MAX_RANKED], struct epc_error *error)
{
    const struct epc_route *route = &question->route;

    if (question->n_shortest)
        return epc_k_shortest_paths(&apps->own, route->from, route->to, paths, question->n_shortest,
                                    error);
    if (question->n_waypoints) {
        int status = epc_path_via(&apps->own, route->from, question->waypoints,
                                  question->n_waypoints, route->to, paths, error);

        return status ? status : 1;
    }
    if (apps->router && route->from->is_host && route->to->is_host)
        return epc_route_get(&apps->own, route, paths, error);
    return epc_shortest_paths(&apps->own, route->from, route->to, paths, EPC_MAX_PATHS, error);
}

static void answer(struct call *call, const struct question *question)
{
    struct apps *apps = &call->controller->apps;
    struct epc_path paths[EPC_MAX_RANKED];
    struct epc_error error;
    int count = find(apps, question, paths, &error);

    if (count < 0) {
        call_fail(call,
                  count == -EINVAL  ? "bad_request"
                  : count == -E2BIG ? "path_too_long"
                                    : "no_path",
                  "%s", error.message);
        return;
    }

    json_t *list = json_array();
    for (int i = 0; i < count; i++) {
        json_array_append_new(list, describe_path(&question->route, &paths[i]));
        if (!question->n_shortest && !question->n_waypoints)
            add_columns(apps, &question->route, i, json_array_get(list, i));
    }
    respond(call->request, json_pack("{so}", "paths", list));
}

void route_path(struct controller *controller, struct evhttp_request *request)
{
    struct question question = {0};
    struct call call;

    call_open(&call, controller, request,
              (const char *const[]){"from", "to", "shortest", "via", NULL});
    read_question(&call, &question);
    if (!call.code)
        answer(&call, &question);
    call_close(&call);
}
