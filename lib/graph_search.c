#include "lib/graph_search.h"

#include <stdlib.h>

struct visit {
    uint64_t distance;
    uint32_t vertex;
};

/* The vertices that have yet to be left, nearest first. Where every link weighs 1 they arrive in
 * that order, so a plain queue will do in place of the heap. */
struct frontier {
    struct visit *visits;
    size_t first;
    size_t end;
    bool is_heap;
};

static void frontier_add(struct frontier *frontier, struct visit visit)
{
    size_t at = frontier->end++;

    for (; frontier->is_heap && at && frontier->visits[(at - 1) / 2].distance > visit.distance;
         at = (at - 1) / 2)
        frontier->visits[at] = frontier->visits[(at - 1) / 2];
    frontier->visits[at] = visit;
}

static struct visit frontier_take(struct frontier *frontier)
{
    struct visit *visits = frontier->visits;

    if (!frontier->is_heap)
        return visits[frontier->first++];

    struct visit nearest = visits[0];
    struct visit last = visits[--frontier->end];
    size_t at = 0;
    for (size_t child = 1; child < frontier->end; at = child, child = 2 * child + 1) {
        child += child + 1 < frontier->end && visits[child + 1].distance < visits[child].distance;
        if (last.distance <= visits[child].distance)
            break;
        visits[at] = visits[child];
    }
    visits[at] = last;
    return nearest;
}

static void leave(const struct graph *graph, struct visit here, struct frontier *frontier,
                  struct graph_search *found)
{
    const struct graph_vertex *vertex = &graph->vertices[here.vertex];

    for (unsigned i = 0; i < vertex->n_ports; i++) {
        struct graph_end next = vertex->far_ends[i];
        uint64_t distance = here.distance + next.weight;

        if (!next.port)
            continue;
        if (distance < found[next.vertex].distance) {
            found[next.vertex] = (struct graph_search){.distance = distance};
            if (graph->vertices[next.vertex].forwards)
                frontier_add(frontier, (struct visit){distance, next.vertex});
        }
        if (distance == found[next.vertex].distance)
            found[next.vertex].n_paths += found[here.vertex].n_paths;
    }
}

void graph_search_from(const struct graph *graph, uint32_t root, struct graph_search *found)
{
    /* A vertex enters the heap again for each link that brings it nearer. */
    struct frontier frontier = {
        .visits = xreallocarray(NULL, 1 + graph->n_links, sizeof(struct visit)),
        .is_heap = graph->n_weighted,
    };

    for (size_t i = 0; i < graph->n_vertices; i++)
        found[i] = (struct graph_search){.distance = GRAPH_UNREACHED};
    found[root] = (struct graph_search){.distance = 0, .n_paths = 1};
    frontier_add(&frontier, (struct visit){0, root});
    while (frontier.first < frontier.end) {
        struct visit visit = frontier_take(&frontier);

        if (visit.distance == found[visit.vertex].distance)
            leave(graph, visit, &frontier, found);
    }
    free(frontier.visits);
}

/* Takes one step of the path numbered '*rank' among those from '*at' to the root, and leaves the
 * path's number among those from there. Gives the port. */
static uint8_t step(const struct graph *graph, const struct graph_search *found, uint32_t *at,
                    double *rank)
{
    const struct graph_vertex *vertex = &graph->vertices[*at];
    uint64_t distance = found[*at].distance;
    uint8_t port = 0;

    for (unsigned i = 0; i < vertex->n_ports; i++) {
        struct graph_end next = vertex->far_ends[i];

        if (!next.port || next.weight > distance ||
            found[next.vertex].distance != distance - next.weight ||
            (distance > next.weight && !graph->vertices[next.vertex].forwards))
            continue;
        /* If rounding has left the rank too high, the last way on is taken. */
        port = i + 1;
        *at = next.vertex;
        if (*rank < found[next.vertex].n_paths)
            break;
        *rank -= found[next.vertex].n_paths;
    }
    return port;
}

int graph_search_walk(const struct graph *graph, const struct graph_search *found, uint32_t from,
                      double rank, uint8_t *ports, size_t room)
{
    size_t count = 0;

    for (uint32_t at = from; found[at].distance; count++) {
        if (count == room)
            return -E2BIG;
        ports[count] = step(graph, found, &at, &rank);
    }
    return count;
}
