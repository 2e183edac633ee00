/* What happens in the network. Events come in order, and never from inside an API call. */
#ifndef EPC_EVENT_H
#define EPC_EVENT_H

#include <epc/entry.h>
#include <epc/graph.h>

/* Each names the members of epc_event that it sets besides 'node'. */
enum epc_event_type {
    EPC_EVENT_SWITCH_JOIN,  /* Its agent has connected, for the first time or again. */
    EPC_EVENT_SWITCH_LEAVE, /* It has neither an agent nor links, and is about to be forgotten. */
    EPC_EVENT_HOST_JOIN,
    EPC_EVENT_HOST_LEAVE,
    EPC_EVENT_HOST_CHANGE, /* Its addresses or wanted MTU, or a plain host's name. */
    EPC_EVENT_DISCONNECT,  /* Its agent is gone; its data plane may still be forwarding. */
    EPC_EVENT_PORT,        /* port: the agent has reported a change. */
    EPC_EVENT_LINK_UP,     /* port, peer. */
    EPC_EVENT_LINK_DOWN,   /* port, peer. */
    EPC_EVENT_PACKET_IN,   /* port, table, data, size. */
    /* port, table, key, n_key, data, size: a frame missed in a table that asks. The agent holds it,
     * and later ones with that key. After the callbacks it runs them again if the key now has an
     * entry, and otherwise drops them. */
    EPC_EVENT_ASK,
    EPC_EVENT_MESSAGE, /* topic, data, size. */
    /* port, peer: a plain host is now behind 'port'. It was behind 'peer', or with NULL nowhere. */
    EPC_EVENT_HOST_MOVE,
    /* table, key, n_key, priority, was_idle, packets, bytes: an entry has timed out, and is gone
     * from the intent. The counters are 0 if the agent's report was lost with its connection. */
    EPC_EVENT_ENTRY_EXPIRED,
    /* The node was set up by an earlier controller, and the graph has now been learned. Until no
     * app is busy any more, the node is left as it is. Then it loses what the intent does not have.
     */
    EPC_EVENT_RECOVERED,
    /* table, key, n_key, priority: follows that, for each such entry. An app keeps it by setting
     * it. */
    EPC_EVENT_ENTRY_FOUND,
    EPC_EVENT_LINK_WEIGHT, /* port, peer: it has changed. */
};

/* Valid until the callback returns. */
struct epc_event {
    enum epc_event_type type;
    const struct epc_node *node;
    const struct epc_port *port;
    const struct epc_port *peer;
    const char *table;
    const struct epc_value *key; /* With both text and bytes. */
    size_t n_key;
    const char *topic;
    const uint8_t *data;
    size_t size;
    uint32_t priority;
    bool was_idle; /* Otherwise it was the hard timeout. */
    uint64_t packets;
    uint64_t bytes;
};

typedef void epc_event_fn(const struct epc_event *event, void *context);

/* An app that starts in a running network then hears, alone, a join for each node (and
 * EPC_EVENT_DISCONNECT if its agent is away), EPC_EVENT_LINK_UP for each link, and a join for each
 * plain host that has a place. */
void epc_subscribe(struct epc_app *app, enum epc_event_type type, epc_event_fn *handle,
                   void *context);

#endif
