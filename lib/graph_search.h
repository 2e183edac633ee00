/* What the files of the graph share: one search from a root, and the walks that lead back to it. */
#ifndef LIB_GRAPH_SEARCH_H
#define LIB_GRAPH_SEARCH_H

#include "lib/graph.h"

#define GRAPH_UNREACHED UINT64_MAX
#define GRAPH_MAX_LINKS (EPC_MAX_HOPS + 1) /* On a path. */

/* What a search has found out about a vertex. */
struct graph_search {
    uint64_t distance;
    double n_paths; /* A grid has more than an integer can count. */
};

/* Fills 'found' for every vertex. */
void graph_search_from(const struct graph *graph, uint32_t root, struct graph_search *found);

/* Writes the ports of the shortest path numbered 'rank' among those from a reached vertex to the
 * root. Gives how many, or -E2BIG if they are more than 'room'. */
int graph_search_walk(const struct graph *graph, const struct graph_search *found, uint32_t from,
                      double rank, uint8_t *ports, size_t room);

static inline struct graph_end *graph_far_end(const struct graph *graph, struct graph_end end)
{
    return &graph->vertices[end.vertex].far_ends[end.port - 1];
}

#endif
