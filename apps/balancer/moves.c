/* Decides which flows to move, and when to let them go. */
#include <float.h>
#include <string.h>

#include "apps/balancer/balancer.h"

#define CROWDED_PERIODS 2 /* Before a move. */
#define SETTLE_PERIODS 3  /* A reading is a period old, and the next has the queues' backlog. */
#define REST_PERIODS 10   /* Between two moves of one flow. */
#define LIGHT_PERIODS 5   /* Before a moved flow counts as ended. */

/* The links on which a path leaves its switches. */
struct links {
    struct meter *list[EPC_MAX_HOPS];
    size_t count;
};

static void find_links(struct balancer *balancer, const struct epc_node *from,
                       const struct epc_path *path, struct links *links)
{
    const struct epc_node *switches[EPC_MAX_HOPS];
    size_t n_hops = epc_path_follow(from, path, switches) ? path->n_hops : 0;

    links->count = 0;
    for (size_t hop = 0; hop < n_hops; hop++) {
        const struct watch *watch = watch_of(balancer, switches[hop]);

        if (path->labels[hop] < watch->n_ports)
            links->list[links->count++] = &watch->ports[path->labels[hop]];
    }
}

/* The load on the busiest of 'links' that is not among 'others'. */
static double peak(const struct links *links, const struct links *others)
{
    double most = 0;

    for (size_t i = 0; i < links->count; i++) {
        bool is_shared = false;

        for (size_t j = 0; j < others->count; j++)
            is_shared |= links->list[i] == others->list[j];
        if (!is_shared && links->list[i]->rate > most)
            most = links->list[i]->rate;
    }
    return most;
}

static void unsettle(const struct balancer *balancer, const struct links *links)
{
    for (size_t i = 0; i < links->count; i++)
        links->list[i]->settles_in = balancer->period + SETTLE_PERIODS;
}

/* By the loads from before a move, a flow's neighbours would all follow it. */
static bool have_settled(const struct balancer *balancer, const struct links *choices, int count)
{
    for (int i = 0; i < count; i++) {
        for (size_t j = 0; j < choices[i].count; j++) {
            if (choices[i].list[j]->settles_in > balancer->period)
                return false;
        }
    }
    return true;
}

/* Only the host knows which path its hash has chosen. It must be one on which every link carries
 * the flow, so this takes the one that falls least short of that, and among those the busiest. */
static int guess_path(const struct links *choices, int count, double rate)
{
    double best_score = -DBL_MAX;
    int best = 0;

    for (int i = 0; i < count; i++) {
        double score = 0;

        for (size_t j = 0; j < choices[i].count; j++) {
            double load = choices[i].list[j]->rate - choices[i].list[j]->placed;

            score += load < rate ? load - rate : (load - rate) / 1000;
        }
        if (score > best_score) {
            best_score = score;
            best = i;
        }
    }
    return best;
}

static int find_path(const struct epc_path *paths, int count, const struct epc_path *path)
{
    for (int i = 0; i < count; i++) {
        if (paths[i].uplink == path->uplink && paths[i].n_hops == path->n_hops &&
            !memcmp(paths[i].labels, path->labels, path->n_hops))
            return i;
    }
    return -1;
}

/* A move must leave the flow clearly less company than it has, or it would only swap places. */
static int find_better(const struct balancer *balancer, const struct links *choices, int count,
                       int now, double rate)
{
    double best_gain = rate / 4 > balancer->heavy ? rate / 4 : balancer->heavy;
    int best = -1;

    for (int i = 0; i < count; i++) {
        double here = peak(&choices[now], &choices[i]);
        double gain = here - rate - peak(&choices[i], &choices[now]);

        if (here >= balancer->busy && gain > best_gain) {
            best_gain = gain;
            best = i;
        }
    }
    return best;
}

void moves_undo(struct balancer *balancer, const struct epc_node *host, struct flow *flow)
{
    struct epc_route route = {
        .from = host, .to = epc_node_by_id(balancer->app, true, flow->to), .flow = &flow->key};

    if (!flow->moved_in)
        return;
    epc_route_set(balancer->app, &route, NULL, 0, NULL);
    flow->moved_in = 0;
    balancer->n_returns++;
}

static bool move(struct balancer *balancer, const struct epc_route *route, struct flow *flow,
                 const struct epc_path *path)
{
    struct epc_error error;

    flow->n_crowded = 0;
    if (epc_route_set(balancer->app, route, path, 1, &error)) {
        epc_log(balancer->app, EPC_LOG_WARNING, "cannot move a flow of %s: %s", route->from->name,
                error.message);
        return false;
    }
    flow->path = *path;
    flow->moved_in = balancer->period;
    balancer->n_moves++;
    return true;
}

static bool is_placed_by_another(const struct balancer *balancer, const struct epc_route *route,
                                 const struct epc_path *expected, int count)
{
    struct epc_path taken[EPC_MAX_PATHS];
    bool differs = epc_route_get(balancer->app, route, taken, NULL) != count;

    for (int i = 0; !differs && i < count; i++)
        differs =
            find_path(taken, count, &expected[i]) != i || taken[i].weight != expected[i].weight;
    return differs;
}

/* It chooses only among the pair's paths, and so keeps to pins and weights. */
static void consider(struct balancer *balancer, const struct epc_node *host, struct flow *flow)
{
    struct epc_route route = {.from = host, .to = epc_node_by_id(balancer->app, true, flow->to)};
    struct epc_path paths[EPC_MAX_PATHS];
    struct links choices[EPC_MAX_PATHS];
    int count = epc_route_get(balancer->app, &route, paths, NULL);
    int now = flow->moved_in ? find_path(paths, count, &flow->path) : -1;

    route.flow = &flow->key;
    if (now < 0)
        moves_undo(balancer, host, flow);

    if (count < 2 ||
        is_placed_by_another(balancer, &route, now < 0 ? paths : &flow->path,
                             now < 0 ? count : 1) ||
        (now >= 0 && balancer->period < flow->moved_in + REST_PERIODS))
        return;
    for (int i = 0; i < count; i++)
        find_links(balancer, host, &paths[i], &choices[i]);
    if (!have_settled(balancer, choices, count)) {
        flow->n_crowded = 0;
        return;
    }
    if (now < 0)
        now = guess_path(choices, count, flow->meter.rate);

    int better = find_better(balancer, choices, count, now, flow->meter.rate);
    flow->n_crowded = better < 0 ? 0 : flow->n_crowded + 1;
    if (flow->n_crowded >= CROWDED_PERIODS && move(balancer, &route, flow, &paths[better])) {
        unsettle(balancer, &choices[now]);
        unsettle(balancer, &choices[better]);
    }
}

static void add_up_placed(struct balancer *balancer)
{
    struct links links;

    for (size_t slot = 0; slot < balancer->n_watches; slot++) {
        for (size_t index = 0; index < balancer->watches[slot].n_ports; index++)
            balancer->watches[slot].ports[index].placed = 0;
    }
    EPC_FOR_EACH_NODE (host, balancer->app) {
        for (size_t i = 0; i < watch_of(balancer, host)->n_flows; i++) {
            const struct flow *flow = &watch_of(balancer, host)->flows[i];

            if (!flow->moved_in)
                continue;
            find_links(balancer, host, &flow->path, &links);
            for (size_t j = 0; j < links.count; j++)
                links.list[j]->placed += flow->meter.rate;
        }
    }
}

void moves_decide(struct balancer *balancer)
{
    add_up_placed(balancer);
    EPC_FOR_EACH_NODE (host, balancer->app) {
        for (size_t i = 0; i < watch_of(balancer, host)->n_flows; i++) {
            struct flow *flow = &watch_of(balancer, host)->flows[i];

            flow->n_light = flow->meter.rate < balancer->heavy / 2 ? flow->n_light + 1 : 0;
            if (flow->n_light >= LIGHT_PERIODS)
                moves_undo(balancer, host, flow);
            if (flow->meter.rate >= balancer->heavy)
                consider(balancer, host, flow);
            else
                flow->n_crowded = 0;
        }
    }
}
