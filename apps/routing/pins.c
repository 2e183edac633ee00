/* Paths that apps have chosen for a pair or a flow, in place of the shortest ones. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "apps/routing/edge.h"

static bool same_flow(const struct epc_flow *a, const struct epc_flow *b)
{
    return a->source.size == b->source.size && a->protocol == b->protocol &&
           a->source_port == b->source_port && a->destination_port == b->destination_port &&
           !memcmp(a->source.bytes, b->source.bytes, a->source.size) &&
           !memcmp(a->destination.bytes, b->destination.bytes, a->source.size);
}

static struct pin *find_pin(const struct sender *sender, uint64_t to, const struct epc_flow *flow)
{
    for (size_t i = 0; i < sender->n_pins; i++) {
        struct pin *pin = &sender->pins[i];

        if (pin->to == to && pin->has_flow == !!flow && (!flow || same_flow(&pin->flow, flow)))
            return pin;
    }
    return NULL;
}

/* Plain hosts that share a port share the paths to it. */
static bool is_place_of(const struct epc_node *end, const struct epc_node *host)
{
    const struct epc_port *location = epc_host_location(host);

    return end == (location ? location->peer->node : host);
}

/* Gives how many of the pin's paths still lead to its destination. */
static int working_paths(const struct epc_app *app, const struct epc_node *from,
                         const struct pin *pin, struct epc_path *paths)
{
    const struct epc_node *to = pin ? epc_node_by_id(app, true, pin->to) : NULL;
    int count = 0;

    for (size_t i = 0; to && i < pin->n_paths; i++) {
        if (is_place_of(epc_path_follow(from, &pin->paths[i], NULL), to))
            paths[count++] = pin->paths[i];
    }
    return count;
}

int pins_get(struct epc_app *app, const struct epc_route *route,
             struct epc_path paths[EPC_MAX_PATHS], struct epc_error *error)
{
    const struct sender *sender = routing_sender(epc_app_state(app), route->from);
    int count = 0;

    if (route->flow)
        count =
            working_paths(app, route->from, find_pin(sender, route->to->id, route->flow), paths);
    if (!count)
        count = working_paths(app, route->from, find_pin(sender, route->to->id, NULL), paths);
    return count ? count : labels_find(app, route->from, route->to, paths, error);
}

/* A pin with no working path has no entry, and so falls through to the next table. Nor has that of
 * a pair whose source has an agent, which gets it as its answer. */
static int install(struct routing *routing, const struct epc_node *host, const struct pin *pin,
                   struct epc_error *error)
{
    bool is_plain = host->kind == EPC_NODE_PLAIN;
    const struct epc_node *node = is_plain ? residents_switch(routing, host) : host;
    struct epc_path paths[EPC_MAX_PATHS];
    struct flow_key key;

    if (!node || (!is_plain && !pin->has_flow))
        return 0;
    flow_key_make(host, pin->to, pin->has_flow ? &pin->flow : NULL, &key);

    const char *edge_table = pin->has_flow ? "edge_flow_routes" : "edge_pair_routes";
    struct epc_entry entry = {.table = is_plain ? edge_table : "flow_routes",
                              .match = key.values,
                              .n_match = key.n_values};
    int count = working_paths(routing->app, host, pin, paths);
    if (count)
        return labels_install(routing->app, node, &entry, paths, count, error);
    epc_entry_delete(routing->app, node, &entry, NULL);
    return 0;
}

static void store_pin(struct sender *sender, struct pin *old, const struct pin *wanted)
{
    if (old) {
        free(old->paths);
        *old = sender->pins[--sender->n_pins];
    }
    if (!wanted->n_paths)
        return;
    sender->pins = routing_resize(sender->pins, sender->n_pins + 1, sizeof *sender->pins);

    struct pin *pin = &sender->pins[sender->n_pins++];
    *pin = *wanted;
    pin->paths = routing_resize(NULL, pin->n_paths, sizeof *pin->paths);
    memcpy(pin->paths, wanted->paths, pin->n_paths * sizeof *pin->paths);
}

int pins_set(struct epc_app *app, const struct epc_route *route, const struct epc_path *paths,
             size_t n_paths, struct epc_error *error)
{
    struct routing *routing = epc_app_state(app);
    struct sender *sender = routing_sender(routing, route->from);
    struct pin *old = find_pin(sender, route->to->id, route->flow);
    struct pin wanted = {
        .to = route->to->id, .paths = (struct epc_path *)paths, .n_paths = n_paths};

    if (!old && n_paths && sender->n_pins == ROUTING_MAX_PINS)
        return epc_fail(error, -ENOSPC, "%s already has %d routes set; undo some",
                        route->from->name, ROUTING_MAX_PINS);
    if (route->flow) {
        wanted.has_flow = true;
        wanted.flow = *route->flow;
    }

    int status = install(routing, route->from, &wanted, error);
    if (status)
        return status;
    store_pin(sender, old, &wanted);
    if (!route->flow)
        answers_revise_pair(routing, route->from, route->to->id);
    return 0;
}

void pins_revise(struct routing *routing, const struct epc_node *host)
{
    const struct sender *sender = routing_sender(routing, host);
    struct epc_error error;

    for (size_t i = 0; i < sender->n_pins; i++) {
        if (install(routing, host, &sender->pins[i], &error))
            epc_log(routing->app, EPC_LOG_ERROR, "cannot move a route of %s: %s", host->name,
                    error.message);
    }
}

void pins_withdraw(struct routing *routing, const struct epc_node *host)
{
    const struct sender *sender = routing_sender(routing, host);

    for (size_t i = 0; i < sender->n_pins; i++) {
        struct pin undone = sender->pins[i];

        undone.n_paths = 0;
        install(routing, host, &undone, NULL);
    }
}

void pins_destroy(struct sender *sender)
{
    for (size_t i = 0; i < sender->n_pins; i++)
        free(sender->pins[i].paths);
    free(sender->pins);
}
