/* Sorts a node's events, passes on the probes that are for others, and decides when the node is a
 * prober: a host whenever it can report, and a switch when nobody has visited it for a while,
 * or at once if it has been released, or stands in for plain hosts and is nobody's. */
#include <stdlib.h>

#include "agent/discovery/node.h"

/* A switch leaves hosts this long to reach it. The spread keeps its neighbours, which have waited
 * just as long, from all becoming probers. */
#define ORPHAN_MS 2000
#define ORPHAN_SPREAD_MS 1000

/* A prober that cannot reach the controller leaves its switches to those that can. */
#define ACKNOWLEDGEMENT_MS 10000

struct discovery *discovery_create(const struct discovery_config *config)
{
    struct discovery *node =
        xcalloc(1, sizeof *node + (config->n_ports + 1) * sizeof(struct node_port));

    node->config = *config;
    node->settings = (struct epc_discovery_settings)EPC_DISCOVERY_DEFAULTS;
    node->random_state = config->seed;
    return node;
}

void discovery_destroy(struct discovery *node)
{
    if (node)
        region_destroy(node->region);
    free(node);
}

const struct discovery_counters *discovery_counters(const struct discovery *node)
{
    return &node->counters;
}

static bool has_trusted_port(const struct discovery *node)
{
    return ports_count(node, LINK_DOWN) < node->config.n_ports;
}

static void await_visit(struct discovery *node, uint64_t now)
{
    uint64_t lease = node->role == NODE_MEMBER ? node_lease_ms(node) : 0;

    node->orphaned = now + lease + ORPHAN_MS + node_random(node, ORPHAN_SPREAD_MS);
}

static void begin_probing(struct discovery *node, uint64_t now)
{
    node->role = NODE_PROBER;
    node->route = (struct probe_route){.own = {node->config.id, node->config.is_host},
                                       .n_labels = 1,
                                       .labels = {{.id = node->config.id}}};
    node->may_claim = true;
    node->membership = (struct membership){0};
    node->news = NEWS_EXPLORING;
    node->region = region_create(node);
    ports_check(node, false, now);
}

static void report_state(struct discovery *node, bool exploring, uint64_t now)
{
    struct epc_discovery_message report = {.type = EPC_DISCOVERY_REPORT, .exploring = exploring};

    node_report(node, &report, now);
}

static void end_probing(struct discovery *node, uint64_t now)
{
    if (region_said_exploring(node->region))
        report_state(node, false, now);
    region_destroy(node->region);
    node->region = NULL;
}

void discovery_set_port(struct discovery *node, uint8_t port, uint32_t generation, uint64_t now)
{
    if (!port || port > node->config.n_ports || node->ports[port].row.generation == generation)
        return;
    if (!has_trusted_port(node))
        await_visit(node, now);
    ports_set(node, port, generation, now);
}

/* Takes a probe that is on its way to the switch of its last label. */
static void receive_routed(struct discovery *node, unsigned port, struct probe *probe, uint64_t now)
{
    const struct probe_route *route = &probe->route;
    const struct probe_label *label = &route->labels[route->n_labels + 1 - probe->hop];

    if (node->config.is_host || label->id != node->config.id || label->in != port)
        return; /* The route is out of date. */
    if (probe->hop > HOP_FLOOD) {
        probe->hop--;
        node_relay(node, label->out, probe);
    } else if (!route->own.is_host && route->own.id == node->config.id) {
        node->counters.malformed++;
    } else if (probe->bits & PROBE_RELEASE) {
        member_receive_release(node, probe);
    } else if (member_receive_visit(node, probe, now)) {
        if (node->region)
            end_probing(node, now);
        await_visit(node, now);
    }
}

static void receive_table(struct discovery *node, unsigned port, struct probe *table, uint64_t now)
{
    const struct probe_label *label = &table->route.labels[--table->route.n_labels];

    if (label->id != node->config.id || label->out != port)
        return;
    if (table->route.n_labels)
        node_relay(node, label->in, table);
    else if (node->region)
        region_receive_table(node->region, table, now);
}

void discovery_receive_frame(struct discovery *node, uint8_t port, const uint8_t *frame,
                             size_t size, uint64_t now)
{
    struct probe probe;

    if (pulse_receive(node, port, frame, size, now))
        return;
    if (probe_decode(frame, size, &probe)) {
        node->counters.malformed++;
        return;
    }
    if (!port || port > node->config.n_ports || node->ports[port].row.state == LINK_DOWN)
        return;
    if (node->ports[port].pulse.is_quiet)
        pulse_hear(node, port, now);

    if (probe.kind == PROBE_TABLE) {
        receive_table(node, port, &probe, now);
    } else if (probe.kind == PROBE_ANSWER) {
        ports_hear_answer(node, port, &probe);
    } else if (probe.hop == HOP_ANSWER) {
        ports_hear_probe(node, port, &probe, now);
        member_answer(node, port, &probe, now);
    } else {
        receive_routed(node, port, &probe, now);
    }
}

/* The controller may be a new one, which knows nothing. */
static void start(struct discovery *node, const struct epc_discovery_settings *settings)
{
    node->settings = *settings;
    node->started = true;
    node->stands_in = false;
    node->unacknowledged = 0;
    pulse_tell_all(node);
    if (node->region)
        region_report_all(node->region);
    else
        ports_raise_versions(node);
}

void discovery_receive_message(struct discovery *node, const uint8_t *data, size_t size,
                               uint64_t now)
{
    struct epc_discovery_message message;

    if (epc_discovery_decode(data, size, &message) || message.type == EPC_DISCOVERY_REPORT) {
        node->counters.malformed++;
    } else if (message.type == EPC_DISCOVERY_START) {
        start(node, &message.settings);
    } else if (message.type == EPC_DISCOVERY_WATCH && !node->watching) {
        node->watching = true;
        node->membership.renewed = now;
        await_visit(node, now);
    } else if (message.type == EPC_DISCOVERY_STAND_IN) {
        node->stands_in = true;
    } else if (message.type == EPC_DISCOVERY_PING) {
        pulse_ping(node, now);
    } else if (message.type == EPC_DISCOVERY_ACK && node->unacknowledged) {
        node->unacknowledged--;
        node->waiting_since = now;
    }
}

static bool can_report(const struct discovery *node, uint64_t now)
{
    return node->started &&
           (!node->unacknowledged || now - node->waiting_since < ACKNOWLEDGEMENT_MS);
}

/* When a node that is no prober is to become one. */
static uint64_t probing_due(const struct discovery *node, uint64_t now)
{
    if (node->region || !can_report(node, now))
        return DISCOVERY_NEVER;
    if (node->config.is_host || (node->stands_in && node->role == NODE_FREE))
        return now;
    if (node->role == NODE_CLAIMED && node->membership.released)
        return now;
    return node->watching && has_trusted_port(node) ? node->orphaned : DISCOVERY_NEVER;
}

uint64_t discovery_run(struct discovery *node, uint64_t now)
{
    if (node->region && !can_report(node, now)) {
        end_probing(node, now);
        node->role = NODE_FREE;
        ports_stop_checking(node);
    }

    uint64_t role_due = probing_due(node, now);
    if (role_due <= now) {
        begin_probing(node, now);
        role_due = DISCOVERY_NEVER;
    }
    if (node->region)
        role_due = region_watch(node->region, now);

    uint64_t ports_due = ports_run(node, now);
    uint64_t tables_due = DISCOVERY_NEVER;
    if (node->region)
        tables_due = region_run(node->region, now);
    else if (node->role != NODE_FREE)
        tables_due = member_run(node, now);

    uint64_t pulses_due = pulse_run(node, now);
    return MIN(MIN(role_due, pulses_due), MIN(ports_due, tables_due));
}
