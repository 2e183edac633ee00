#include "tests/unit/discovery_net.h"

#include <stdlib.h>

#include "agent/discovery/probe.h"
#include "tests/unit/unit.h"

enum event_type {
    /* At an agent, which may be stalled. */
    AGENT_START,
    AGENT_CONNECT,
    AGENT_WAKE,
    AGENT_FRAME,
    AGENT_CARRIER,
    AGENT_KEY,
    AGENT_MESSAGE,
    /* At the controller. */
    CONTROLLER_WAKE,
    CONTROLLER_JOIN,
    CONTROLLER_PORT,
    CONTROLLER_MESSAGE,
};

struct event {
    uint64_t at_us;
    uint64_t first_due_us; /* With the next, it keeps the order of events that a stall puts off. */
    uint64_t number;
    enum event_type type;
    struct net_node *node;
    unsigned connection; /* If not 0, the event is lost with that connection. */
    uint8_t port;
    bool up;
    uint32_t value;
    size_t size;
    uint8_t data[];
};

struct net net;
static struct event **heap;
static size_t n_events;
static uint64_t last_number;

static bool is_before(const struct event *a, const struct event *b)
{
    if (a->at_us != b->at_us)
        return a->at_us < b->at_us;
    return a->first_due_us != b->first_due_us ? a->first_due_us < b->first_due_us
                                              : a->number < b->number;
}

static void push(struct event *event)
{
    size_t i = n_events;

    *ARRAY_APPEND(heap, n_events) = NULL;
    for (; i && is_before(event, heap[(i - 1) / 2]); i = (i - 1) / 2)
        heap[i] = heap[(i - 1) / 2];
    heap[i] = event;
}

static struct event *pop(void)
{
    struct event *first = heap[0];
    struct event *last = heap[--n_events];
    size_t i = 0;

    for (size_t child; (child = 2 * i + 1) < n_events; i = child) {
        child += child + 1 < n_events && is_before(heap[child + 1], heap[child]);
        if (!is_before(heap[child], last))
            break;
        heap[i] = heap[child];
    }
    heap[i] = last;
    return first;
}

static struct event *schedule(enum event_type type, struct net_node *node, uint64_t at_us,
                              const void *data, size_t size)
{
    struct event *event = xmalloc(sizeof *event + size);

    *event = (struct event){.at_us = at_us,
                            .first_due_us = at_us,
                            .number = ++last_number,
                            .type = type,
                            .node = node,
                            .size = size};
    if (size)
        memcpy(event->data, data, size);
    push(event);
    return event;
}

static uint64_t arrival(struct net_pipe *pipe)
{
    uint64_t at_us = net.now_us + pipe->delay_us + seeded_below(&net.seed, pipe->delay_us);

    return pipe->last_us = MAX(pipe->last_us, at_us);
}

static struct event *send_on_channel(enum event_type type, struct net_node *node, const void *data,
                                     size_t size)
{
    struct net_pipe *pipe = type >= CONTROLLER_WAKE ? &node->up : &node->down;
    struct event *event = schedule(type, node, arrival(pipe), data, size);

    event->connection = node->connection;
    return event;
}

/* Like the pipeline, it drops a probe at an untrusted port. It decides on sending, which makes the
 * most of the race between the two ends' trust. */
static void send_frame(void *context, uint8_t index, const uint8_t *frame, size_t size)
{
    const struct net_port *port = &((struct net_node *)context)->ports[index];
    struct net_cable *cable = port->cable;
    bool is_probe = frame[FRAME_ETHERNET_SIZE] >> 4 != FRAME_CHALLENGE;
    unsigned far = !port->side;

    assert_true(!is_probe || size <= FRAME_ETHERNET_SIZE + 1280);
    net.probe_frames += is_probe;
    if (cable->state == CABLE_CUT || cable->state == CABLE_BLACKHOLE ||
        cable->state == CABLE_DEAF_0 + far ||
        seeded_below(&net.seed, 100) < cable->loss[port->side] ||
        (is_probe && !cable->nodes[far]->ports[cable->ports[far]].generation))
        return;
    schedule(AGENT_FRAME, cable->nodes[far], arrival(&cable->pipes[port->side]), frame, size)
        ->port = cable->ports[far];
}

static void send_report(void *context, const uint8_t *data, size_t size)
{
    struct net_node *node = context;

    node->reports++;
    if (node->connection)
        send_on_channel(CONTROLLER_MESSAGE, node, data, size);
}

static uint64_t count_frames(void *context, uint8_t index)
{
    const struct net_port *port = &((struct net_node *)context)->ports[index];

    return port->cable->is_loaded[!port->side] ? net.now_us / 1000 : 0;
}

static void make_random(void *context UNUSED, void *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        ((uint8_t *)bytes)[i] = seeded_next(&net.seed);
}

static void trust_changed(void *context, uint8_t index, const struct trust_result *result)
{
    struct net_port *port = &((struct net_node *)context)->ports[index];

    port->generation = result->generation;
    port->changed = true;
}

static bool has_carrier(const struct net_port *port)
{
    return port->cable && port->cable->state != CABLE_CUT;
}

static void report_port(struct net_node *node, uint8_t index)
{
    if (!node->connection)
        return;

    struct event *event = send_on_channel(CONTROLLER_PORT, node, NULL, 0);
    event->port = index;
    event->up = has_carrier(&node->ports[index]);
    event->value = node->ports[index].generation;
}

static void set_carrier(struct net_node *node, uint8_t index, bool up)
{
    struct trust_link link = {.up = up, .safe_mtu = 1500, .mtu = 1600};

    trust_set_link(node->trust, index, &link, net.now_us / 1000);
    node->ports[index].changed = true;
}

static void run_agent(struct net_node *node)
{
    uint64_t now = net.now_us / 1000;

    for (unsigned i = 1; i <= node->n_ports; i++) {
        if (node->ports[i].changed) {
            report_port(node, i);
            discovery_set_port(node->discovery, i, node->ports[i].generation, now);
        }
        node->ports[i].changed = false;
    }

    uint64_t trust_due = trust_run(node->trust, now);
    uint64_t discovery_due = discovery_run(node->discovery, now);
    uint64_t due = MIN(trust_due, discovery_due);
    assert_true(due > now); /* Or a real agent would spin. */
    if (due != DISCOVERY_NEVER && (node->wake_us <= net.now_us || due * 1000 < node->wake_us)) {
        node->wake_us = due * 1000;
        schedule(AGENT_WAKE, node, node->wake_us, NULL, 0);
    }
}

static void start_agent(struct net_node *node)
{
    node->trust =
        trust_create(&(struct trust_config){node->is_host, node->id, node->n_ports, make_random,
                                            send_frame, trust_changed, node, NULL});
    node->discovery = discovery_create(
        &(struct discovery_config){node->is_host, node->id, node->n_ports, seeded_next(&net.seed),
                                   send_frame, send_report, node, count_frames, 0});
    for (unsigned i = 1; i <= node->n_ports; i++)
        set_carrier(node, i, has_carrier(&node->ports[i]));
    net_connect(node, 0);
}

static void connect_agent(struct net_node *node)
{
    node->connection = ++last_number;
    send_on_channel(CONTROLLER_JOIN, node, NULL, 0);
    for (unsigned i = 1; i <= node->n_ports; i++)
        report_port(node, i);
}

static void handle_at_agent(const struct event *event)
{
    struct net_node *node = event->node;
    uint64_t now = net.now_us / 1000;

    if (event->type == AGENT_START)
        start_agent(node);
    if (!node->trust || (event->type == AGENT_WAKE && event->first_due_us != node->wake_us))
        return;

    if (event->type == AGENT_CONNECT && !node->connection)
        connect_agent(node);
    else if (event->type == AGENT_CARRIER)
        set_carrier(node, event->port, event->up);
    else if (event->type == AGENT_KEY)
        trust_set_key(node->trust, event->data, now);
    else if (event->type == AGENT_MESSAGE)
        discovery_receive_message(node->discovery, event->data, event->size, now);
    else if (event->type == AGENT_FRAME &&
             !trust_receive_frame(node->trust, event->port, event->data, event->size, now))
        discovery_receive_frame(node->discovery, event->port, event->data, event->size, now);
    run_agent(node);
}

static void handle(const struct event *event)
{
    if (event->connection && event->connection != event->node->connection)
        return;
    if (event->type == CONTROLLER_WAKE)
        fake_controller_wake();
    else if (event->type == CONTROLLER_JOIN)
        fake_controller_join(event->node);
    else if (event->type == CONTROLLER_PORT)
        fake_controller_port(event->node, event->port, event->up, event->value);
    else if (event->type == CONTROLLER_MESSAGE)
        fake_controller_message(event->node, event->data, event->size);
    else
        handle_at_agent(event);
}

bool net_step(uint64_t limit_us)
{
    if (!n_events || heap[0]->at_us > limit_us) {
        net.now_us = limit_us;
        return false;
    }

    struct event *event = pop();
    net.now_us = event->at_us;
    if (event->type < CONTROLLER_WAKE && event->node->stalled_until_us > net.now_us) {
        event->at_us = event->node->stalled_until_us;
        push(event);
    } else {
        handle(event);
        free(event);
    }
    return true;
}

static void stop_agent(struct net_node *node)
{
    trust_destroy(node->trust);
    discovery_destroy(node->discovery);
    node->trust = NULL;
    node->discovery = NULL;
    for (unsigned i = 1; i <= node->n_ports; i++)
        node->ports[i].generation = 0;
}

void net_reset(uint64_t seed)
{
    for (unsigned i = 0; i < net.n_nodes; i++)
        stop_agent(&net.nodes[i]);
    while (n_events)
        free(heap[--n_events]);
    free(heap);
    heap = NULL;
    net.seed = seed;
    net.now_us = net.probe_frames = net.n_nodes = net.n_cables = 0;
}

/* A host and a switch share each id, since the two kinds have separate names. */
struct net_node *net_add_node(bool is_host)
{
    uint64_t rank = 0;

    assert_true(net.n_nodes < NET_MAX_NODES);
    for (unsigned i = 0; i < net.n_nodes; i++)
        rank += net.nodes[i].is_host == is_host;
    net.nodes[net.n_nodes] = (struct net_node){.index = net.n_nodes,
                                               .is_host = is_host,
                                               .id = rank * UINT64_C(0x9e3779b97f4a7c15),
                                               .up.delay_us = 100,
                                               .down.delay_us = 100};
    return &net.nodes[net.n_nodes++];
}

struct net_cable *net_add_cable(struct net_node *a, struct net_node *b)
{
    assert_true(net.n_cables < NET_MAX_CABLES);

    struct net_cable *cable = &net.cables[net.n_cables++];
    *cable = (struct net_cable){.nodes = {a, b}, .pipes = {{.delay_us = 100}, {.delay_us = 100}}};
    for (unsigned side = 0; side < 2; side++) {
        struct net_node *node = cable->nodes[side];

        assert_true(node->n_ports < EPC_MAX_PORTS);
        cable->ports[side] = ++node->n_ports;
        node->ports[node->n_ports] = (struct net_port){.cable = cable, .side = side};
    }
    return cable;
}

void net_set_cable(struct net_cable *cable, enum net_cable_state state)
{
    cable->state = state;
    for (unsigned side = 0; side < 2; side++) {
        struct event *event =
            schedule(AGENT_CARRIER, cable->nodes[side], arrival(&cable->pipes[!side]), NULL, 0);

        event->port = cable->ports[side];
        event->up = state != CABLE_CUT;
    }
}

void net_start_agent(struct net_node *node, uint64_t delay_ms)
{
    schedule(AGENT_START, node, net.now_us + delay_ms * 1000, NULL, 0);
}

void net_kill_agent(struct net_node *node)
{
    net_disconnect(node);
    stop_agent(node);
}

void net_connect(struct net_node *node, uint64_t delay_ms)
{
    schedule(AGENT_CONNECT, node, net.now_us + delay_ms * 1000, NULL, 0);
}

void net_disconnect(struct net_node *node)
{
    node->connection = 0;
    fake_controller_disconnect(node);
}

struct discovery_counters net_counters(void)
{
    struct discovery_counters sum = {0};

    for (unsigned i = 0; i < net.n_nodes; i++) {
        if (!net.nodes[i].discovery)
            continue;

        const struct discovery_counters *counters = discovery_counters(net.nodes[i].discovery);
        sum.frames += counters->frames;
        sum.probes += counters->probes;
        sum.watch_frames += counters->watch_frames;
        sum.malformed += counters->malformed;
    }
    return sum;
}

void net_send_key(struct net_node *node, uint8_t key_byte)
{
    send_on_channel(AGENT_KEY, node, (uint8_t[TRUST_KEY_SIZE]){key_byte}, TRUST_KEY_SIZE);
}

void net_send_message(struct net_node *node, const void *data, size_t size)
{
    send_on_channel(AGENT_MESSAGE, node, data, size);
}

void net_wake_controller(uint64_t at_us)
{
    schedule(CONTROLLER_WAKE, NULL, at_us, NULL, 0);
}
