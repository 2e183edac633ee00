/* The record of each port, and the last hop of every probe. A port learns its neighbour from a
 * probe as well as from an answer, so one exchange serves both ends of a link. Only the node beside
 * a link ever calls it silent, so a break elsewhere cannot be blamed on it. */
#include "agent/discovery/node.h"

/* The neighbour may trust a moment later than this end, and drops probes until it does. The wait
 * grows with the distance from the prober, so that a new switch joins the nearest. A random part
 * keeps the two ends from both asking. */
#define SETTLE_MS_PER_LABEL 3
#define SETTLE_MAX_LABELS 8

/* A fresh port backs off, because a network that is starting is slow to answer. */
#define FRESH_FIRST_RETRY_MS 25
#define FRESH_LAST_RETRY_MS 400
#define FRESH_TRIES 16

static void add_news(struct discovery *node, enum news news)
{
    node->news = MAX(node->news, news);
}

static enum news known_link_news(const struct discovery *node)
{
    return node->watching ? NEWS_WATCHED : NEWS_EXPLORING;
}

static void begin_check(struct node_port *port, bool watch, uint64_t now)
{
    bool fresh = port->row.state == LINK_FRESH;

    if (port->checking)
        return;
    port->checking = true;
    port->watch = watch && !fresh;
    port->tries = 0;
    port->due = fresh ? MAX(port->due, now) : now;
}

static unsigned settle_ms(struct discovery *node)
{
    unsigned n_labels = node->role == NODE_MEMBER ? node->route.n_labels : 2;

    if (node->config.is_host)
        return SETTLE_MS_PER_LABEL;
    return SETTLE_MS_PER_LABEL * MIN(n_labels, SETTLE_MAX_LABELS) +
           node_random(node, SETTLE_MS_PER_LABEL);
}

void ports_set(struct discovery *node, unsigned index, uint32_t generation, uint64_t now)
{
    struct node_port *port = &node->ports[index];
    /* The controller hears of it from the agent, but the owner may have routes through it. */
    bool was_route =
        port->row.state == LINK_HEARD && ports_row(node, index, &node->route.own).welcomes;

    add_news(node, was_route ? known_link_news(node) : NEWS_MINOR);
    *port = (struct node_port){0};
    if (!generation)
        return;
    port->row = (struct probe_row){
        .state = LINK_FRESH, .generation = generation, .version = node->config.first_version + 1};
    port->due = now + settle_ms(node);
    if (node_has_owner(node))
        begin_check(port, false, now);
}

/* A host is never spared: its probes are what takes over a switch that has lost its owner. */
void ports_check(struct discovery *node, bool watch, uint64_t now)
{
    for (unsigned i = 1; i <= node->config.n_ports; i++) {
        struct node_port *port = &node->ports[i];

        if (port->row.state != LINK_DOWN && (!port->spared || node->config.is_host))
            begin_check(port, watch, now);
        port->spared = false;
    }
}

void ports_stop_checking(struct discovery *node)
{
    for (unsigned i = 1; i <= node->config.n_ports; i++)
        node->ports[i].checking = node->ports[i].spared = false;
}

/* Makes every prober report these ports again. */
void ports_raise_versions(struct discovery *node)
{
    for (unsigned i = 1; i <= node->config.n_ports; i++) {
        if (node->ports[i].row.state >= LINK_HEARD) {
            node->ports[i].row.version++;
            add_news(node, NEWS_EXPLORING);
        }
    }
}

/* Gives true if that is a change. */
static bool set_heard(struct node_port *port, const struct epc_discovery_end *peer)
{
    if (port->row.state == LINK_HEARD && epc_discovery_same_end(&port->row.peer, peer))
        return false;
    port->row.state = LINK_HEARD;
    port->row.peer = *peer;
    port->row.version++;
    return true;
}

/* A probe shows that one direction works. That is enough for a link that has just passed the
 * challenge, but it neither ends a check nor heals a silent link. */
void ports_hear_probe(struct discovery *node, unsigned index, const struct probe *probe,
                      uint64_t now)
{
    struct node_port *port = &node->ports[index];

    if (port->row.state == LINK_SILENT) {
        if (node_has_owner(node))
            begin_check(port, node->watching, now);
        return;
    }
    /* After a first try, the neighbour may be counting on this end to report the link. */
    if (port->row.state == LINK_FRESH && port->checking && port->tries)
        return;
    if (port->row.state == LINK_FRESH) {
        port->checking = false;
        /* The fault that is over may have cut the neighbour off from its owner. */
        if (node->watching)
            add_news(node, NEWS_EXPLORING);
    }
    set_heard(port, &probe->sender);
    port->owner_known = true;
    port->owner = probe->route.own;
    port->spared = !(probe->bits & PROBE_UNHEARD);
    add_news(node, NEWS_MINOR);
}

void ports_hear_pulse(struct discovery *node, unsigned index, uint64_t now)
{
    if (node->ports[index].row.state == LINK_SILENT && node_has_owner(node))
        begin_check(&node->ports[index], node->watching, now);
}

void ports_hear_answer(struct discovery *node, unsigned index, const struct probe *answer)
{
    struct node_port *port = &node->ports[index];
    bool was_silent = port->row.state == LINK_SILENT;
    bool changed = set_heard(port, &answer->sender);

    port->checking = false;
    port->owner_known = !answer->boundary;
    port->owner = answer->route.own;
    if (was_silent)
        add_news(node, known_link_news(node));
    else if (answer->bits & PROBE_JOINED || (changed && !(answer->bits & PROBE_COVERED)))
        add_news(node, NEWS_EXPLORING);
    else
        add_news(node, NEWS_MINOR);
}

struct probe_row ports_row(const struct discovery *node, unsigned index,
                           const struct prober_id *asker)
{
    const struct node_port *port = &node->ports[index];
    struct probe_row row = port->row;
    bool yields = port->owner_known &&
                  (prober_id_equal(asker, &port->owner) || prober_id_outranks(asker, &port->owner));

    row.welcomes =
        row.state == LINK_HEARD && !row.peer.is_host && (yields || !node->settings.ownership);
    return row;
}

unsigned ports_count(const struct discovery *node, enum link_state state)
{
    unsigned count = 0;

    for (unsigned i = 1; i <= node->config.n_ports; i++)
        count += node->ports[i].row.state == state;
    return count;
}

static void send_probe(struct discovery *node, unsigned index)
{
    const struct node_port *port = &node->ports[index];
    struct probe probe = {.hop = HOP_ANSWER, .route = node->route, .sender = node_end(node, index)};

    probe.route.labels[probe.route.n_labels - 1].out = index;
    probe.bits = (port->watch ? PROBE_WATCH : 0) | (node->may_claim ? PROBE_CLAIM : 0) |
                 (port->row.state == LINK_SILENT ? PROBE_UNHEARD : 0);
    node_send(node, index, &probe);
}

static uint64_t retry_ms(const struct discovery *node, const struct node_port *port)
{
    if (port->row.state != LINK_FRESH)
        return node_retry_ms(node);
    return MIN((uint64_t)FRESH_FIRST_RETRY_MS << 2 * port->tries, FRESH_LAST_RETRY_MS);
}

/* Tries are counted, not time: a node that was stalled has not asked, and accuses nobody. */
static void continue_check(struct discovery *node, unsigned index, uint64_t now)
{
    static const unsigned max_tries[] = {
        [LINK_FRESH] = FRESH_TRIES, [LINK_HEARD] = NODE_TRIES, [LINK_SILENT] = 1};
    struct node_port *port = &node->ports[index];

    if (port->tries < max_tries[port->row.state]) {
        send_probe(node, index);
        port->due = now + retry_ms(node, port);
        port->tries++;
        return;
    }
    port->checking = port->spared = false;
    if (port->row.state != LINK_SILENT) {
        port->row.state = LINK_SILENT;
        port->row.version++;
        add_news(node, known_link_news(node));
    }
}

uint64_t ports_run(struct discovery *node, uint64_t now)
{
    uint64_t next = DISCOVERY_NEVER;

    for (unsigned i = 1; i <= node->config.n_ports; i++) {
        const struct node_port *port = &node->ports[i];

        if (port->checking && port->due <= now)
            continue_check(node, i, now);
        if (port->checking)
            next = MIN(next, port->due);
    }
    return next;
}
