/* The k shortest paths without loops, by Yen's method: each further one leaves an earlier path at
 * some vertex, by a link that no path with the same beginning has taken. */
#include <stdlib.h>
#include <string.h>

#include "lib/graph_search.h"

struct walk {
    uint64_t cost;
    size_t length;
    uint8_t ports[GRAPH_MAX_LINKS];
};

struct ranking {
    struct graph *graph;
    uint32_t from;
    uint32_t to;
    struct graph_search *found;
    struct walk *walks; /* The chosen ones in order, and then the candidates. */
    size_t n_walks;
    size_t n_chosen;
};

/* Finishes 'start', which ends at 'fork', and keeps it unless it is known already. */
static int offer(struct ranking *ranking, struct walk start, uint32_t fork)
{
    graph_search_from(ranking->graph, ranking->to, ranking->found);
    if (ranking->found[fork].distance == GRAPH_UNREACHED)
        return -EHOSTUNREACH;

    int length = graph_search_walk(ranking->graph, ranking->found, fork, 0,
                                   start.ports + start.length, GRAPH_MAX_LINKS - start.length);
    if (length < 0)
        return length;
    start.length += length;
    start.cost += ranking->found[fork].distance;
    for (const struct walk *walk = ranking->walks; walk < ranking->walks + ranking->n_walks;
         walk++) {
        if (walk->length == start.length && !memcmp(walk->ports, start.ports, start.length))
            return 0;
    }
    *ARRAY_APPEND(ranking->walks, ranking->n_walks) = start;
    return 0;
}

/* Hides from the search the links by which chosen walks go on from 'start'. */
static void offer_another_way(struct ranking *ranking, const struct walk *start, uint32_t fork)
{
    struct graph_end hidden[EPC_MAX_RANKED][2];
    size_t n_hidden = 0;

    for (const struct walk *walk = ranking->walks; walk < ranking->walks + ranking->n_chosen;
         walk++) {
        if (walk->length <= start->length || memcmp(walk->ports, start->ports, start->length) != 0)
            continue;

        struct graph_end near = {.vertex = fork, .port = walk->ports[start->length]};
        struct graph_end far = *graph_far_end(ranking->graph, near);
        if (far.port) {
            hidden[n_hidden][0] = near;
            hidden[n_hidden++][1] = far;
            graph_far_end(ranking->graph, near)->port = 0;
            graph_far_end(ranking->graph, far)->port = 0;
        }
    }
    offer(ranking, *start, fork);
    while (n_hidden--) {
        for (int end = 0; end < 2; end++)
            graph_far_end(ranking->graph, hidden[n_hidden][end])->port =
                hidden[n_hidden][!end].port;
    }
}

/* The vertices before each fork are closed meanwhile, which rules loops out. */
static void offer_branches(struct ranking *ranking, struct walk trunk)
{
    struct graph_vertex *vertices = ranking->graph->vertices;
    bool source_forwards = vertices[ranking->from].forwards;
    uint32_t passed[GRAPH_MAX_LINKS];
    struct walk start = {0};

    for (uint32_t at = ranking->from; start.length < trunk.length;) {
        uint8_t port = trunk.ports[start.length];
        struct graph_end next = vertices[at].far_ends[port - 1];

        offer_another_way(ranking, &start, at);
        vertices[at].forwards = false;
        passed[start.length] = at;
        start.ports[start.length++] = port;
        start.cost += next.weight;
        at = next.vertex;
    }
    for (size_t i = 0; i < trunk.length; i++)
        vertices[passed[i]].forwards = i || source_forwards;
}

static const struct walk *choose_cheapest(struct ranking *ranking)
{
    struct walk *place = &ranking->walks[ranking->n_chosen++];

    for (struct walk *walk = place + 1; walk < ranking->walks + ranking->n_walks; walk++) {
        if (walk->cost < place->cost) {
            struct walk dearer = *place;

            *place = *walk;
            *walk = dearer;
        }
    }
    return place;
}

int graph_ranked_paths(struct graph *graph, uint32_t from, uint32_t to, struct epc_path *paths,
                       size_t max)
{
    struct ranking ranking = {.graph = graph,
                              .from = from,
                              .to = to,
                              .found = xcalloc(graph->n_vertices, sizeof(struct graph_search))};
    int status = offer(&ranking, (struct walk){0}, from);

    for (max = MIN(max, EPC_MAX_RANKED); ranking.n_chosen < MIN(max, ranking.n_walks); paths++) {
        const struct walk *walk = choose_cheapest(&ranking);

        *paths = (struct epc_path){.uplink = walk->ports[0], .n_hops = walk->length - 1};
        memcpy(paths->labels, walk->ports + 1, paths->n_hops);
        if (ranking.n_chosen < max)
            offer_branches(&ranking, *walk);
    }
    free(ranking.walks);
    free(ranking.found);
    return status ? status : (int)ranking.n_chosen;
}
