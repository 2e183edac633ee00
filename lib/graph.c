#include "lib/graph.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "lib/graph_search.h"

static void forget_searches(struct graph *graph)
{
    if (!graph->cached_bytes)
        return;
    for (size_t i = 0; i < graph->n_vertices; i++) {
        free(graph->vertices[i].search);
        graph->vertices[i].search = NULL;
    }
    graph->cached_bytes = 0;
}

void graph_destroy(struct graph *graph)
{
    forget_searches(graph);
    for (size_t i = 0; i < graph->n_vertices; i++)
        free(graph->vertices[i].far_ends);
    free(graph->vertices);
    *graph = (struct graph){0};
}

void graph_set_vertex(struct graph *graph, uint32_t vertex, bool forwards, unsigned n_ports)
{
    forget_searches(graph);
    while (graph->n_vertices <= vertex)
        (void)ARRAY_APPEND(graph->vertices, graph->n_vertices);
    free(graph->vertices[vertex].far_ends);
    graph->vertices[vertex] = (struct graph_vertex){
        .forwards = forwards,
        .n_ports = n_ports,
        .far_ends = xcalloc(n_ports, sizeof(struct graph_end)),
    };
}

void graph_add_port(struct graph *graph, uint32_t vertex)
{
    struct graph_vertex *grown = &graph->vertices[vertex];

    grown->far_ends = xreallocarray(grown->far_ends, grown->n_ports + 1, sizeof *grown->far_ends);
    grown->far_ends[grown->n_ports++] = (struct graph_end){0};
}

void graph_link(struct graph *graph, struct graph_end a, struct graph_end b)
{
    forget_searches(graph);
    a.weight = b.weight = 1;
    *graph_far_end(graph, a) = b;
    *graph_far_end(graph, b) = a;
    graph->n_links++;
}

void graph_set_weight(struct graph *graph, struct graph_end end, uint16_t weight)
{
    struct graph_end *far = graph_far_end(graph, end);

    forget_searches(graph);
    graph->n_weighted += (weight != 1) - (far->weight != 1);
    graph_far_end(graph, *far)->weight = far->weight = weight;
}

void graph_unlink(struct graph *graph, struct graph_end end)
{
    graph_set_weight(graph, end, 1);
    graph_far_end(graph, *graph_far_end(graph, end))->port = 0;
    graph_far_end(graph, end)->port = 0;
    graph->n_links--;
}

static const struct graph_search *cached_search(struct graph *graph, uint32_t root)
{
    struct graph_vertex *vertex = &graph->vertices[root];

    if (!vertex->search) {
        size_t size = graph->n_vertices * sizeof *vertex->search;

        if (graph->cached_bytes + size > GRAPH_CACHE_BYTES)
            forget_searches(graph);
        vertex->search = xmalloc(size);
        graph->cached_bytes += size;
        graph_search_from(graph, root, vertex->search);
    }
    return vertex->search;
}

/* The switch port that a vertex hangs on, if that is its only link; otherwise port 0. */
static struct graph_end only_attachment(const struct graph *graph, uint32_t index)
{
    const struct graph_vertex *vertex = &graph->vertices[index];
    struct graph_end only = {0};

    for (unsigned i = 0; i < vertex->n_ports; i++) {
        if (!vertex->far_ends[i].port)
            continue;
        if (only.port || !graph->vertices[vertex->far_ends[i].vertex].forwards)
            return (struct graph_end){0};
        only = vertex->far_ends[i];
    }
    return only;
}

int graph_paths(struct graph *graph, uint32_t from, uint32_t to, uint32_t sample,
                struct epc_path *paths, size_t max)
{
    /* All the hosts of a switch share one search. */
    struct graph_end last = only_attachment(graph, to);
    const struct graph_search *found = cached_search(graph, last.port ? last.vertex : to);
    size_t n_last = last.port != 0;

    if (found[from].distance == GRAPH_UNREACHED)
        return -EHOSTUNREACH;

    double total = found[from].n_paths;
    size_t n_wanted = total < (double)max ? (size_t)total : max;
    int n_paths = 0;
    for (size_t i = 0; i < n_wanted; i++) {
        double rank = ((double)i + (sample % 65536 + 0.5) / 65536) * total / (double)n_wanted;
        uint8_t ports[GRAPH_MAX_LINKS + 1];
        int length = graph_search_walk(graph, found, from, rank, ports, GRAPH_MAX_LINKS - n_last);

        if (length < 0)
            continue;
        ports[length] = last.port;

        struct epc_path *path = &paths[n_paths++];
        *path = (struct epc_path){.uplink = ports[0], .n_hops = length + n_last - 1};
        memcpy(path->labels, ports + 1, path->n_hops);
    }
    return n_paths || !max ? n_paths : -E2BIG;
}

int graph_distance(struct graph *graph, uint32_t from, uint32_t to)
{
    uint64_t distance = cached_search(graph, to)[from].distance;

    return distance == GRAPH_UNREACHED ? -EHOSTUNREACH : (int)MIN(distance, INT_MAX / 4);
}

/* Returns whether any vertex leads there. */
static bool mark_last_steps(struct graph *graph, struct graph_end avoided, uint32_t to)
{
    const struct graph_vertex *goal = &graph->vertices[to];
    bool any = false;

    for (unsigned i = goal->n_ports; i--;) {
        struct graph_end last = goal->far_ends[i];

        if (last.port && last.vertex != to &&
            (last.vertex != avoided.vertex || last.port != avoided.port)) {
            graph->vertices[last.vertex].leads_to_goal_in = graph->n_detours;
            graph->vertices[last.vertex].port_to_goal = last.port;
            any = true;
        }
    }
    return any;
}

static int trace_back(const struct graph *graph, uint32_t start, uint32_t last,
                      struct epc_path *path)
{
    uint8_t ports[EPC_MAX_HOPS + 1] = {graph->vertices[last].port_to_goal};
    size_t n_hops = 0;

    for (uint32_t at = last; at != start; at = graph->vertices[at].before.vertex) {
        if (n_hops == EPC_MAX_HOPS)
            return -E2BIG;
        ports[++n_hops] = graph->vertices[at].before.port;
    }
    *path = (struct epc_path){.uplink = ports[n_hops], .n_hops = n_hops};
    for (size_t hop = 0; hop < n_hops; hop++)
        path->labels[hop] = ports[n_hops - 1 - hop];
    return 0;
}

/* It looks one step back from the goal, and clears nothing, so a short detour costs little. */
int graph_detour(struct graph *graph, struct graph_end avoided, uint32_t to, struct epc_path *path)
{
    uint64_t number = ++graph->n_detours;
    uint32_t tail = avoided.vertex;

    if (!mark_last_steps(graph, avoided, to))
        return -EHOSTUNREACH;
    if (graph->vertices[tail].leads_to_goal_in == number)
        return trace_back(graph, tail, tail, path);
    graph->vertices[tail].reached_in = graph->vertices[to].reached_in = number;
    for (uint32_t head = tail;; head = graph->vertices[head].next_in_queue) {
        const struct graph_vertex *vertex = &graph->vertices[head];

        /* Each port starts with its successor, which spreads the detours. */
        for (unsigned i = 0; i < vertex->n_ports; i++) {
            uint8_t port = (avoided.port + i) % vertex->n_ports + 1;
            struct graph_end end = vertex->far_ends[port - 1];
            struct graph_vertex *next = &graph->vertices[end.vertex];

            if (!end.port || next->reached_in == number || !next->forwards ||
                (head == avoided.vertex && port == avoided.port))
                continue;
            next->reached_in = number;
            next->before = (struct graph_end){.vertex = head, .port = port};
            if (next->leads_to_goal_in == number)
                return trace_back(graph, avoided.vertex, end.vertex, path);
            tail = graph->vertices[tail].next_in_queue = end.vertex;
        }
        if (head == tail)
            return -EHOSTUNREACH;
    }
}
