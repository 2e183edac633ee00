#include "agent/report.h"

#include <stdlib.h>
#include <string.h>

#include "agent/held.h"
#include "agent/host.h"
#include "agent/neighbours.h"
#include "agent/ports.h"
#include "agent/tiers/tiers.h"

void report_hello(const struct agent *agent, uint64_t instance, struct channel *channel)
{
    char *features[] = {CHANNEL_FEATURE_PIPELINE};
    Pb__Capabilities capabilities = PB__CAPABILITIES__INIT;
    Pb__PortStatus statuses[EPC_MAX_PORTS];
    Pb__PortStatus *ports[EPC_MAX_PORTS];
    Pb__Hello hello = PB__HELLO__INIT;
    struct host *host = ports_host(agent->ports);

    capabilities.datapath = (char *)agent->forwarder.datapath->class->name;
    capabilities.outlives_agent =
        agent->forwarder.datapath->class->keepsake || agent->options->device;
    capabilities.features = features;
    capabilities.n_features = ARRAY_SIZE(features);
    for (unsigned i = 0; i < agent->options->n_ports; i++) {
        ports_describe(agent->ports, i + 1, &statuses[i]);
        ports[i] = &statuses[i];
    }
    hello.min_version = CHANNEL_VERSION;
    hello.max_version = CHANNEL_VERSION;
    hello.is_host = agent->options->is_host;
    hello.name = (char *)agent->options->name;
    hello.id = agent->forwarder.node.id;
    hello.instance = instance;
    hello.capabilities = &capabilities;
    hello.ports = ports;
    hello.n_ports = agent->options->n_ports;
    hello.host = host ? host_status(host) : NULL;
    CHANNEL_SEND_TO_CONTROLLER(channel, HELLO, hello, &hello);
}

static Pb__Entry **list_entries(const struct pipeline *pipeline, size_t *n_entries)
{
    Pb__Entry **entries = xcalloc(pipeline ? pipeline_count_entries(pipeline) : 0, sizeof *entries);

    *n_entries = 0;
    for (size_t i = 0; pipeline && i < pipeline->n_tables; i++) {
        const struct table *table = &pipeline->tables[i];

        if (table->model->learns || table->model->tiers)
            continue;
        for (struct table_entry *entry = NULL; (entry = table_next(table, entry));)
            entries[(*n_entries)++] = table_entry_to_message(table, entry);
    }
    return entries;
}

void report_inventory(const struct agent *agent, struct channel *channel)
{
    const struct forwarder *forwarder = &agent->forwarder;
    struct host *host = ports_host(agent->ports);
    Pb__Inventory inventory = PB__INVENTORY__INIT;
    uint32_t flooding[EPC_MAX_PORTS];
    size_t n_entries;
    Pb__Entry **entries = list_entries(forwarder->pipeline, &n_entries);

    inventory.program_digest = forwarder->pipeline ? forwarder->pipeline->program->digest : 0;
    inventory.host = host ? host_settings(host) : NULL;
    inventory.flooding_ports = flooding;
    for (unsigned index = 1; index < forwarder->node.n_ports; index++) {
        if (forwarder->node.ports[index].floods)
            flooding[inventory.n_flooding_ports++] = index;
    }

    size_t n_sent = 0;
    do {
        inventory.entries = entries + n_sent;
        inventory.n_entries =
            channel_part_length((ProtobufCMessage **)inventory.entries, n_entries - n_sent);
        n_sent += inventory.n_entries;
        inventory.more = n_sent < n_entries;
        CHANNEL_SEND_TO_CONTROLLER(channel, INVENTORY, inventory, &inventory);
    } while (inventory.more);
    for (size_t i = 0; i < n_entries; i++)
        free(entries[i]);
    free(entries);
}

/* With the longest keys and masks, this many still make a part of less than CHANNEL_PART_SIZE. */
#define ENTRIES_PER_PART 2048

struct counters_report {
    struct channel *channel;
    const struct table *table;
    Pb__Counters message;
};

static void send_part(struct counters_report *report, bool more)
{
    Pb__Counters *message = &report->message;

    message->more = more;
    CHANNEL_SEND_TO_CONTROLLER(report->channel, COUNTERS, counters, message);
    while (message->n_entries)
        free(message->entries[--message->n_entries]);
}

static void add_rule(void *context, const Pb__EntryCounters *rule)
{
    struct counters_report *report = context;
    Pb__EntryCounters *entry = xmalloc(sizeof *entry + rule->key.len + rule->mask.len);
    uint8_t *bytes = (uint8_t *)(entry + 1);

    *entry = *rule;
    entry->key.data = memcpy(bytes, rule->key.data, rule->key.len);
    if (rule->mask.len)
        entry->mask.data = memcpy(bytes + rule->key.len, rule->mask.data, rule->mask.len);
    *ARRAY_APPEND(report->message.entries, report->message.n_entries) = entry;
    if (report->message.n_entries == ENTRIES_PER_PART)
        send_part(report, true);
}

static void add_entry(void *context, const struct entry_counters *counters)
{
    const struct counters_report *report = context;
    Pb__EntryCounters entry = PB__ENTRY_COUNTERS__INIT;

    entry.key = channel_bytes(counters->key, report->table->key_size);
    entry.mask = channel_bytes(counters->mask, counters->mask ? report->table->key_size : 0);
    entry.priority = counters->priority;
    entry.packets = counters->packets;
    entry.bytes = counters->bytes;
    add_rule(context, &entry);
}

/* Frames that the agent has run on from a fast tier are counted in its own copy of an entry. */
static void add_entry_and_own(void *context, const struct entry_counters *counters)
{
    const struct counters_report *report = context;
    const struct table *table = report->table;
    struct entry_counters sum = *counters;
    Pb__Entry identity = PB__ENTRY__INIT;

    identity.key = channel_bytes(counters->key, table->key_size);
    identity.mask = channel_bytes(counters->mask, counters->mask ? table->key_size : 0);
    identity.priority = counters->priority;

    const struct table_entry *own = table_find(table, &identity);
    sum.packets += own ? own->packets : 0;
    sum.bytes += own ? own->bytes : 0;
    add_entry(context, &sum);
}

static void add_named(Pb__Counters *message, const char *group, const char *name, uint64_t value)
{
    Pb__NamedCounter *counter = xmalloc(sizeof *counter);

    pb__named_counter__init(counter);
    counter->group = (char *)group;
    counter->name = (char *)name;
    counter->value = value;
    *ARRAY_APPEND(message->named, message->n_named) = counter;
}

/* Returns how many of the frames that were punted to them they have dropped. */
static uint64_t add_neighbours(Pb__Counters *message, const struct neighbours *neighbours)
{
    struct discovery_counters discovery;
    struct trust_counters trust;

    neighbours_read_counters(neighbours, &trust, &discovery);
    add_named(message, "discovery", "frames", discovery.frames);
    add_named(message, "discovery", "probes", discovery.probes);
    add_named(message, "discovery", "watch_frames", discovery.watch_frames);
    add_named(message, "trust", "frames", trust.frames);
    if (discovery.malformed)
        add_named(message, "drops", "malformed", discovery.malformed);
    if (trust.refused)
        add_named(message, "drops", "bad_challenge", trust.refused);
    return discovery.malformed + trust.refused;
}

static void add_frames(Pb__Counters *message, const struct node_record *node,
                       const struct datapath_counters *counters)
{
    uint64_t received = 0;
    uint64_t sent = 0;

    for (unsigned index = 0; index < node->n_ports; index++) {
        received += counters->ports[index].rx_packets;
        sent += counters->ports[index].tx_packets;
    }
    add_named(message, "frames", "in", received);
    add_named(message, "frames", "made", counters->made);
    add_named(message, "frames", "out", sent);
    add_named(message, "frames", "punted", counters->punted);
}

static void add_ports(Pb__Counters *message, const struct node_record *node,
                      const struct datapath_counters *counters)
{
    for (unsigned index = 1; index < node->n_ports; index++) {
        Pb__PortCounters *port = xmalloc(sizeof *port);

        pb__port_counters__init(port);
        port->index = index;
        port->rx_packets = counters->ports[index].rx_packets;
        port->rx_bytes = counters->ports[index].rx_bytes;
        port->tx_packets = counters->ports[index].tx_packets;
        port->tx_bytes = counters->ports[index].tx_bytes;
        *ARRAY_APPEND(message->ports, message->n_ports) = port;
    }
}

void report_counters(const struct agent *agent, const Pb__CountersRequest *request,
                     struct channel *channel)
{
    const struct forwarder *forwarder = &agent->forwarder;
    const struct table *table = forwarder_find_table(forwarder, request->table);
    struct counters_report report = {channel, table, PB__COUNTERS__INIT};
    Pb__Counters *message = &report.message;
    Pb__TierCounters tiers = PB__TIER_COUNTERS__INIT;
    struct datapath_counters counters;
    struct drop_counts drops;

    message->id = request->id;
    message->no_such_table = *request->table && !table;
    message->program_digest = table ? forwarder->pipeline->program->digest : 0;
    if (table && table->model->tiers) {
        tiers_report(agent->tiers, table, add_rule, &report, &tiers);
        message->tiers = &tiers;
    } else if (table) {
        forwarder->datapath->class->read_entries(
            forwarder->datapath, table,
            forwarder->datapath->class->counts_in_entries ? add_entry : add_entry_and_own, &report);
    }
    held_expire(agent->held, time_now_ms());
    forwarder_read_counters(forwarder, &counters, &drops);
    add_ports(message, &forwarder->node, &counters);
    counters.punted -= add_neighbours(message, agent->neighbours);
    add_frames(message, &forwarder->node, &counters);
    for (size_t i = 0; i < drops.n_counts; i++)
        add_named(message, "drops", drops.counts[i].reason, drops.counts[i].count);
    send_part(&report, false);

    for (size_t i = 0; i < message->n_named; i++)
        free(message->named[i]);
    for (size_t i = 0; i < message->n_ports; i++)
        free(message->ports[i]);
    free(message->named);
    free(message->ports);
    free(message->entries);
    drop_counts_destroy(&drops);
}
