/* Forwarding by vector addresses, after the SCOF paper; docs/scof.md is the guide.
 *
 * routes.c keeps the paths between pairs of hosts, frames.c decides what becomes of a frame that
 * reaches the controller, and an edge carries both out on its kind of switch. */
#ifndef APPS_SCOF_SCOF_H
#define APPS_SCOF_SCOF_H

#include <epc/epc.h>

#include "apps/scof/vector.h"

#define SCOF_N_BUCKETS 65536
#define SCOF_MAX_ROUTES 1048576
#define SCOF_VECTOR_TEXT_SIZE (2 * VECTOR_MAX_PREFIX + 1)

#define SCOF_ETHERTYPE_LABELS 0x88b5 /* Of the routing app, and of discovery. */
#define SCOF_ETHERTYPE_PROBES 0x88b6

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))

/* The traffic from one host to another, and the equal-cost paths, or lanes, that it takes. */
struct scof_route {
    struct scof_route *next; /* In its bucket. */
    uint64_t source;
    uint64_t destination;
    uint32_t id;
    uint16_t ready; /* A bit for each lane whose later switches have confirmed their flows. */
    uint8_t n_lanes;
    uint8_t n_hops; /* Of each lane. The first and the last are the edge. */
    struct scof_hop hops[];
};

static inline const struct scof_hop *scof_lane(const struct scof_route *route, unsigned lane)
{
    return &route->hops[(size_t)lane * route->n_hops];
}

/* A frame from a host. */
struct scof_frame {
    const struct epc_port *port;
    const uint8_t *data;
    size_t size;
    bool is_caught; /* For its kind, which the switch sends here whatever its routes. */
};

struct scof;

/* What a kind of edge switch does. */
struct scof_edge {
    const char *name;
    int (*start)(struct scof *scof, struct epc_error *error);

    /* A switch has joined, or else one of its links has come or gone. */
    void (*update_switch)(struct scof *scof, const struct epc_node *node, bool has_joined);

    /* Whether it can carry frames along this path. If not, a negative errno. */
    int (*check)(const struct scof_hop *hops, size_t n_hops, struct epc_error *error);

    /* Sets up all of a route, ahead of its traffic. */
    void (*install)(struct scof *scof, struct scof_route *route);

    /* Sets up what a frame's flow lacks, and sends the frame on. */
    void (*forward)(struct scof *scof, struct scof_route *route, const struct scof_frame *frame);

    /* Takes a route out of the switches, but for what serves its 'successor', which may be NULL. */
    void (*remove)(struct scof *scof, const struct scof_route *route,
                   const struct scof_route *successor);

    /* The vector address with which frames leave the first switch. */
    void (*format)(const struct scof_route *route, unsigned lane, char text[SCOF_VECTOR_TEXT_SIZE]);
};

extern const struct scof_edge scof_openflow_edge;
extern const struct scof_edge scof_epc_edge;

enum scof_drop {
    SCOF_DROP_FORGED,
    SCOF_DROP_NO_PATH,
    SCOF_DROP_PATH_TOO_LONG,
    SCOF_DROP_NO_ROOM,
    SCOF_DROP_STRAY,
    SCOF_N_DROPS,
};

struct scof {
    struct epc_app *app;
    const struct scof_edge *edge;
    bool is_proactive;
    uint64_t idle_seconds; /* 0 if it is proactive. */
    struct epc_timer *catch_up;
    struct epc_timer *prompt;
    uint64_t next_warning_ms;
    uint64_t n_dropped[SCOF_N_DROPS];
    size_t n_routes;
    struct scof_route *buckets[SCOF_N_BUCKETS];
};

/* routes.c */

/* These give NULL if there is none. */
struct scof_route *scof_route_by_id(const struct scof *scof, uint32_t id);
struct scof_route *scof_route_by_hosts(const struct scof *scof, uint64_t source,
                                       uint64_t destination);

/* Works out a pair's route over today's links, and changes nothing. Returns how many 'paths' it
 * has, as epc_shortest_paths() does, and then the caller frees '*route'. */
int scof_route_plan(const struct scof *scof, const struct epc_node *from, const struct epc_node *to,
                    struct epc_path paths[EPC_MAX_PATHS], struct scof_route **route,
                    struct epc_error *error);

/* Makes a pair's route, or brings it up to date. After a failure it has none. */
int scof_route_update(struct scof *scof, const struct epc_node *from, const struct epc_node *to,
                      struct scof_route **route, struct epc_error *error);
void scof_route_remove(struct scof *scof, struct scof_route *route);

/* Brings all routes up to date, or with a 'host' those from and to it. */
void scof_routes_revise(struct scof *scof, const struct epc_node *host);

/* Frees them, and leaves the switches as they are. */
void scof_routes_destroy(struct scof *scof);

/* frames.c */

void scof_receive(struct scof *scof, const struct scof_frame *frame);
void scof_count_drop(struct scof *scof, enum scof_drop reason);
void scof_publish_drops(const struct scof *scof);

/* core.c: the vector switches behind an OpenFlow edge. */

int scof_core_start(struct scof *scof, struct epc_error *error);
void scof_core_update(struct scof *scof, const struct epc_node *node);

static inline uint32_t scof_mix(uint64_t a, uint64_t b)
{
    uint64_t mixer = UINT64_C(0x9e3779b97f4a7c15);
    uint64_t hash = (a * mixer + b) * mixer;

    return (hash ^ hash >> 32) * mixer >> 32;
}

static inline bool scof_leads_to_switch(const struct epc_port *port)
{
    return port->peer && !port->peer->node->is_host;
}

#endif
