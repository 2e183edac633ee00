/* Flows as table keys, and the bytes that a host has counted for each. */
#include <arpa/inet.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "apps/routing/edge.h"

enum {
    DESTINATION,
    IPV4_SRC,
    IPV4_DST,
    IPV6_SRC,
    IPV6_DST,
    PROTOCOL,
    SPORT,
    DPORT,
    SOURCE
};

static const struct {
    const char *name;
    size_t size;
} layout[FLOW_N_KEYS] = {
    {"destination", MAC_SIZE}, {"ipv4.src", 4}, {"ipv4.dst", 4}, {"ipv6.src", 16},
    {"ipv6.dst", 16},          {"protocol", 1}, {"sport", 2},    {"dport", 2},
    {"source", MAC_SIZE},
};

void flow_key_make(const struct epc_node *from, uint64_t to, const struct epc_flow *flow,
                   struct flow_key *key)
{
    memset(key, 0, sizeof *key);
    for (size_t i = 0; i < FLOW_N_KEYS; i++)
        key->values[i] = (struct epc_value){layout[i].name, NULL, key->bytes[i], layout[i].size};
    mac_to_bytes(to, key->bytes[DESTINATION]);
    mac_to_bytes(from->id, key->bytes[SOURCE]);
    if (!flow) {
        key->values[1] = key->values[SOURCE];
        key->n_values = 2;
        return;
    }

    size_t source = flow->source.size == 4 ? IPV4_SRC : IPV6_SRC;
    key->n_values = from->kind == EPC_NODE_PLAIN ? FLOW_N_KEYS : SOURCE;
    memcpy(key->bytes[source], flow->source.bytes, layout[source].size);
    memcpy(key->bytes[source + 1], flow->destination.bytes, layout[source].size);
    key->bytes[PROTOCOL][0] = flow->protocol;
    memcpy(key->bytes[SPORT], &(uint16_t){htons(flow->source_port)}, 2);
    memcpy(key->bytes[DPORT], &(uint16_t){htons(flow->destination_port)}, 2);
}

static bool take_addresses(const struct epc_value *pair, struct epc_flow *flow)
{
    static const uint8_t zeros[16];
    size_t size = pair[0].size;

    if (!memcmp(pair[0].bytes, zeros, size) && !memcmp(pair[1].bytes, zeros, size))
        return false;
    flow->source.size = flow->destination.size = size;
    memcpy(flow->source.bytes, pair[0].bytes, size);
    memcpy(flow->destination.bytes, pair[1].bytes, size);
    return true;
}

static uint16_t take_port(const struct epc_value *value)
{
    const uint8_t *bytes = value->bytes;

    return bytes[0] << 8 | bytes[1];
}

static struct epc_flow_counters describe(const struct epc_app *app,
                                         const struct epc_entry_counters *entry)
{
    const struct epc_value *key = entry->match;
    struct epc_flow_counters counters = {
        .to = epc_node_by_id(app, true, mac_from_bytes(key[DESTINATION].bytes)),
        .flow.protocol = *(const uint8_t *)key[PROTOCOL].bytes,
        .flow.source_port = take_port(&key[SPORT]),
        .flow.destination_port = take_port(&key[DPORT]),
        .packets = entry->packets,
        .bytes = entry->bytes,
    };

    if (!take_addresses(&key[IPV4_SRC], &counters.flow))
        take_addresses(&key[IPV6_SRC], &counters.flow);
    return counters;
}

struct reading {
    struct epc_app *app;
    uint64_t host;
    epc_flows_fn *done;
    void *context;
};

static int largest_first(const void *a, const void *b)
{
    const struct epc_flow_counters *left = a;
    const struct epc_flow_counters *right = b;

    return (left->bytes < right->bytes) - (left->bytes > right->bytes);
}

static void on_counters(const struct epc_counters *counters, void *context)
{
    struct epc_flow_counters *flows = routing_resize(NULL, counters->n_entries, sizeof *flows);
    struct reading *reading = context;
    const struct epc_node *host = epc_node_by_id(reading->app, true, reading->host);
    size_t count = 0;

    for (size_t i = 0; host && i < counters->n_entries; i++) {
        const struct epc_entry_counters *entry = &counters->entries[i];

        if (counters->node == host || mac_from_bytes(entry->match[SOURCE].bytes) == host->id)
            flows[count++] = describe(reading->app, entry);
    }
    qsort(flows, count, sizeof *flows, largest_first);
    reading->done(host ? host : counters->node, host ? counters->status : -ENOENT, flows, count,
                  reading->context);
    free(flows);
    free(reading);
}

int flows_read(struct epc_app *app, const struct epc_node *host, epc_flows_fn *done, void *context)
{
    const struct epc_node *edge = residents_switch(epc_app_state(app), host);
    struct reading *reading = routing_resize(NULL, 1, sizeof *reading);

    *reading = (struct reading){app, host->id, done, context};

    int status = epc_counters_read(app, edge ? edge : host, edge ? "edge_flows" : "flows",
                                   on_counters, reading);
    if (status)
        free(reading);
    return status;
}

static void reply_address(struct epc_request *request, const char *column,
                          const struct epc_address *address)
{
    char text[INET6_ADDRSTRLEN] = "";

    if (address->size)
        inet_ntop(address->size == 4 ? AF_INET : AF_INET6, address->bytes, text, sizeof text);
    epc_reply_text(request, column, "%s", text);
}

static void reply_flows(const struct epc_node *host, int status,
                        const struct epc_flow_counters *flows, size_t n_flows, void *request)
{
    if (status) {
        epc_reply_fail(request, "no_answer", "%s does not answer: %s", host->name,
                       strerror(-status));
        return;
    }
    for (size_t i = 0; i < n_flows; i++) {
        epc_reply_row(request);
        epc_reply_text(request, "to", "%s", flows[i].to ? flows[i].to->name : "");
        reply_address(request, "source", &flows[i].flow.source);
        reply_address(request, "destination", &flows[i].flow.destination);
        epc_reply_number(request, "protocol", flows[i].flow.protocol);
        epc_reply_number(request, "sport", flows[i].flow.source_port);
        epc_reply_number(request, "dport", flows[i].flow.destination_port);
        epc_reply_number(request, "packets", flows[i].packets);
        epc_reply_number(request, "bytes", flows[i].bytes);
    }
    epc_reply_done(request);
}

void flows_command(struct epc_request *request, int argc, const char *const *argv, void *app)
{
    const struct epc_node *host = argc == 1 ? epc_node_by_name(app, argv[0]) : NULL;

    if (argc != 1) {
        epc_reply_fail(request, "usage", "`flows` takes one host, as in: epcctl flows h1");
    } else if (!host || !host->is_host) {
        epc_reply_fail(request, "no_such_node", "no host '%s'; `epcctl topology` lists them",
                       argv[0]);
    } else {
        int status = flows_read(app, host, reply_flows, request);

        if (status)
            reply_flows(host, status, NULL, 0, request);
    }
}
