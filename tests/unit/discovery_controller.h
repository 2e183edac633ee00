/* As much of a controller as the topo app needs, on the clock of discovery_net.h. It defines epc_
 * functions, so it is a header for one test: as a shared helper it would displace the real ones. */
#ifndef TESTS_UNIT_DISCOVERY_CONTROLLER_H
#define TESTS_UNIT_DISCOVERY_CONTROLLER_H

#include <epc/discovery.h>
#include <epc/epc.h>

#include "apps/topo/topo.h"
#include "tests/unit/discovery_net.h"
#include "tests/unit/unit.h"

struct epc_timer {
    epc_timer_fn *fire;
    void *context;
    uint64_t due_us;
};

struct known_node {
    bool exists;
    struct epc_node node;
    struct epc_port ports[EPC_MAX_PORTS + 1];
};

struct epc_app {
    bool running;
    void *state;
    epc_event_fn *handlers[EPC_EVENT_ENTRY_FOUND + 1];
    void *handler_context;
    struct epc_timer timers[8];
    unsigned n_timers;

    bool sourcey;
    uint64_t radius; /* 0 leaves it unset. */

    bool busy;
    double seconds;
    unsigned n_links;
    unsigned n_removals;
    unsigned n_warnings;
};

static struct epc_app controller;
static struct known_node known[NET_MAX_NODES]; /* By slot, which is the index in the network. */
static uint8_t controller_key;

const struct epc_node *epc_node_next(const struct epc_app *app UNUSED, const struct epc_node *node)
{
    for (unsigned slot = node ? node->slot + 1 : 0; slot < net.n_nodes; slot++) {
        if (known[slot].exists)
            return &known[slot].node;
    }
    return NULL;
}

const struct epc_node *epc_node_by_id(const struct epc_app *app, bool is_host, uint64_t id)
{
    EPC_FOR_EACH_NODE (node, app) {
        if (node->id == id && node->is_host == is_host)
            return node;
    }
    return NULL;
}

const struct epc_port *epc_port_by_index(const struct epc_node *node, unsigned index)
{
    return index && index <= node->n_ports ? &known[node->slot].ports[index] : NULL;
}

const struct epc_node *epc_node_by_slot(const struct epc_app *app UNUSED, uint32_t slot)
{
    return slot < net.n_nodes && known[slot].exists ? &known[slot].node : NULL;
}

uint32_t epc_slot_limit(const struct epc_app *app UNUSED)
{
    return net.n_nodes;
}

void epc_port_set_floods(struct epc_app *app UNUSED, const struct epc_port *port, bool floods)
{
    known[port->node->slot].ports[port->index].floods = floods;
}

/* No link may be wrong, even for a moment. */
int epc_link_add(struct epc_app *app, const struct epc_port *a, const struct epc_port *b,
                 struct epc_error *error UNUSED)
{
    const struct net_cable *cable = net.nodes[a->node->slot].ports[a->index].cable;

    assert_true(a != b && !a->peer && !b->peer);
    assert_true(cable && cable == net.nodes[b->node->slot].ports[b->index].cable);
    known[a->node->slot].ports[a->index].peer = b;
    known[b->node->slot].ports[b->index].peer = a;
    app->n_links++;
    return 0;
}

void epc_link_remove(struct epc_app *app, const struct epc_port *port)
{
    if (!port->peer)
        return;
    known[port->peer->node->slot].ports[port->peer->index].peer = NULL;
    known[port->node->slot].ports[port->index].peer = NULL;
    app->n_links--;
    app->n_removals++;
}

void epc_switch_set_region(struct epc_app *app UNUSED, const struct epc_node *node UNUSED,
                           const struct epc_node *prober UNUSED)
{
}

int epc_message_send(struct epc_app *app UNUSED, const struct epc_node *node, const char *topic,
                     const void *data, size_t size)
{
    assert_string_equal(topic, "discovery");
    if (!node->connected)
        return -ENOTCONN;
    net_send_message(&net.nodes[node->slot], data, size);
    return 0;
}

void epc_subscribe(struct epc_app *app, enum epc_event_type type, epc_event_fn *handle,
                   void *context)
{
    app->handlers[type] = handle;
    app->handler_context = context;
}

void epc_app_set_state(struct epc_app *app, void *state)
{
    app->state = state;
}

void *epc_app_state(const struct epc_app *app)
{
    return app->state;
}

int epc_setting_number(struct epc_app *app, const char *key, uint64_t min UNUSED,
                       uint64_t max UNUSED, uint64_t *value, struct epc_error *error UNUSED)
{
    if (strcmp(key, "radius") == 0 && app->radius)
        *value = app->radius;
    return 0;
}

int epc_setting_flag(struct epc_app *app, const char *key, bool *value,
                     struct epc_error *error UNUSED)
{
    if (strcmp(key, "ownership") == 0 && app->sourcey)
        *value = false;
    return 0;
}

struct epc_timer *epc_timer_create(struct epc_app *app, epc_timer_fn *fire, void *context)
{
    assert_true(app->n_timers < ARRAY_SIZE(app->timers));
    app->timers[app->n_timers] = (struct epc_timer){fire, context, UINT64_MAX};
    return &app->timers[app->n_timers++];
}

void epc_timer_start(struct epc_timer *timer, uint64_t delay_ms)
{
    timer->due_us = net.now_us + delay_ms * 1000;
    net_wake_controller(timer->due_us);
}

void epc_timer_stop(struct epc_timer *timer)
{
    timer->due_us = UINT64_MAX;
}

uint64_t epc_now_ms(void)
{
    return net.now_us / 1000;
}

void epc_log(const struct epc_app *app UNUSED, enum epc_log_level level, const char *format UNUSED,
             ...)
{
    controller.n_warnings += level <= EPC_LOG_WARNING;
}

void epc_stat_set(struct epc_app *app, const char *group, const char *name, double value)
{
    if (strcmp(group, "discovery") == 0 && strcmp(name, "seconds") == 0)
        app->seconds = value;
}

bool epc_is_recovering(const struct epc_app *app UNUSED)
{
    return false;
}

void epc_set_busy(struct epc_app *app, const char *activity)
{
    app->busy = activity;
}

static void publish(struct epc_event event)
{
    if (controller.handlers[event.type])
        controller.handlers[event.type](&event, controller.handler_context);
}

static void forget_lone_nodes(void)
{
    EPC_FOR_EACH_NODE (node, &controller) {
        bool stays = node->connected;

        for (unsigned i = 1; !stays && i <= node->n_ports; i++)
            stays = epc_port_by_index(node, i)->peer;
        if (!stays) {
            publish((struct epc_event){.type = node->is_host ? EPC_EVENT_HOST_LEAVE
                                                             : EPC_EVENT_SWITCH_LEAVE,
                                       .node = node});
            known[node->slot].exists = false;
        }
    }
}

void fake_controller_join(struct net_node *node)
{
    struct known_node *entry = &known[node->index];

    if (!entry->exists) {
        entry->node = (struct epc_node){.name = "node",
                                        .id = node->id,
                                        .slot = node->index,
                                        .is_host = node->is_host,
                                        .n_ports = node->n_ports};
        for (unsigned i = 1; i <= node->n_ports; i++)
            entry->ports[i] = (struct epc_port){.node = &entry->node, .index = i};
    }
    entry->exists = entry->node.connected = true;
    net_send_key(node, controller_key);
    publish((struct epc_event){.type = node->is_host ? EPC_EVENT_HOST_JOIN : EPC_EVENT_SWITCH_JOIN,
                               .node = &entry->node});
}

void fake_controller_disconnect(struct net_node *node)
{
    struct known_node *entry = &known[node->index];

    if (!entry->exists || !entry->node.connected)
        return;
    entry->node.connected = false;
    publish((struct epc_event){.type = EPC_EVENT_DISCONNECT, .node = &entry->node});
    forget_lone_nodes();
}

void fake_controller_port(struct net_node *node, uint8_t index, bool up, uint32_t generation)
{
    struct epc_port *port = &known[node->index].ports[index];

    port->up = up;
    port->generation = generation;
    if (!up)
        epc_link_remove(&controller, port);
    publish((struct epc_event){.type = EPC_EVENT_PORT, .node = port->node, .port = port});
}

void fake_controller_message(struct net_node *node, const uint8_t *data, size_t size)
{
    publish((struct epc_event){.type = EPC_EVENT_MESSAGE,
                               .node = &known[node->index].node,
                               .topic = "discovery",
                               .data = data,
                               .size = size});
    forget_lone_nodes();
}

void fake_controller_wake(void)
{
    for (unsigned i = 0; i < controller.n_timers; i++) {
        struct epc_timer *timer = &controller.timers[i];

        if (timer->due_us <= net.now_us) {
            epc_timer_stop(timer);
            timer->fire(timer->context);
            forget_lone_nodes();
        }
    }
}

static void drop_connections(void)
{
    for (unsigned i = 0; i < net.n_nodes; i++) {
        known[i].exists = false;
        net.nodes[i].connection = 0;
    }
}

/* Forgets all but the settings. */
static void controller_stop(void)
{
    if (controller.running)
        topo_stop(&controller);
    controller = (struct epc_app){.sourcey = controller.sourcey, .radius = controller.radius};
    drop_connections();
}

/* Each has a key of its own. */
static void controller_start(void)
{
    drop_connections();
    controller_key++;
    controller.running = true;
    assert_int_equal(topo_start(&controller, NULL), 0);
}

#endif
