/* Source routing. Hosts, or edge switches for them, ask for the labels to a destination, and other
 * switches only follow them. The forwarding itself is in this folder's pipeline files; the C keeps
 * their tables right. */
#ifndef APPS_ROUTING_ROUTING_H
#define APPS_ROUTING_ROUTING_H

#include <epc/epc.h>

#define ROUTING_HEADER_ROOM 72 /* Bytes of the longest label header. */

/* Together, the size of a table of answers. When a list is full, its oldest answer gives way. */
#define ROUTING_MAX_UNKNOWN 1024
#define ROUTING_MAX_ANSWERS (65536 - ROUTING_MAX_UNKNOWN)
#define ROUTING_MAX_PINS 4096 /* For one source. */

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define MAC_SIZE 6

/* With more changes in one burst, every answer is looked at. */
#define ROUTING_MAX_NEWS 16

#define CROSSINGS_WORDS 8

/* Something that a sender has asked about and now holds. */
struct answer {
    struct epc_address subject; /* An IP address, or MAC_SIZE bytes of a MAC address. */
    uint64_t digest;            /* Of what it was told, so that only a change is sent. */

    /* For paths: enough to rule out most changes of the graph without a search. */
    uint8_t n_paths;
    uint32_t length;                     /* Of each, unless they are pinned. */
    bool is_displaced;                   /* A failure has moved it. */
    uint64_t crossings[CROSSINGS_WORDS]; /* A Bloom filter of the links on them. */
};

/* What has changed since paths were last revised. */
struct news {
    bool is_too_much;
    size_t count;
    struct change {
        enum {
            LINK_LOST,
            LINK_GAINED,
            LINK_WEIGHED,
            HOST_CHANGED
        } kind;
        uint64_t id;       /* Of the link or the host. */
        uint32_t slots[2]; /* Of a link's nodes. */
    } changes[ROUTING_MAX_NEWS];
};

/* The way around one port. */
struct detour {
    bool has_goal; /* The neighbour, or the last that the port had. */
    bool goal_is_host;
    uint64_t goal;
    bool is_installed;
    uint8_t uplink;
    uint8_t n_hops;
    uint8_t labels[16];
};

struct answers {
    struct answer *list;
    size_t count;
    size_t oldest; /* Once it is full. */
};

/* Paths that an app has chosen. */
struct pin {
    uint64_t to;
    bool has_flow;
    struct epc_flow flow;
    struct epc_path *paths;
    size_t n_paths;
};

/* What the app keeps for any node. */
struct sender {
    struct answers destinations;
    struct answers addresses;
    /* Of both kinds, where no host had the address. Apart, so that a scan pushes out no others. */
    struct answers unknown;
    struct pin *pins;
    size_t n_pins;
    struct detour *detours;    /* Of a switch, by port index. */
    struct edge *edge;         /* Of an edge switch. */
    struct resident *resident; /* Of a plain host behind one. */
};

struct routing {
    struct epc_app *app;
    struct sender *senders; /* By slot. */
    size_t n_senders;
    struct epc_timer *catch_up;
    struct epc_timer *census;
    bool has_edges;
    uint64_t rested_ms; /* When the next pass over all nodes may begin. */
    struct news news;
    struct epc_timer *repair;
    bool is_catching_up;
    bool is_opening_ports;
    bool detours_are_stale;
    bool hosts_hold_graph;
    uint64_t repair_rest_ms;
    bool places_are_stale; /* Of plain hosts. */
    bool addresses_are_stale;
    uint64_t n_asks;
    uint64_t n_updates;
    uint64_t n_false_claims;
};

/* Resizes 'array', and aborts if memory has run out, as the controller does. */
void *routing_resize(void *array, size_t count, size_t size) __attribute__((returns_nonnull));

/* Valid until the next call. */
struct sender *routing_sender(struct routing *routing, const struct epc_node *node);

void routing_catch_up_soon(struct routing *routing);

void mac_to_bytes(uint64_t mac, uint8_t bytes[MAC_SIZE]);
uint64_t mac_from_bytes(const uint8_t bytes[MAC_SIZE]);

/* Puts the outcome of a path search, a count or a negative errno, into the entry that 'identity'
 * names. */
int labels_install(struct epc_app *app, const struct epc_node *node,
                   const struct epc_entry *identity, const struct epc_path *paths, int outcome,
                   struct epc_error *error);

/* As epc_shortest_paths(), but the plain hosts of one switch share their paths. 'from' may also be
 * that switch, which stands for any of them. */
int labels_find(struct epc_app *app, const struct epc_node *from, const struct epc_node *to,
                struct epc_path paths[EPC_MAX_PATHS], struct epc_error *error);

/* Gives the size of the frame without its labels, or 0 if it has none. */
size_t labels_strip(const uint8_t *data, size_t size, uint8_t frame[EPC_MAX_FRAME]);

/* answers.c */
void answers_give(struct routing *routing, const struct epc_event *ask);
void answers_revise_paths(struct routing *routing, const struct epc_node *node);
void answers_revise_pair(struct routing *routing, const struct epc_node *node, uint64_t to);
void answers_revise_addresses(struct routing *routing, const struct epc_node *node);

/* news.c */
void news_add(struct news *news, const struct epc_event *event);
/* Records what an answer's paths depend on. */
void news_note_paths(struct answer *answer, const struct epc_node *from,
                     const struct epc_path *paths, int outcome);
bool news_concern(struct routing *routing, const struct epc_node *from, struct answer *answer);

/* Gives each switch a detour for each port. */
void detours_revise(struct routing *routing);

/* Sends every host the whole graph. */
void atlas_publish(struct routing *routing);

/* pins.c: the first two are an epc_route_provider's. */
int pins_set(struct epc_app *app, const struct epc_route *route, const struct epc_path *paths,
             size_t n_paths, struct epc_error *error);
int pins_get(struct epc_app *app, const struct epc_route *route,
             struct epc_path paths[EPC_MAX_PATHS], struct epc_error *error);
void pins_revise(struct routing *routing, const struct epc_node *host);
/* From the switch that a plain host is leaving. */
void pins_withdraw(struct routing *routing, const struct epc_node *host);
void pins_destroy(struct sender *sender);

/* flows.c */
#define FLOW_N_KEYS 9

/* The key of the tables "flow_routes" and "flows", with the source last on an edge switch. 'values'
 * points into the rest. */
struct flow_key {
    struct epc_value values[FLOW_N_KEYS];
    size_t n_values;
    uint8_t bytes[FLOW_N_KEYS][16];
};

/* With no 'flow', the key of "edge_pair_routes". */
void flow_key_make(const struct epc_node *from, uint64_t to, const struct epc_flow *flow,
                   struct flow_key *key);
int flows_read(struct epc_app *app, const struct epc_node *host, epc_flows_fn *done, void *context);
epc_command_fn flows_command;

/* Fits the hosts' MTU and offloads to what every link can carry. */
void sizes_revise(struct routing *routing);

#endif
