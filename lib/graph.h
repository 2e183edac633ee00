/* Vertices joined port to port, and the shortest paths between them. A zeroed graph is empty. */
#ifndef LIB_GRAPH_H
#define LIB_GRAPH_H

#include <epc/graph.h>

#include "lib/util.h"

/* Memory for remembered searches, which any change of the graph throws away. */
#define GRAPH_CACHE_BYTES (64u << 20)

struct graph_end {
    uint32_t vertex;
    uint8_t port;    /* From 1. As the far end of a port, 0 means that it has no link. */
    uint16_t weight; /* Of the link. Only the graph sets it. */
};

struct graph_vertex {
    bool forwards; /* Paths may cross it. */
    unsigned n_ports;
    struct graph_end *far_ends; /* By port - 1. */
    struct graph_search *search;

    /* These belong to the search for a detour that has their number. */
    uint64_t reached_in;
    uint64_t leads_to_goal_in;
    struct graph_end before;
    uint8_t port_to_goal;
    uint32_t next_in_queue;
};

struct graph {
    struct graph_vertex *vertices;
    size_t n_vertices;
    size_t n_links;
    size_t n_weighted; /* Links that weigh more than 1. */
    size_t cached_bytes;
    uint64_t n_detours; /* Searches for them so far. */
};

void graph_destroy(struct graph *graph);

/* Makes or remakes a vertex, which must have no links. */
void graph_set_vertex(struct graph *graph, uint32_t vertex, bool forwards, unsigned n_ports);

/* Gives a vertex one more port. */
void graph_add_port(struct graph *graph, uint32_t vertex);

/* Both ports must be free. The link weighs 1. */
void graph_link(struct graph *graph, struct graph_end a, struct graph_end b);
void graph_unlink(struct graph *graph, struct graph_end end);
void graph_set_weight(struct graph *graph, struct graph_end end, uint16_t weight);

/* As epc_shortest_paths(), for two different vertices. Where there are more than 'max' paths,
 * 'sample' chooses among the evenly spaced sets of them. */
int graph_paths(struct graph *graph, uint32_t from, uint32_t to, uint32_t sample,
                struct epc_path *paths, size_t max);

/* As epc_k_shortest_paths(), for two different vertices. */
int graph_ranked_paths(struct graph *graph, uint32_t from, uint32_t to, struct epc_path *paths,
                       size_t max);

/* As epc_distance() and epc_detour(). */
int graph_distance(struct graph *graph, uint32_t from, uint32_t to);
int graph_detour(struct graph *graph, struct graph_end avoided, uint32_t to, struct epc_path *path);

#endif
