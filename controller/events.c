#include "controller/events.h"

#include <stdlib.h>

#include "controller/controller.h"
#include "controller/sync.h"
#include "lib/loop.h"
#include "pipeline/compiler/entry.h"

static void notify(struct events *events, const struct epc_event *event)
{
    events->n_links_up += event->type == EPC_EVENT_LINK_UP;
    events->n_links_down += event->type == EPC_EVENT_LINK_DOWN;
    /* By index, because a callback may subscribe. */
    for (size_t i = 0; i < events->n_subscriptions; i++) {
        if (events->subscriptions[i].type == event->type)
            events->subscriptions[i].handle(event, events->subscriptions[i].context);
    }
}

void events_flush(struct events *events)
{
    for (size_t i = 0; i < events->n_deferred; i++) {
        struct epc_event event = events->deferred[i];

        notify(events, &event);
    }
    events->n_deferred = 0;
}

static void finish(evutil_socket_t fd UNUSED, short what UNUSED, void *argument)
{
    struct events *events = argument;
    struct node *node;

    for (events_flush(events); (node = TAILQ_FIRST(&events->touched)); events_flush(events)) {
        events_forget(node);
        if (node->sync)
            sync_flush(node->sync);
        else if (!network_keeps(node))
            network_remove_node(node);
    }
}

void events_init(struct controller *controller)
{
    struct events *events = &controller->events;

    TAILQ_INIT(&events->touched);
    events->finish = loop_timer(controller->loop, finish, events);
}

void events_destroy(struct events *events)
{
    event_free(events->finish);
    free(events->subscriptions);
    free(events->deferred);
}

void events_deliver(const struct epc_event *event)
{
    struct events *events = &node_of(event->node)->controller->events;

    events_flush(events);
    notify(events, event);
}

void events_announce(enum epc_event_type type, const struct node *node)
{
    events_deliver(&(struct epc_event){.type = type, .node = &node->public});
}

void events_ask(struct epc_event *event, const uint8_t *key, size_t size)
{
    const struct pipeline *pipeline = node_of(event->node)->pipeline;
    const struct table *table = pipeline_find_table(pipeline, event->table);

    /* The question may be about a program that has just been replaced. */
    if (!table || table->frame_key_size != size)
        return;

    /* The key's names are the program's, which a callback might replace. */
    struct program *program = program_ref(pipeline->program);
    struct epc_value *values = entry_describe_key(table->model, key, NULL, &event->n_key);

    event->key = values;
    events_deliver(event);
    free(values);
    program_unref(program);
}

void events_defer(const struct epc_event *event)
{
    struct events *events = &node_of(event->node)->controller->events;

    *ARRAY_APPEND(events->deferred, events->n_deferred) = *event;
    event_active(events->finish, EV_TIMEOUT, 0);
}

void events_touch(struct node *node)
{
    struct events *events = &node->controller->events;

    if (node->is_touched)
        return;
    node->is_touched = true;
    TAILQ_INSERT_TAIL(&events->touched, node, in_touched);
    event_active(events->finish, EV_TIMEOUT, 0);
}

void events_forget(struct node *node)
{
    if (node->is_touched)
        TAILQ_REMOVE(&node->controller->events.touched, node, in_touched);
    node->is_touched = false;
}

bool events_are_pending(const struct events *events)
{
    return events->n_deferred || !TAILQ_EMPTY(&events->touched);
}

void epc_subscribe(struct epc_app *app, enum epc_event_type type, epc_event_fn *handle,
                   void *context)
{
    struct events *events = &app->controller->events;

    *ARRAY_APPEND(events->subscriptions, events->n_subscriptions) =
        (struct subscription){type, handle, context, app};
}

void events_unsubscribe(const struct epc_app *app)
{
    struct events *events = &app->controller->events;
    size_t count = 0;

    for (size_t i = 0; i < events->n_subscriptions; i++) {
        if (events->subscriptions[i].app != app)
            events->subscriptions[count++] = events->subscriptions[i];
    }
    events->n_subscriptions = count;
}

static void tell(const struct epc_app *app, struct epc_event event)
{
    const struct events *events = &app->controller->events;

    for (size_t i = 0; i < events->n_subscriptions; i++) {
        if (events->subscriptions[i].app == app && events->subscriptions[i].type == event.type)
            events->subscriptions[i].handle(&event, events->subscriptions[i].context);
    }
}

static void replay_links(const struct epc_app *app, const struct epc_node *node)
{
    for (unsigned index = 1; index <= node->n_ports; index++) {
        const struct epc_port *port = epc_port_by_index(node, index);
        const struct epc_port *peer = port->peer;

        if (peer && peer->node->kind != EPC_NODE_PLAIN &&
            (peer->node == node ? index < peer->index : node->slot < peer->node->slot))
            tell(app, (struct epc_event){
                          .type = EPC_EVENT_LINK_UP, .node = node, .port = port, .peer = peer});
    }
}

void events_replay(const struct epc_app *app)
{
    EPC_FOR_EACH_NODE (node, app) {
        if (node->kind == EPC_NODE_PLAIN)
            continue;
        tell(app,
             (struct epc_event){.type = node->is_host ? EPC_EVENT_HOST_JOIN : EPC_EVENT_SWITCH_JOIN,
                                .node = node});
        if (!node->connected)
            tell(app, (struct epc_event){.type = EPC_EVENT_DISCONNECT, .node = node});
    }
    EPC_FOR_EACH_NODE (node, app) {
        if (node->kind != EPC_NODE_PLAIN)
            replay_links(app, node);
    }
    EPC_FOR_EACH_NODE (node, app) {
        if (epc_host_location(node))
            tell(app, (struct epc_event){.type = EPC_EVENT_HOST_JOIN,
                                         .node = node,
                                         .port = epc_host_location(node)});
    }
}
