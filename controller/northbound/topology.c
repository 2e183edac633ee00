/* The routes that describe the graph. */
#include <arpa/inet.h>
#include <event2/keyvalq_struct.h>
#include <inttypes.h>
#include <stdlib.h>

#include "controller/northbound/routes.h"

#define MAX_CELL 256 /* Bytes of text in an app's column. */

static int compare_nodes(const struct epc_node *a, const struct epc_node *b)
{
    return a->is_host != b->is_host ? a->is_host - b->is_host : strverscmp(a->name, b->name);
}

static int compare_node_pointers(const void *a, const void *b)
{
    return compare_nodes(*(const struct epc_node *const *)a, *(const struct epc_node *const *)b);
}

const struct node **sorted_nodes(const struct network *network)
{
    const struct node **nodes = xcalloc(network->n_slots + 1, sizeof *nodes);
    size_t count = 0;

    for (size_t slot = 0; slot < network->n_slots; slot++) {
        if (network->slots[slot])
            nodes[count++] = network->slots[slot];
    }
    qsort(nodes, count, sizeof *nodes, compare_node_pointers);
    return nodes;
}

static json_t *describe_addresses(const struct epc_node *host, bool link_local)
{
    json_t *list = json_array();

    for (size_t i = 0; i < host->n_addresses; i++) {
        const struct epc_address *address = &host->addresses[i];
        char text[INET6_ADDRSTRLEN];

        inet_ntop(address->size == 4 ? AF_INET : AF_INET6, address->bytes, text, sizeof text);
        if (network_is_link_local(address) == link_local)
            json_array_append_new(list, json_string(text));
    }
    return list;
}

static json_t *describe_node(const struct node *node)
{
    json_t *object = json_pack("{ss}", "name", node->name);

    if (node->public.is_host) {
        char mac[MAC_TEXT_SIZE];

        mac_format(node->public.id, mac);
        json_object_set_new(object, "mac", json_string(mac));
        json_object_set_new(object, "ips", describe_addresses(&node->public, false));
        json_object_set_new(object, "link_local_ips", describe_addresses(&node->public, true));
    } else {
        json_object_set_new(object, "dpid", json_sprintf("%016" PRIx64, node->public.id));
    }
    json_object_set_new(object, "entries", json_integer(network_count_entries(node)));
    json_object_set_new(object, "standby_entries",
                        json_integer(network_count_standby_entries(node)));
    json_object_set_new(object, "datapath", json_string(node->datapath));
    json_object_set_new(object, "connected", json_boolean(node->public.connected));
    return object;
}

static void describe_links(const struct node *node, json_t *links)
{
    for (unsigned index = 1; index <= node->public.n_ports; index++) {
        const struct epc_port *a = &node->ports[index].public;
        const struct epc_port *b = a->peer;

        /* A plain host that shares its switch's port is not that port's peer. */
        if (b && (b->peer != a ||
                  (a->node == b->node ? a->index < b->index : compare_nodes(a->node, b->node) < 0)))
            json_array_append_new(links, json_pack("{sssIsssI}", "a", a->node->name, "a_port",
                                                   (json_int_t)a->number, "b", b->node->name,
                                                   "b_port", (json_int_t)b->number));
    }
}

void route_topology(struct controller *controller, struct evhttp_request *request)
{
    const struct node **nodes = sorted_nodes(&controller->network);
    json_t *switches = json_array();
    json_t *hosts = json_array();
    json_t *links = json_array();

    for (const struct node **node = nodes; *node; node++) {
        json_array_append_new((*node)->public.is_host ? hosts : switches, describe_node(*node));
        describe_links(*node, links);
    }
    free(nodes);
    respond(request, json_pack("{sososo}", "switches", switches, "hosts", hosts, "links", links));
}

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
    json_t *object = json_pack("{s[]s[]s[]sI}", "switches", "labels", "ports", "weight",
                               (json_int_t)MAX(path->weight, 1));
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
        (struct path_column){name, describe, context};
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

static void respond_with_paths(struct controller *controller, struct evhttp_request *request,
                               const struct epc_route *route)
{
    struct epc_app *app = &controller->apps.own;
    struct epc_path paths[EPC_MAX_PATHS];
    struct epc_error error;
    int count = controller->apps.router && route->from->is_host && route->to->is_host
                    ? epc_route_get(app, route, paths, &error)
                    : epc_shortest_paths(app, route->from, route->to, paths, EPC_MAX_PATHS, &error);

    if (count == -EINVAL) {
        respond_error(request, HTTP_BADREQUEST, "bad_request", "%s", error.message);
    } else if (count < 0) {
        respond_error(request, HTTP_CONFLICT, count == -E2BIG ? "path_too_long" : "no_path", "%s",
                      error.message);
    } else {
        json_t *list = json_array();

        for (int i = 0; i < count; i++) {
            json_array_append_new(list, describe_path(route, &paths[i]));
            add_columns(&controller->apps, route, i, json_array_get(list, i));
        }
        respond(request, json_pack("{so}", "paths", list));
    }
}

const struct epc_node *find_node(struct controller *controller, const char *text,
                                 struct epc_error *error)
{
    const struct epc_app *app = &controller->apps.own;
    const struct epc_node *node = epc_node_by_name(app, text);
    struct epc_address address = {.size = strchr(text, ':') ? 16 : 4};

    if (!node && inet_pton(address.size == 4 ? AF_INET : AF_INET6, text, address.bytes) == 1)
        node = epc_host_by_address(app, &address, NULL);
    if (!node)
        network_expect_name(&controller->network, text, error);
    return node;
}

void route_path(struct controller *controller, struct evhttp_request *request)
{
    const char *text = evhttp_uri_get_query(evhttp_request_get_evhttp_uri(request));
    struct evkeyvalq query;

    evhttp_parse_query_str(text ? text : "", &query);

    const char *from = evhttp_find_header(&query, "from");
    const char *to = evhttp_find_header(&query, "to");
    struct epc_route route = {
        .from = from ? find_node(controller, from, NULL) : NULL,
        .to = to ? find_node(controller, to, NULL) : NULL,
    };
    if (!from || !to)
        respond_error(request, HTTP_BADREQUEST, "bad_request", "write /v1/path?from=A&to=B");
    else if (!route.from || !route.to)
        respond_error(request, HTTP_NOTFOUND, "no_such_node",
                      "no node '%s'; `epcctl topology` lists them", route.from ? to : from);
    else
        respond_with_paths(controller, request, &route);
    evhttp_clear_headers(&query);
}
