/* Ownership. A free switch promises itself to the first prober whose probe it sees, and becomes a
 * member of that region when the prober visits it: with a probe that is to be flooded from here.
 * The reply is the table of its ports, which it also sends unasked when there is news. */
#include "agent/discovery/node.h"

#define GATHER_MS 50 /* That a table waits for the answers on fresh ports. */

/* Whether the switch is, or may become, this prober's. */
static bool is_open_to(const struct discovery *node, const struct prober_id *prober)
{
    return !node->config.is_host &&
           (node->role == NODE_FREE || prober_id_equal(prober, &node->route.own) ||
            prober_id_outranks(prober, &node->route.own));
}

/* Gives true if the prober should be told to visit through this port. */
static bool offer_self(struct discovery *node, unsigned port, const struct prober_id *prober,
                       uint64_t now)
{
    bool same = node->role != NODE_FREE && prober_id_equal(prober, &node->route.own);

    if (node_has_owner(node))
        return !same;
    if (!same) {
        node->role = NODE_CLAIMED;
        node->route.own = *prober;
        node->membership = (struct membership){.claim_port = port, .renewed = now};
    }
    return node->membership.claim_port == port;
}

/* Turns 'probe' into its answer. */
void member_answer(struct discovery *node, unsigned port, struct probe *probe, uint64_t now)
{
    bool open = is_open_to(node, &probe->route.own);
    bool claims = probe->bits & PROBE_CLAIM;

    probe->bits &= PROBE_WATCH;
    if (open && claims && offer_self(node, port, &probe->route.own, now))
        probe->bits |= PROBE_JOINED;
    /* A port that is asking too may be told the same by its neighbour. */
    if (node->role == NODE_CLAIMED || node->role == NODE_PROBER ||
        (node->membership.owes_table && !node->ports[port].checking))
        probe->bits |= PROBE_COVERED;
    if (node->settings.ownership)
        probe->boundary = !open || node->role == NODE_FREE;
    probe->kind = PROBE_ANSWER;
    probe->hop = HOP_REPLY;
    probe->sender = node_end(node, port);
    node_send(node, port, probe);
}

void member_receive_release(struct discovery *node, const struct probe *release)
{
    if (node->role == NODE_CLAIMED && prober_id_equal(&release->route.own, &node->route.own))
        node->membership.released = true;
}

/* A boundary reply is a table with no rows. */
static void send_table(struct discovery *node, const struct probe_route *route, bool watch,
                       bool boundary)
{
    struct probe table = {.kind = PROBE_TABLE,
                          .boundary = boundary,
                          .bits = watch ? PROBE_WATCH : 0,
                          .route = *route,
                          .sender = node_end(node, 0),
                          .n_ports = boundary ? 0 : node->config.n_ports,
                          .first_port = 1};
    unsigned port = route->labels[--table.route.n_labels].in;

    do {
        table.n_rows =
            MIN(table.n_ports + 1 - table.first_port, probe_row_limit(table.route.n_labels));
        for (unsigned i = 0; i < table.n_rows; i++)
            table.rows[i] = ports_row(node, table.first_port + i, &route->own);
        node_send(node, port, &table);
        table.first_port += table.n_rows;
    } while (table.first_port <= table.n_ports);
}

static void owe_table(struct membership *membership, bool watch, uint64_t now)
{
    if (!membership->owes_table) {
        membership->owes_table = membership->table_is_watch = true;
        membership->table_due = DISCOVERY_NEVER;
    }
    membership->table_is_watch &= watch;
    membership->table_due = MIN(membership->table_due, now + GATHER_MS);
}

bool member_receive_visit(struct discovery *node, const struct probe *visit, uint64_t now)
{
    struct membership *membership = &node->membership;
    bool watch = visit->bits & PROBE_WATCH;
    bool ownership = node->settings.ownership;

    if (!is_open_to(node, &visit->route.own) && (ownership || node->role == NODE_PROBER)) {
        send_table(node, &visit->route, watch, ownership);
        return false;
    }

    bool new_owner =
        node->role != NODE_MEMBER || !prober_id_equal(&visit->route.own, &node->route.own);
    if (new_owner && membership->owes_table) {
        send_table(node, &node->route, membership->table_is_watch, false);
        membership->owes_table = false;
    }
    /* A visit that is repeated because its reply was lost needs no second flood. */
    if (new_owner || (watch && now - membership->checked >= node->settings.watch_ms / 2)) {
        ports_check(node, watch, now);
        membership->checked = now;
    }
    node->role = NODE_MEMBER;
    node->route = visit->route;
    node->may_claim = visit->bits & PROBE_CLAIM;
    membership->renewed = now;
    owe_table(membership, watch, now);
    return true;
}

static uint64_t run_table(struct discovery *node, uint64_t now)
{
    struct membership *membership = &node->membership;

    if (node->news > NEWS_MINOR)
        owe_table(membership, node->news == NEWS_WATCHED, now);
    node->news = NEWS_NONE;
    if (!membership->owes_table)
        return DISCOVERY_NEVER;

    bool complete = !ports_count(node, LINK_FRESH);
    if (complete || membership->table_due <= now) {
        send_table(node, &node->route, membership->table_is_watch, false);
        membership->owes_table = !complete;
        membership->table_is_watch = false;
        membership->table_due = DISCOVERY_NEVER;
    }
    return membership->table_due;
}

uint64_t member_run(struct discovery *node, uint64_t now)
{
    /* Nobody renews a lease before the watching begins. */
    uint64_t expiry =
        node->watching ? node->membership.renewed + node_lease_ms(node) : DISCOVERY_NEVER;

    if (expiry <= now) {
        node->role = NODE_FREE;
        node->membership = (struct membership){0};
        ports_stop_checking(node);
        return DISCOVERY_NEVER;
    }

    uint64_t next = node->role == NODE_MEMBER ? run_table(node, now) : DISCOVERY_NEVER;
    return MIN(next, expiry);
}
