/* Keeps a way around each port of each switch, which the switch takes by itself when the port goes
 * down. A detour stays for as long as it works, also after its link has gone: frames with the old
 * labels may still come. */
#include <stdlib.h>
#include <string.h>

#include "apps/routing/routing.h"

#define MAX_LABELS sizeof((struct detour *)0)->labels

static bool still_works(const struct epc_node *node, const struct detour *detour,
                        const struct epc_node *goal)
{
    struct epc_path path = {.uplink = detour->uplink, .n_hops = detour->n_hops};

    memcpy(path.labels, detour->labels + MAX_LABELS - path.n_hops, path.n_hops);
    return detour->is_installed && epc_path_follow(node, &path, NULL) == goal;
}

static void write_entry(struct epc_app *app, const struct epc_port *port,
                        const struct detour *detour)
{
    const struct epc_value parameters[] = {
        {"uplink", NULL, &detour->uplink, 1},
        {"hops", NULL, &detour->n_hops, 1},
        {"high", NULL, detour->labels, MAX_LABELS / 2},
        {"low", NULL, detour->labels + MAX_LABELS / 2, MAX_LABELS / 2},
    };
    const struct epc_entry entry = {
        .table = "detours",
        .match = &(struct epc_value){"blocked", NULL, &port->index, 1},
        .n_match = 1,
        .actions = &(struct epc_action){.name = "around",
                                        .parameters = parameters,
                                        .n_parameters = ARRAY_SIZE(parameters)},
        .n_actions = 1,
    };
    struct epc_error error;

    if ((detour->is_installed ? epc_entry_set : epc_entry_delete)(app, port->node, &entry, &error))
        epc_log(app, EPC_LOG_ERROR, "cannot protect %s:%u: %s", port->node->name, port->number,
                error.message);
}

static void revise(struct epc_app *app, const struct epc_port *port, struct detour *detour)
{
    bool was_installed = detour->is_installed;
    struct epc_path path;

    if (port->peer) {
        detour->has_goal = port->peer->node->kind == EPC_NODE_AGENT;
        detour->goal_is_host = port->peer->node->is_host;
        detour->goal = port->peer->node->id;
    }

    const struct epc_node *goal =
        detour->has_goal ? epc_node_by_id(app, detour->goal_is_host, detour->goal) : NULL;
    if (goal && still_works(port->node, detour, goal))
        return;
    detour->is_installed = goal && !epc_detour(app, port, goal, &path) && path.n_hops <= MAX_LABELS;
    if (detour->is_installed) {
        detour->uplink = path.uplink;
        detour->n_hops = path.n_hops;
        memset(detour->labels, 0, MAX_LABELS);
        memcpy(detour->labels + MAX_LABELS - path.n_hops, path.labels, path.n_hops);
    }
    if (detour->is_installed || was_installed)
        write_entry(app, port, detour);
}

void detours_revise(struct routing *routing)
{
    EPC_FOR_EACH_NODE (node, routing->app) {
        struct sender *sender = routing_sender(routing, node);

        if (node->is_host || node->kind != EPC_NODE_AGENT)
            continue;
        if (!sender->detours)
            sender->detours =
                memset(routing_resize(NULL, node->n_ports + 1, sizeof *sender->detours), 0,
                       (node->n_ports + 1) * sizeof *sender->detours);
        for (unsigned index = 1; index <= node->n_ports; index++)
            revise(routing->app, epc_port_by_index(node, index), &sender->detours[index]);
    }
}
