/* Choosing the paths that traffic takes. The app that adds labels, normally `routing`, carries
 * these calls out; with no such app they give -ENOSYS. */
#ifndef EPC_ROUTE_H
#define EPC_ROUTE_H

#include <epc/agent.h>

/* One direction of a conversation. Ports are 0 for fragments and for other than TCP and UDP. */
struct epc_flow {
    struct epc_address source;
    struct epc_address destination;
    uint8_t protocol;
    uint16_t source_port;
    uint16_t destination_port;
};

/* The traffic from one host to another: all of it, or one flow. */
struct epc_route {
    const struct epc_node *from;
    const struct epc_node *to;
    const struct epc_flow *flow; /* NULL for the pair. */
    uint64_t reserved[2];
};

/* Spreads the traffic over 1 to EPC_MAX_PATHS paths by their weights, losing none on the way; no
 * paths undoes that. A path is left out while it is broken. With none left, a flow takes its pair's
 * paths, and a pair the shortest ones. Of several apps' routes, the latest counts. */
int epc_route_set(struct epc_app *app, const struct epc_route *route, const struct epc_path *paths,
                  size_t n_paths, struct epc_error *error);

/* Gives the paths that the traffic takes now, with the results of epc_shortest_paths(). */
int epc_route_get(struct epc_app *app, const struct epc_route *route,
                  struct epc_path paths[EPC_MAX_PATHS], struct epc_error *error);

struct epc_flow_counters {
    const struct epc_node *to; /* NULL if no host has the frames' destination MAC address. */
    struct epc_flow flow;      /* Zeros for traffic that is not IP. */
    uint64_t packets;          /* An offloaded frame counts as one. */
    uint64_t bytes;            /* Without labels. */
    uint64_t reserved[2];
};

/* 'status' is as in epc_counters. */
typedef void epc_flows_fn(const struct epc_node *host, int status,
                          const struct epc_flow_counters *flows, size_t n_flows, void *context);

/* Reads what a host has sent, by flow. If this returns 0, 'done' is called once, later. */
int epc_flows_read(struct epc_app *app, const struct epc_node *host, epc_flows_fn *done,
                   void *context);

/* For the app that adds labels. Its functions get its own 'app', and arguments that are checked. */
struct epc_route_provider {
    int (*set)(struct epc_app *app, const struct epc_route *route, const struct epc_path *paths,
               size_t n_paths, struct epc_error *error);
    int (*get)(struct epc_app *app, const struct epc_route *route,
               struct epc_path paths[EPC_MAX_PATHS], struct epc_error *error);
    int (*read_flows)(struct epc_app *app, const struct epc_node *host, epc_flows_fn *done,
                      void *context);
    void *reserved[4];
};

/* Only one app can. 'provider' must outlive it. After start(), set() is given the routes that an
 * earlier provider had, some of whose paths may be broken by now. */
int epc_route_provide(struct epc_app *app, const struct epc_route_provider *provider,
                      struct epc_error *error);

#endif
