/* The nodes, their ports and addresses, and the links between them. This is what stands behind
 * <epc/graph.h>: each public structure is the first member of ours. */
#ifndef CONTROLLER_NETWORK_H
#define CONTROLLER_NETWORK_H

#include <sys/queue.h>

#include "controller/leases.h"
#include "lib/channel.h"
#include "lib/graph.h"
#include "lib/hmap.h"

#define NETWORK_MAX_NODES 131072

struct controller;

struct port {
    struct epc_port public;
    char name[NAME_MAX_BYTES + 1];
    TAILQ_HEAD(, node) hosts; /* The plain ones behind it. They are not in the network's 'graph'. */
    size_t n_hosts;
    const char *linked_by; /* These are the names of apps, or NULL. */
    const char *weighed_by;
    const char *flooded_by;
};

/* A node's part in what the running job waits for. */
enum part {
    PART_NONE,
    PART_AWAITED,
    PART_ANSWERED,
};

struct node {
    struct epc_node public;
    struct controller *controller;
    struct hmap_node by_name;
    struct hmap_node by_id;
    char name[NAME_MAX_BYTES + 1];
    char datapath[NAME_MAX_BYTES + 1];
    struct address_claim **claims; /* One for each of public.addresses. */
    bool is_leaving;
    char region[NAME_MAX_BYTES + 1]; /* The name of the prober that found a switch, or empty. */

    struct of_switch *openflow; /* NULL for any other kind of node. */

    TAILQ_ENTRY(node) in_port; /* Of a plain host, as are the next two. */
    uint64_t last_heard;
    uint64_t moved_ms; /* 0 while it is where it was first seen. */

    /* With each port's 'floods' and the next, the intent. NULL unless the node has an agent. */
    struct pipeline *pipeline;
    Pb__HostSettings settings;
    struct leases leases;
    bool has_user_entries;
    bool has_been_sent_to; /* By this controller. */
    uint8_t recovery;      /* A recovery_stage. */
    size_t n_differences;  /* From the intent, in its latest inventory. */
    enum part part;
    uint64_t rules_version; /* Of its tables with tiers, or 0. */
    uint64_t rules_digest;  /* Of the program that the version is for. */

    const char *placed_by; /* The names of apps, or NULL. */
    const char *configured_by;
    struct hmap marks;  /* See app_entries.h. */
    struct hmap routes; /* See app_routes.h. */

    struct session *session; /* NULL while no agent is connected. */
    struct sync *sync;       /* Likewise. */

    bool is_touched;
    TAILQ_ENTRY(node) in_touched;

    struct port ports[]; /* By index. */
};

struct network {
    struct node **slots;
    size_t n_slots;
    size_t first_free; /* No slot below it is free. */
    struct hmap by_name;
    struct hmap by_id;
    struct hmap claims;
    uint64_t n_claims_made;
    struct graph graph; /* Its vertices are the slots. */
    size_t n_links;
};

static inline struct node *node_of(const struct epc_node *node)
{
    return (struct node *)node;
}

static inline struct port *port_of(const struct epc_port *port)
{
    return (struct port *)port;
}

/* Frees every node, with no events. */
void network_destroy(struct network *network);

struct node *network_find_name(const struct network *network, const char *name);
/* The same. If there is none, 'error' gets the nearest name. */
struct node *network_expect_name(const struct network *network, const char *name,
                                 struct epc_error *error);
/* Likewise, but only one that runs a pipeline will do. */
struct node *network_expect_agent(const struct network *network, const char *name,
                                  struct epc_error *error);
struct node *network_find_id(const struct network *network, bool is_host, uint64_t id);

/* 'hello' has been checked, and neither its name nor its id is taken. Takes over 'pipeline'. */
struct node *network_add_node(struct controller *controller, const Pb__Hello *hello,
                              struct pipeline *pipeline);

/* Neither the name nor the id is taken. A plain host has its one port, and a switch none yet. */
struct node *network_add_agentless(struct controller *controller, enum epc_node_kind kind,
                                   const char *name, uint64_t id);

/* For an OpenFlow switch with fewer than EPC_MAX_PORTS. The port is down. */
struct epc_port *network_add_port(struct node *node, uint32_t number);

/* Puts a plain host behind a switch's port, or with NULL nowhere. There are no events. */
void network_attach(struct node *host, const struct epc_port *port);

/* Removes its links, tells the apps and frees it. It has no session, and no app is running. */
void network_remove_node(struct node *node);

/* The name is not taken. */
void network_rename(struct node *node, const char *name);

/* Takes back the weights that an app has given. */
void network_withdraw_weights(struct epc_app *app);

/* Takes back the links, plain hosts, flooding ports and host settings of an app that has gone. */
void network_withdraw(struct controller *controller, const char *app);

/* Whether it is connected or has links. */
bool network_keeps(const struct node *node);

/* Entries of its pipeline, or flows. */
size_t network_count_entries(const struct node *node);
size_t network_count_standby_entries(const struct node *node); /* Not among those. */

bool network_same_address(const struct epc_address *a, const struct epc_address *b);

static inline bool network_is_link_local(const struct epc_address *address)
{
    return address->size == 16 && address->bytes[0] == 0xfe && (address->bytes[1] & 0xc0) == 0x80;
}

/* Says whether anything has changed. */
bool network_set_addresses(struct node *host, const struct epc_address *list, size_t count);

/* Each takes in a status that has been checked, and says whether anything has changed. */
bool network_update_port(struct node *node, const Pb__PortStatus *status);
bool network_update_host(struct node *node, const Pb__HostStatus *status);

#endif
