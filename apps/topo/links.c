#include "apps/topo/links.h"

#include <epc/agent.h>

#include "apps/topo/held.h"
#include "apps/topo/slots.h"

/* Each failure beyond the allowed ones doubles the wait. One is forgiven in every FORGIVE_MS. */
#define FIRST_DAMPING_MS 1000
#define MAX_DOUBLINGS 4
#define FORGIVE_MS 10000

/* About a link that this end calls quiet: whose answer to a ping is awaited. */
enum doubt {
    DOUBT_NONE,
    DOUBT_FAR,
    DOUBT_NEAR,
    DOUBT_CONFIRMED,
};

struct port_state {
    struct evidence evidence; /* On the generation that the port had when it was last looked at. */
    bool is_used; /* Its evidence has made a link, which an app may since have removed. */
    bool is_quiet;
    enum doubt doubt;
    uint64_t ping;        /* The number of that ping. */
    uint64_t forgiven_ms; /* When all its failures will be. */
    uint64_t damped_until;
    bool was_linked; /* Since its last failure. */
    bool is_damped;
    bool open;
    bool found;
    bool abandoned; /* At the last sweep, neither end of its link had an agent. */
};

struct node_state {
    size_t n_ports;
    struct port_state *ports; /* From port 1 on. */
    uint64_t n_pings;
    uint64_t n_pongs;
};

struct links {
    struct epc_app *app;
    struct node_state *nodes; /* By slot. */
    size_t n_nodes;
    struct held held;
    unsigned max_flaps;
    struct epc_timer *damping_timer;
    uint64_t damping_due; /* 0 while that is stopped. */
    size_t n_damped;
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
        state->is_quiet = state->is_used = false;
        state->doubt = DOUBT_NONE;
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
    state->found = state->was_linked = state->is_used = true;
    state->abandoned = false;
    state->doubt = DOUBT_NONE;
    set_open(links, state, false);
}

static void count_failure(struct links *links, struct port_state *state)
{
    uint64_t now = epc_now_ms();

    if (!state->was_linked)
        return;
    state->was_linked = false;
    state->forgiven_ms = (state->forgiven_ms > now ? state->forgiven_ms : now) + FORGIVE_MS;

    uint64_t n_failures = (state->forgiven_ms - now + FORGIVE_MS - 1) / FORGIVE_MS;
    if (links->max_flaps && n_failures > links->max_flaps) {
        uint64_t doublings = n_failures - links->max_flaps - 1;

        state->damped_until =
            now + (FIRST_DAMPING_MS << (doublings < MAX_DOUBLINGS ? doublings : MAX_DOUBLINGS));
    }
}

static void set_damped(struct links *links, struct port_state *state, bool is_damped)
{
    if (is_damped != state->is_damped)
        epc_stat_set(links->app, "discovery", "damped_ports",
                     (double)(links->n_damped += is_damped ? 1 : -1));
    state->is_damped = is_damped;
}

static bool is_held_back(struct links *links, const struct epc_port *port)
{
    struct port_state *state = port_state(links, port);
    uint64_t now = epc_now_ms();

    if (state->damped_until <= now)
        return false;
    if (!state->is_damped)
        epc_log(links->app, EPC_LOG_INFO,
                "the link at %s:%u keeps failing, so it stays out for %.1f s", port->node->name,
                port->number, (double)(state->damped_until - now) / 1000);
    set_damped(links, state, true);
    if (!links->damping_due || state->damped_until < links->damping_due) {
        links->damping_due = state->damped_until;
        epc_timer_start(links->damping_timer, state->damped_until - now);
    }
    return true;
}

static bool is_mute(const struct port_state *state)
{
    return state->evidence.silent || state->is_quiet;
}

static void try_to_link(struct links *links, const struct epc_port *port)
{
    struct port_state *state = port_state(links, port);
    const struct epc_port *peer = find_port(links, &state->evidence.names);
    struct epc_error error;

    if (!peer)
        peer = find_port(links, &state->evidence.named_by);

    struct port_state *peer_state = peer ? port_state(links, peer) : NULL;
    if (is_mute(state) || (peer && is_mute(peer_state))) {
        set_open(links, state, false);
        return;
    }
    /* A generation has one neighbour, so a port that has a link keeps it whatever else names it. */
    if (!peer || peer == port || peer->peer || !port->up || !peer->up || is_abandoned(port, peer))
        return;
    if (is_held_back(links, port) || is_held_back(links, peer)) {
        set_open(links, state, false);
        set_open(links, peer_state, false);
        return;
    }
    if (epc_link_add(links->app, port, peer, &error)) {
        epc_log(links->app, EPC_LOG_WARNING, "%s", error.message);
        return;
    }
    mark_linked(links, state);
    mark_linked(links, peer_state);
}

static void ask(struct links *links, struct port_state *state, const struct epc_node *node,
                enum doubt doubt)
{
    static const uint8_t ping = EPC_DISCOVERY_PING;

    state->doubt = doubt;
    state->ping = ++node_state(links, node)->n_pings;
    epc_message_send(links->app, node, EPC_DISCOVERY_TOPIC, &ping, sizeof ping);
}

/* A data plane that outlives its agent gets the time of a whole check for that to return. */
static bool has_failed(const struct port_state *state, const struct epc_node *far)
{
    if (far->connected)
        return state->doubt == DOUBT_CONFIRMED;
    return state->evidence.silent || (state->is_quiet && !far->outlives_agent);
}

/* Acts on what one end says of its link. */
static void judge_link(struct links *links, const struct epc_port *port)
{
    struct port_state *state = port_state(links, port);

    if (!port->peer)
        return;

    const struct epc_node *far = port->peer->node;
    set_open(links, state, false);
    if (!state->is_quiet || !far->connected || !port->node->connected)
        state->doubt = DOUBT_NONE;
    else if (state->doubt == DOUBT_NONE)
        ask(links, state, far, DOUBT_FAR);
    else if (state->doubt == DOUBT_FAR && node_state(links, far)->n_pongs >= state->ping)
        ask(links, state, port->node, DOUBT_NEAR);
    else if (state->doubt == DOUBT_NEAR && node_state(links, port->node)->n_pongs >= state->ping)
        state->doubt = DOUBT_CONFIRMED;
    if (has_failed(state, far)) {
        epc_log(links->app, EPC_LOG_INFO, "%s:%u hears nothing from %s", port->node->name,
                port->number, far->name);
        if (far->connected)
            count_failure(links, state);
        epc_link_remove(links->app, port);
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

static void settle_ports(struct links *links, const struct epc_node *node)
{
    for (unsigned i = 1; i <= node->n_ports; i++)
        settle(links, epc_port_by_index(node, i));
}

static void end_damping(void *context)
{
    struct links *links = context;

    links->damping_due = 0;
    EPC_FOR_EACH_NODE (node, links->app) {
        for (unsigned i = 1; i <= node->n_ports; i++) {
            const struct epc_port *port = epc_port_by_index(node, i);

            if (port_state(links, port)->is_damped && !is_held_back(links, port)) {
                set_damped(links, port_state(links, port), false);
                settle(links, port);
            }
        }
    }
}

void links_hear_quiet(struct links *links, const struct epc_node *node,
                      const struct epc_discovery_record *record)
{
    const struct epc_port *port = find_port(links, &record->end);

    if (port && port->node == node) {
        port_state(links, port)->is_quiet = record->silent;
        settle(links, port);
    }
}

void links_hear_pong(struct links *links, const struct epc_node *node)
{
    node_state(links, node)->n_pongs++;
    settle_ports(links, node);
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
    if (port)
        port_state(links, port)->is_used = false;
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
    if (!port->up)
        count_failure(links, port_state(links, port));
    settle(links, port);
}

static void close_ports(struct links *links, struct node_state *state, size_t first)
{
    for (size_t i = first; i < state->n_ports; i++)
        set_open(links, &state->ports[i], false);
}

void links_update_node(struct links *links, const struct epc_node *node)
{
    node_state(links, node)->n_pongs = node_state(links, node)->n_pings;

    /* An agent that joins tells anew which of its ports are quiet. */
    for (unsigned i = 1; node->connected && i <= node->n_ports; i++)
        port_state(links, epc_port_by_index(node, i))->is_quiet = false;
    settle_ports(links, node);
    close_ports(links, node_state(links, node), node->connected ? node->n_ports : 0);
}

void links_forget_node(struct links *links, const struct epc_node *node)
{
    struct node_state *state = node_state(links, node);

    close_ports(links, state, 0);
    for (size_t i = 0; i < state->n_ports; i++) {
        links->n_found -= state->ports[i].found;
        set_damped(links, &state->ports[i], false);
    }
    free(state->ports);
    *state = (struct node_state){0};
}

static void sweep_port(struct links *links, const struct epc_port *port)
{
    struct port_state *state = port_state(links, port);
    bool abandoned = port->peer && is_abandoned(port, port->peer);

    if (abandoned && state->abandoned)
        epc_link_remove(links->app, port);
    else if (!port->peer && !state->is_used)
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

struct links *links_create(struct epc_app *app, unsigned max_flaps)
{
    struct links *links = calloc(1, sizeof *links);

    if (!links)
        return NULL;
    links->app = app;
    links->max_flaps = max_flaps;
    links->damping_timer = epc_timer_create(app, end_damping, links);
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
