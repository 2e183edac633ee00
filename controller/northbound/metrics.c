/* The status and the statistics in the text format of Prometheus. docs/monitoring.md lists them. */
#include <event2/buffer.h>

#include "controller/northbound/stats.h"
#include "controller/northbound/stream.h"

#define CONTENT_TYPE "text/plain; version=0.0.4; charset=utf-8"

struct metric {
    const char *name;
    const char *type;
    const char *help;
    const char *key;   /* Where its values are in the JSON. */
    const char *label; /* If that is an object, what its keys are. */
};

static const struct metric of_controller[] = {
    {"epc_build_info", "gauge", "The controller's version.", "versions", "version"},
    {"epc_settled", "gauge", "Whether every change is in force.", "settled", NULL},
    {"epc_election", "gauge", "The election by which this controller leads, or 0.", "election",
     NULL},
    {"epc_nodes", "gauge", "Nodes that the controller knows.", "nodes", "kind"},
    {"epc_links", "gauge", "Links that are up.", "links", NULL},
    {"epc_changes_sent_total", "counter", "Changes sent to agents.", "changes_sent", NULL},
    {"epc_events_total", "counter", "Events in the network.", "events", "type"},
    {"epc_event_readers", "gauge", "Clients that read the stream of events.", "readers", NULL},
    {"epc_event_readers_dropped_total", "counter", "Readers that fell too far behind.",
     "readers_dropped", NULL},
};

static const struct metric of_nodes[] = {
    {"epc_node_has_agent", "gauge", "Whether the node is one that runs an agent.", "has_agent",
     NULL},
    {"epc_node_answered", "gauge", "Whether the node's agent answered this scrape.", "answered",
     NULL},
    {"epc_node_entries", "gauge", "Entries in the node's tables.", "entries", NULL},
    {"epc_node_standby_entries", "gauge", "Entries that wait for a failure.", "standby_entries",
     NULL},
    {"epc_node_frames_total", "counter",
     "Frames that came in, were made, went out, were dropped or were punted.", "frames", "kind"},
    {"epc_node_drops_total", "counter", "Frames that the node dropped.", "drops", "reason"},
};

static const struct metric of_ports[] = {
    {"epc_port_receive_packets_total", "counter", "Frames received.", "rx_packets", NULL},
    {"epc_port_receive_bytes_total", "counter", "Bytes received.", "rx_bytes", NULL},
    {"epc_port_transmit_packets_total", "counter", "Frames sent.", "tx_packets", NULL},
    {"epc_port_transmit_bytes_total", "counter", "Bytes sent.", "tx_bytes", NULL},
};

/* The names are the apps' own, and nothing says which of them only grow. */
static const struct metric of_groups = {
    "epc_stat", "untyped", "The statistics of apps and of the controller's parts.", NULL, "name"};

struct label {
    const char *name; /* NULL for none. */
    const char *value;
};

static void write_heading(struct evbuffer *output, const struct metric *metric)
{
    evbuffer_add_printf(output, "# HELP %s %s\n# TYPE %s %s\n", metric->name, metric->help,
                        metric->name, metric->type);
}

static void write_label(struct evbuffer *output, char separator, struct label label)
{
    evbuffer_add_printf(output, "%c%s=\"", separator, label.name);
    for (const char *rest = label.value; *rest;) {
        size_t plain = strcspn(rest, "\\\"\n");

        evbuffer_add(output, rest, plain);
        rest += plain;
        if (*rest) {
            evbuffer_add_printf(output, "\\%c", *rest == '\n' ? 'n' : *rest);
            rest++;
        }
    }
    evbuffer_add(output, "\"", 1);
}

static void write_sample(struct evbuffer *output, const struct metric *metric, struct label first,
                         struct label second, const json_t *value)
{
    evbuffer_add(output, metric->name, strlen(metric->name));
    if (first.name)
        write_label(output, '{', first);
    if (second.name)
        write_label(output, first.name ? ',' : '{', second);
    if (first.name || second.name)
        evbuffer_add(output, "}", 1);
    if (json_is_real(value))
        evbuffer_add_printf(output, " %.15g\n", json_real_value(value));
    else
        evbuffer_add_printf(output, " %" JSON_INTEGER_FORMAT "\n",
                            json_is_true(value) ? 1 : json_integer_value(value));
}

/* A single value, or one for each key of an object. */
static void write_samples(struct evbuffer *output, const struct metric *metric, struct label owner,
                          json_t *values)
{
    const char *key;
    json_t *value;

    if (!metric->label)
        write_sample(output, metric, owner, (struct label){0}, values);
    json_object_foreach (values, key, value)
        write_sample(output, metric, owner, (struct label){metric->label, key}, value);
}

static struct label label_of(const json_t *node)
{
    return (struct label){"node", json_string_value(json_object_get(node, "name"))};
}

static void write_node(struct evbuffer *output, const struct metric *metric, const json_t *node)
{
    write_samples(output, metric, label_of(node), json_object_get(node, metric->key));
}

static void write_ports(struct evbuffer *output, const struct metric *metric, const json_t *node)
{
    const json_t *ports = json_object_get(node, "ports");

    for (size_t i = 0; i < json_array_size(ports); i++) {
        const json_t *port = json_array_get(ports, i);
        char number[sizeof "4294967295"];

        snprintf(number, sizeof number, "%u",
                 (uint32_t)json_integer_value(json_object_get(port, "port")));
        write_sample(output, metric, label_of(node), (struct label){"port", number},
                     json_object_get(port, metric->key));
    }
}

typedef void node_writer_fn(struct evbuffer *output, const struct metric *metric,
                            const json_t *node);

static void write_family(struct evbuffer *output, const struct metric *metric, const json_t *nodes,
                         node_writer_fn *write)
{
    write_heading(output, metric);
    for (size_t i = 0; i < json_array_size(nodes); i++)
        write(output, metric, json_array_get(nodes, i));
}

static void on_stats(struct evhttp_request *request, json_t *stats)
{
    struct evbuffer *output = evhttp_request_get_output_buffer(request);
    const json_t *nodes = json_object_get(stats, "nodes");
    const char *group;
    json_t *values;

    for (size_t i = 0; i < ARRAY_SIZE(of_nodes); i++)
        write_family(output, &of_nodes[i], nodes, write_node);
    for (size_t i = 0; i < ARRAY_SIZE(of_ports); i++)
        write_family(output, &of_ports[i], nodes, write_ports);
    write_heading(output, &of_groups);
    json_object_foreach (stats, group, values) {
        /* These two are only sums over the nodes. */
        if (strcmp(group, "frames") != 0 && strcmp(group, "drops") != 0)
            write_samples(output, &of_groups, (struct label){"group", group}, values);
    }
    json_decref(stats);
    respond_with_buffer(request, CONTENT_TYPE);
}

static json_t *describe_controller(const struct controller *controller)
{
    const struct event_stream *stream = controller->event_stream;
    json_t *status = stats_describe_status(controller);

    json_object_update_new(status,
                           json_pack("{s{si}s{sOsO}sOsoso}", "versions", EPC_VERSION, 1, "nodes",
                                     "switch", json_object_get(status, "switches"), "host",
                                     json_object_get(status, "hosts"), "events", stream->counts,
                                     "readers", json_count(stream->n_readers), "readers_dropped",
                                     json_count(stream->n_dropped)));
    return status;
}

void route_metrics(struct controller *controller, struct evhttp_request *request)
{
    struct evbuffer *output = evhttp_request_get_output_buffer(request);
    json_t *figures = describe_controller(controller);

    for (const struct metric *metric = of_controller;
         metric < of_controller + ARRAY_SIZE(of_controller); metric++) {
        write_heading(output, metric);
        write_samples(output, metric, (struct label){0}, json_object_get(figures, metric->key));
    }
    json_decref(figures);
    stats_gather(controller, request, on_stats);
}
