/* The route that describes the graph. */
#include <arpa/inet.h>
#include <inttypes.h>
#include <stdlib.h>

#include "controller/northbound/routes.h"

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
        const struct node *prober = network_find_name(&node->controller->network, node->region);

        json_object_set_new(object, "dpid", json_sprintf("%016" PRIx64, node->public.id));
        json_object_set_new(object, "region", prober ? json_string(prober->name) : json_null());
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
            json_array_append_new(links, json_pack("{sssIsssIsI}", "a", a->node->name, "a_port",
                                                   (json_int_t)a->number, "b", b->node->name,
                                                   "b_port", (json_int_t)b->number, "weight",
                                                   (json_int_t)a->weight));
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
