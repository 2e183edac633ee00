#include "apps/topo/links.h"

#include <epc/agent.h>

#include "apps/topo/held.h"
#include "apps/topo/slots.h"

/* For an agent that has just woken to answer its neighbours, and for that to be reported. */
#define GRACE_MS 200

/* About a link that this end calls silent. */
enum doubt {
    DOUBT_NONE,
    DOUBT_ASKED, /* Whether the agent at the other end is running. */
    DOUBT_ANSWERED,
};

struct port_state {
    struct evidence evidence; /* On the generation that the port had when it was last looked at. */
    enum doubt doubt;
    uint64_t verdict_due;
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
    struct epc_timer *verdict_timer;
    bool verdicts_scheduled;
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
    state->doubt = DOUBT_NONE;
    set_open(links, state, false);
}

static void try_to_link(struct links *links, const struct epc_port *port)
{
    struct port_state *state = port_state(links, port);
    const struct epc_port *peer = find_port(links, &state->evidence.names);
    struct epc_error error;

    if (!peer)
        peer = find_port(links, &state->evidence.named_by);

    struct port_state *peer_state = peer ? port_state(links, peer) : NULL;
    if (state->evidence.silent || (peer && peer_state->evidence.silent)) {
        set_open(links, state, false);
        return;
    }
    /* A generation has one neighbour, so a port that has a link keeps it whatever else names it. */
    if (!peer || peer == port || peer->peer || !port->up || !peer->up || is_abandoned(port, peer))
        return;
    if (epc_link_add(links->app, port, peer, &error)) {
        epc_log(links->app, EPC_LOG_WARNING, "%s", error.message);
        return;
    }
    mark_linked(links, state);
    mark_linked(links, peer_state);
}

/* Acts on what one end says of its link. */
static void judge_link(struct links *links, const struct epc_port *port)
{
    static const uint8_t ping = EPC_DISCOVERY_PING;
    struct port_state *state = port_state(links, port);

    if (!port->peer)
        return;
    set_open(links, state, false);
    if (!state->evidence.silent) {
        state->doubt = DOUBT_NONE;
    } else if (!port->peer->node->connected ||
               (state->doubt == DOUBT_ANSWERED && state->verdict_due <= epc_now_ms())) {
        epc_log(links->app, EPC_LOG_INFO, "%s:%u hears nothing from %s", port->node->name,
                port->number, port->peer->node->name);
        epc_link_remove(links->app, port);
    } else if (state->doubt == DOUBT_NONE) {
        state->doubt = DOUBT_ASKED;
        epc_message_send(links->app, port->peer->node, EPC_DISCOVERY_TOPIC, &ping, sizeof ping);
    }
}

static void settle(struct links *links, const struct epc_port *port)
{
    judge_link(links, port);
    if (port->peer)
        judge_link(links, port->peer);
    if (!port->peer)
        try_to_link(links, port);
}

static void schedule_verdicts(struct links *links)
{
    if (!links->verdicts_scheduled)
        epc_timer_start(links->verdict_timer, GRACE_MS);
    links->verdicts_scheduled = true;
}

static void pass_verdicts(void *context)
{
    struct links *links = context;

    links->verdicts_scheduled = false;
    EPC_FOR_EACH_NODE (node, links->app) {
        for (unsigned i = 1; i <= node->n_ports; i++) {
            const struct epc_port *port = epc_port_by_index(node, i);

            judge_link(links, port);
            if (port->peer && port_state(links, port)->doubt == DOUBT_ANSWERED)
                schedule_verdicts(links);
        }
    }
}

void links_hear_from(struct links *links, const struct epc_node *node)
{
    for (unsigned i = 1; i <= node->n_ports; i++) {
        const struct epc_port *peer = epc_port_by_index(node, i)->peer;
        struct port_state *state = peer ? port_state(links, peer) : NULL;

        if (state && state->doubt == DOUBT_ASKED) {
            state->doubt = DOUBT_ANSWERED;
            state->verdict_due = epc_now_ms() + GRACE_MS;
            schedule_verdicts(links);
        }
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

    if (!links)
        return NULL;
    links->app = app;
    links->verdict_timer = epc_timer_create(app, pass_verdicts, links);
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
