/* The network as the controller knows it. Agents and OpenFlow switches bring the nodes and ports;
 * apps say how the ports are linked, and where plain hosts are. */
#ifndef EPC_GRAPH_H
#define EPC_GRAPH_H

#include <stddef.h>

#include <epc/app.h>
#include <epc/port.h>

#define EPC_MAX_HOPS 64      /* Switches on a path. */
#define EPC_MAX_PATHS 16     /* That one pair of hosts spreads its flows over. */
#define EPC_MAX_RANKED 64    /* That epc_k_shortest_paths() finds. */
#define EPC_MAX_WEIGHT 65535 /* Of a link. */

struct epc_address {
    uint8_t size; /* 4 or 16. */
    uint8_t bytes[16];
};

/* Only a node with an agent has a pipeline. */
enum epc_node_kind {
    EPC_NODE_AGENT,
    EPC_NODE_OPENFLOW, /* See <epc/openflow.h>. It may gain ports; one that goes stays, as down. */
    EPC_NODE_PLAIN,    /* See <epc/host.h>. It counts as connected. */
};

/* Valid until its EPC_EVENT_SWITCH_LEAVE or EPC_EVENT_HOST_LEAVE has been handled. */
struct epc_node {
    const char *name;
    uint64_t id; /* A switch's dpid, or a host's MAC address. */
    /* Small, unique among today's nodes and used again later: an index for an app's own arrays. */
    uint32_t slot;
    bool is_host;
    bool connected;   /* Its agent is. A node without one stays for as long as it has links. */
    unsigned n_ports; /* Their indexes are 1 to n_ports. */
    const struct epc_address *addresses; /* Of a host. */
    size_t n_addresses;
    uint32_t wanted_mtu; /* What a host's programs should see, if the links allow it. */
    enum epc_node_kind kind;
    bool outlives_agent; /* Its data plane goes on forwarding when its agent ends. */
};

/* Valid until the callback returns. */
struct epc_port {
    const struct epc_node *node;
    uint8_t index;   /* The label that leads out of it. */
    uint32_t number; /* The user's. */
    const char *name;
    bool up;
    enum epc_port_role role;
    /* Random, and new each time that a neighbour proves itself; 0 while the port is untrusted. */
    uint32_t generation;
    uint32_t mtu;          /* That is known to reach the neighbour, or else the interface's. */
    bool carries_offloads; /* A labelled frame above the MTU can leave by it. */
    bool floods;
    const struct epc_port *peer; /* The other end of its link, or NULL. */
    uint32_t weight;             /* Of its link: what it adds to the length of a path. */
};

/* These give NULL if there is no such thing. */
const struct epc_node *epc_node_by_name(const struct epc_app *app, const char *name);
const struct epc_node *epc_node_by_id(const struct epc_app *app, bool is_host, uint64_t id);
const struct epc_node *epc_node_by_slot(const struct epc_app *app, uint32_t slot);
const struct epc_port *epc_port_by_index(const struct epc_node *node, unsigned index);
const struct epc_port *epc_port_by_number(const struct epc_node *node, uint32_t number);

/* The host that has 'address', other than 'except', which may be NULL. */
const struct epc_node *epc_host_by_address(const struct epc_app *app,
                                           const struct epc_address *address,
                                           const struct epc_node *except);

/* The node after 'node' in order of slots, or the first if it is NULL. */
const struct epc_node *epc_node_next(const struct epc_app *app, const struct epc_node *node);

/* One more than the highest slot so far. */
uint32_t epc_slot_limit(const struct epc_app *app);

/* NOLINTBEGIN(bugprone-macro-parentheses): 'node' is declared. */
#define EPC_FOR_EACH_NODE(node, app)                                                               \
    for (const struct epc_node *node = epc_node_next(app, NULL); node;                             \
         node = epc_node_next(app, node))
/* NOLINTEND(bugprone-macro-parentheses) */

/* Links two different ports, first removing any other link on either. The controller itself removes
 * a link when one of its ports goes down. Events follow after the calling callback has returned. */
int epc_link_add(struct epc_app *app, const struct epc_port *a, const struct epc_port *b,
                 struct epc_error *error);
void epc_link_remove(struct epc_app *app, const struct epc_port *port);

/* A link weighs 1 when it comes up. This gives the port's link another weight, in both directions
 * and for as long as it lasts; EPC_EVENT_LINK_WEIGHT follows. A plain host's link cannot have one.
 */
int epc_link_set_weight(struct epc_app *app, const struct epc_port *port, uint32_t weight,
                        struct epc_error *error);

/* Records which prober has found a switch: a host, or a switch that stands in for one. The API
 * shows that as the switch's region for as long as the prober stays. */
void epc_switch_set_region(struct epc_app *app, const struct epc_node *node,
                           const struct epc_node *prober);

struct epc_path {
    uint8_t uplink; /* Index of the port that leaves the source. */
    uint8_t n_hops;
    uint8_t labels[EPC_MAX_HOPS]; /* Index of the port that leaves each switch. */
    uint32_t weight;              /* Its share of the flows; 0 counts as 1. */
};

/* Finds up to 'max' shortest paths, which cross only switches. Where there are more, each pair gets
 * its own even sample. Returns how many, or -EHOSTUNREACH, or -E2BIG beyond EPC_MAX_HOPS. */
int epc_shortest_paths(struct epc_app *app, const struct epc_node *from, const struct epc_node *to,
                       struct epc_path *paths, size_t max, struct epc_error *error);

/* Likewise, but the 'max' shortest of all paths that pass no switch twice, in order of length. */
int epc_k_shortest_paths(struct epc_app *app, const struct epc_node *from,
                         const struct epc_node *to, struct epc_path *paths, size_t max,
                         struct epc_error *error);

/* The length of a shortest path, or -EHOSTUNREACH. Calls with one 'to' share their search. */
int epc_distance(struct epc_app *app, const struct epc_node *from, const struct epc_node *to);

/* A path of fewest links from the port's node to another that does not leave by this port. Gives 0,
 * or fails as epc_shortest_paths() does. */
int epc_detour(struct epc_app *app, const struct epc_port *port, const struct epc_node *to,
               struct epc_path *path);

/* Makes the path from 'from' through each of 'switches' in turn to 'to'. */
int epc_path_through(const struct epc_node *from, const struct epc_node *const *switches,
                     size_t n_switches, const struct epc_node *to, struct epc_path *path,
                     struct epc_error *error);

/* Likewise, but it takes a shortest path from each of them to the next, and so may pass a switch
 * more than once. */
int epc_path_via(struct epc_app *app, const struct epc_node *from,
                 const struct epc_node *const *waypoints, size_t n_waypoints,
                 const struct epc_node *to, struct epc_path *path, struct epc_error *error);

/* The sum of its links' weights, as far as it is unbroken. */
uint32_t epc_path_length(const struct epc_node *from, const struct epc_path *path);

/* Follows 'path' over today's links, and gives the node where it ends, or NULL if it is broken.
 * Of plain hosts that share the last port, that is the earliest.
 * 'switches' may be NULL; otherwise it receives the n_hops switches. */
const struct epc_node *epc_path_follow(const struct epc_node *from, const struct epc_path *path,
                                       const struct epc_node **switches);

#endif
