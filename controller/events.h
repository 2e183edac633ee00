/* Delivers events to apps, and finishes what their callbacks began once these have returned: link
 * events go out, nodes with nothing left are forgotten, and each node's changes leave as a batch.
 */
#ifndef CONTROLLER_EVENTS_H
#define CONTROLLER_EVENTS_H

#include <epc/event.h>

#include "controller/network.h"

struct subscription {
    enum epc_event_type type;
    epc_event_fn *handle;
    void *context;
    const struct epc_app *app;
};

struct events {
    struct subscription *subscriptions;
    size_t n_subscriptions;
    struct epc_event *deferred;
    size_t n_deferred;
    TAILQ_HEAD(, node) touched;
    struct event *finish;
    uint64_t n_links_up;
    uint64_t n_links_down;
};

void events_init(struct controller *controller);
void events_destroy(struct events *events);

/* Delivers the deferred events and then this one. Never call it from inside an API function. */
void events_deliver(const struct epc_event *event);

/* Likewise, only the deferred ones. */
void events_flush(struct events *events);

/* Tells one app of the nodes and links that are there, as if they had just come. */
void events_replay(const struct epc_app *app);
void events_unsubscribe(const struct epc_app *app);

/* As events_deliver(), for an event that has only a node. */
void events_announce(enum epc_event_type type, const struct node *node);

/* Delivers an EPC_EVENT_ASK that lacks only its key, which is a frame's in that table. */
void events_ask(struct epc_event *event, const uint8_t *key, size_t size);

/* For a link event, whose pointers stay valid. */
void events_defer(const struct epc_event *event);

/* The node may have something to send, or be ready to be forgotten. */
void events_touch(struct node *node);

/* The node is about to be freed. */
void events_forget(struct node *node);

bool events_are_pending(const struct events *events);

#endif
