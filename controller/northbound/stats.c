/* The routes that say how the network is doing. */
#include "controller/northbound/stats.h"

#include <stdlib.h>

#include "controller/openflow/openflow.h"
#include "controller/queries.h"
#include "controller/sync.h"

#define MAX_OBSTACLES 20 /* Listed in the status. */

static void add_obstacle(json_t *obstacles, const char *who, const char *what)
{
    if (!what || json_array_size(obstacles) == MAX_OBSTACLES)
        return;

    char *text = xasprintf("%s: %s", who, what);
    json_array_append_new(obstacles, json_text(text));
    free(text);
}

json_t *stats_describe_status(const struct controller *controller)
{
    const struct network *network = &controller->network;
    const struct apps *apps = &controller->apps;
    json_t *obstacles = json_array();
    json_int_t n_hosts = 0;

    for (size_t i = 0; i < apps->count; i++)
        add_obstacle(obstacles, apps->list[i]->plugin->name, apps->list[i]->activity);
    if (controller->intent.jobs.running || controller->intent.jobs.n_queued)
        add_obstacle(obstacles, "controller", "is changing pipelines or tables");
    if (events_are_pending(&controller->events))
        add_obstacle(obstacles, "controller", "has changes to send");
    for (size_t slot = 0; slot < network->n_slots; slot++) {
        const struct node *node = network->slots[slot];

        n_hosts += node && node->public.is_host;
        if (node && node->sync)
            add_obstacle(obstacles, node->name, sync_obstacle(node->sync));
        if (node && node->openflow)
            add_obstacle(obstacles, node->name, openflow_obstacle(node));
    }
    return json_pack("{sbsosIsIsIsssIsI}", "settled", !json_array_size(obstacles), "waiting_for",
                     obstacles, "switches", (json_int_t)network->by_id.count - n_hosts, "hosts",
                     n_hosts, "links", (json_int_t)network->n_links, "version", EPC_VERSION,
                     "election", (json_int_t)controller->election, "changes_sent",
                     (json_int_t)controller->n_changes_sent);
}

void route_status(struct controller *controller, struct evhttp_request *request)
{
    respond(request, stats_describe_status(controller));
}

/* One request's answer, while the agents' counters come in. */
struct gathering {
    struct evhttp_request *request;
    stats_fn *done;
    json_t *stats;
    json_t *nodes; /* By name; they are also in 'stats', in order. */
    size_t n_waiting;
};

static void add_to(json_t *parent, const char *group, const char *name, uint64_t value)
{
    if (!json_object_get(parent, group))
        json_object_set_new(parent, group, json_object());

    json_t *object = json_object_get(parent, group);
    json_object_set_new(object, name,
                        json_count(json_integer_value(json_object_get(object, name)) + value));
}

/* Once a node is at rest, in + made = out + dropped + punted. */
static json_t *no_frames(void)
{
    return json_pack("{sisisisisi}", "in", 0, "made", 0, "out", 0, "dropped", 0, "punted", 0);
}

static void take_counters(json_t *stats, json_t *object, const struct node *node,
                          const Pb__Counters *counters)
{
    for (size_t i = 0; i < counters->n_named; i++) {
        const Pb__NamedCounter *named = counters->named[i];

        add_to(stats, named->group, named->name, named->value);
        if (!strcmp(named->group, "drops") || !strcmp(named->group, "frames"))
            add_to(object, named->group, named->name, named->value);
        if (!strcmp(named->group, "drops")) {
            add_to(object, "frames", "dropped", named->value);
            add_to(stats, "frames", "dropped", named->value);
        }
    }
    for (size_t i = 0; i < counters->n_ports; i++) {
        const Pb__PortCounters *port = counters->ports[i];

        json_array_append_new(
            json_object_get(object, "ports"),
            json_pack("{sososososo}", "port", json_count(node->ports[port->index].public.number),
                      "rx_packets", json_count(port->rx_packets), "rx_bytes",
                      json_count(port->rx_bytes), "tx_packets", json_count(port->tx_packets),
                      "tx_bytes", json_count(port->tx_bytes)));
    }
}

static void one_less(struct gathering *gathering)
{
    if (--gathering->n_waiting)
        return;
    gathering->done(gathering->request, gathering->stats);
    json_decref(gathering->nodes);
    free(gathering);
}

static void on_counters(struct node *node, int status, Pb__ToController *const *parts,
                        size_t n_parts, void *context)
{
    struct gathering *gathering = context;
    json_t *object = json_object_get(gathering->nodes, node->name);

    if (!status) {
        json_object_set_new(object, "answered", json_true());
        json_object_set_new(object, "frames", no_frames());
        take_counters(gathering->stats, object, node, parts[n_parts - 1]->counters);
    }
    one_less(gathering);
}

static json_t *own_stats(const struct controller *controller)
{
    json_t *stats = json_pack("{s{sisisisf}s{}s{soso}}", "discovery", "frames", 0, "probes", 0,
                              "watch_frames", 0, "seconds", 0.0, "drops", "events", "link_up",
                              json_count(controller->events.n_links_up), "link_down",
                              json_count(controller->events.n_links_down));
    json_t *from_apps = json_deep_copy(controller->apps.stats);

    json_object_set_new(stats, "frames", no_frames());
    json_object_update_recursive(stats, from_apps);
    json_decref(from_apps);
    add_to(stats, "events", "host_move", controller->hosts.n_moves);
    add_to(stats, "events", "host_refused", controller->hosts.n_refused);
    openflow_add_stats(controller, stats);
    return stats;
}

void stats_gather(struct controller *controller, struct evhttp_request *request, stats_fn *done)
{
    const struct node **nodes = sorted_nodes(&controller->network);
    struct gathering *gathering = xmalloc(sizeof *gathering);
    json_t *list = json_array();

    *gathering = (struct gathering){request, done, own_stats(controller), json_object(), 1};
    json_object_set_new(gathering->stats, "nodes", list);
    for (const struct node **next = nodes; *next; next++) {
        struct node *node = node_of(&(*next)->public);
        json_t *object =
            json_pack("{sssssbsosbs{}s[]}", "name", node->name, "kind",
                      node->public.is_host ? "host" : "switch", "has_agent",
                      node->public.kind == EPC_NODE_AGENT, "entries",
                      json_count(network_count_entries(node)), "answered", false, "drops", "ports");

        json_object_set_new(object, "standby_entries",
                            json_count(network_count_standby_entries(node)));
        json_array_append_new(list, object);
        json_object_set(gathering->nodes, node->name, object);
        if (!queries_read_counters(node, NULL, on_counters, gathering))
            gathering->n_waiting++;
    }
    free(nodes);
    one_less(gathering);
}

void route_stats(struct controller *controller, struct evhttp_request *request)
{
    stats_gather(controller, request, respond);
}
