#include "links.h"

#include "held.h"
#include "slots.h"

struct port_state {
    struct evidence evidence; /* On the generation that the port had when it was last looked at. */
    bool open;
    bool found;
    bool abandoned; /* At the last sweep, neither end of its link had an agent. */
};

struct node_state {
    size_t n_ports;
    struct port_state *ports; /* From port 1 on. */
};

struct links {
    struct epc_app *app;
    struct node_state *nodes; /* By slot. */
    size_t n_nodes;
    struct held held;
    size_t n_dropped; /* Since the last sweep, for want of room. */
    size_t n_open;
    size_t n_found;
    size_t most_found;
};

static void set_open(struct links *links, struct port_state *state, bool open)
{
    links->n_open += (size_t)open - state->open;
    state->open = open;
}

static struct node_state *node_state(struct links *links, const struct epc_node *node)
{
    links->nodes = slots_reach(links->nodes, &links->n_nodes, node->slot, sizeof *links->nodes);
    return &links->nodes[node->slot];
}

/* Catches up with the port's generation first, since its event may still be waiting. */
static struct port_state *port_state(struct links *links, const struct epc_port *port)
{
    const struct epc_node *node = port->node;
    struct node_state *owner = node_state(links, node);

    owner->ports =
        slots_reach(owner->ports, &owner->n_ports, node->n_ports - 1, sizeof *owner->ports);

    struct port_state *state = &owner->ports[port->index - 1];
    struct epc_discovery_end end = {node->id, port->generation, port->index, node->is_host};
    if (state->evidence.end.generation != end.generation) {
        if (state->evidence.end.generation && port->peer)
            epc_link_remove(links->app, port);
        state->evidence = held_take(&links->held, &end);
        set_open(links, state, end.generation && node->connected);
    }
    return state;
}

/* Gives NULL unless the port exists and has that generation. */
static const struct epc_port *find_port(const struct links *links,
                                        const struct epc_discovery_end *end)
{
    const struct epc_node *node =
        end->generation ? epc_node_by_id(links->app, end->is_host, end->id) : NULL;
    const struct epc_port *port = node ? epc_port_by_index(node, end->port) : NULL;

    return port && port->generation == end->generation ? port : NULL;
}

static bool is_abandoned(const struct epc_port *a, const struct epc_port *b)
{
    return !a->node->connected && !b->node->connected;
}

static void mark_linked(struct links *links, struct port_state *state)
{
    links->n_found += !state->found;
    if (links->n_found > links->most_found)
        links->most_found = links->n_found;
    state->found = true;
    state->abandoned = false;
    set_open(links, state, false);
}

/* Links the port or unlinks it, as the evidence says. A generation has one neighbour, so a port
 * that has a link keeps it whatever else names it. */
static void settle(struct links *links, const struct epc_port *port)
{
    struct port_state *state = port_state(links, port);
    struct epc_error error;

    if (state->evidence.silent) {
        if (port->peer)
            epc_link_remove(links->app, port);
        set_open(links, state, false);
        return;
    }

    const struct epc_port *peer = find_port(links, &state->evidence.names);
    if (!peer)
        peer = find_port(links, &state->evidence.named_by);
    if (!peer || peer == port || !port->up || !peer->up || is_abandoned(port, peer))
        return;

    struct port_state *peer_state = port_state(links, peer);
    if (peer_state->evidence.silent) {
        set_open(links, state, false);
        return;
    }
    if (!port->peer && !peer->peer && epc_link_add(links->app, port, peer, &error))
        epc_log(links->app, EPC_LOG_WARNING, "%s", error.message);
    if (port->peer == peer) {
        mark_linked(links, state);
        mark_linked(links, peer_state);
    }
}

/* 'port' is what find_port() gave. */
static struct evidence *evidence_on(struct links *links, const struct epc_discovery_end *end,
                                    const struct epc_port *port)
{
    struct evidence *evidence =
        port ? &port_state(links, port)->evidence : held_get(&links->held, end);

    links->n_dropped += !evidence;
    return evidence;
}

void links_add_record(struct links *links, const struct epc_discovery_record *record)
{
    const struct epc_port *port = find_port(links, &record->end);
    const struct epc_port *peer = find_port(links, &record->peer);
    struct evidence *evidence = evidence_on(links, &record->end, port);

    if (!evidence || record->version <= evidence->version)
        return;
    evidence->version = record->version;
    evidence->silent = record->silent;
    evidence->names = record->peer;
    evidence = record->silent ? NULL : evidence_on(links, &record->peer, peer);
    if (evidence)
        evidence->named_by = record->end;
    if (port)
        settle(links, port);
}

void links_update_port(struct links *links, const struct epc_port *port)
{
    settle(links, port);
}

static void close_ports(struct links *links, struct node_state *state, size_t first)
{
    for (size_t i = first; i < state->n_ports; i++)
        set_open(links, &state->ports[i], false);
}

void links_update_node(struct links *links, const struct epc_node *node)
{
    for (unsigned i = 1; i <= node->n_ports; i++)
        settle(links, epc_port_by_index(node, i));
    close_ports(links, node_state(links, node), node->connected ? node->n_ports : 0);
}

void links_forget_node(struct links *links, const struct epc_node *node)
{
    struct node_state *state = node_state(links, node);

    close_ports(links, state, 0);
    for (size_t i = 0; i < state->n_ports; i++)
        links->n_found -= state->ports[i].found;
    free(state->ports);
    *state = (struct node_state){0};
}

static void sweep_port(struct links *links, const struct epc_port *port)
{
    struct port_state *state = port_state(links, port);
    bool abandoned = port->peer && is_abandoned(port, port->peer);

    if (abandoned && state->abandoned)
        epc_link_remove(links->app, port);
    else if (!port->peer)
        settle(links, port); /* Its neighbour may have come after the held evidence expired. */
    state->abandoned = abandoned;
}

void links_sweep(struct links *links)
{
    EPC_FOR_EACH_NODE (node, links->app) {
        for (unsigned i = 1; i <= node->n_ports; i++) {
            const struct epc_port *port = epc_port_by_index(node, i);

            if (port->generation)
                sweep_port(links, port);
        }
    }
    held_age(&links->held);
    if (links->n_dropped)
        epc_log(links->app, EPC_LOG_WARNING,
                "dropped %zu records on unknown ports, beyond the limit of %d", links->n_dropped,
                HELD_MAX);
    links->n_dropped = 0;
}

size_t links_count_open(const struct links *links)
{
    return links->n_open;
}

size_t links_count_found(const struct links *links)
{
    return links->most_found;
}

struct links *links_create(struct epc_app *app)
{
    struct links *links = calloc(1, sizeof *links);

    if (links)
        links->app = app;
    return links;
}

void links_destroy(struct links *links)
{
    for (size_t i = 0; i < links->n_nodes; i++)
        free(links->nodes[i].ports);
    free(links->nodes);
    held_age(&links->held);
    held_age(&links->held);
    free(links);
}
