/* A prober's region: a tree of the switches that it owns, with a copy of each one's table. The tree
 * follows from the tables alone. A switch joins when a row welcomes the prober, and goes, with all
 * behind it, when that row no longer does or it sends a boundary reply. */
#include <stdlib.h>
#include <sys/queue.h>

#include "agent/discovery/node.h"
#include "lib/hmap.h"

#define MAX_SWITCHES 512
#define MAX_IN_FLIGHT 32 /* First tries, so that a round does not overflow a queue. */
#define FIRST_RETRY_MS 150
#define MAX_DOUBLINGS 3
#define REVISIT_MS 600

struct copy {
    struct probe_row row;
    bool awaited; /* By the current visit. */
    bool unreported;
    bool released; /* The neighbour, in this version of the row. */
};

struct member {
    struct hmap_node by_id;
    TAILQ_ENTRY(member) in_order;
    struct epc_discovery_end end; /* Its port towards the parent. */
    struct member *parent;
    uint8_t parent_port;
    unsigned depth;
    bool lost;

    unsigned n_ports;
    struct copy *copies; /* From port 1 on. */
    bool unreported;

    bool exploring; /* Its table is unknown, or has fresh ports. */
    bool visiting;
    unsigned tries;
    uint64_t due;
};

struct region {
    struct discovery *node;
    struct member *root;          /* The prober itself. */
    TAILQ_HEAD(, member) members; /* Parents come before their children. */
    struct hmap switches;         /* All but the root. */
    uint64_t watch_due;           /* 0 until the watching begins. */
    bool said_exploring;
};

static struct member *find_switch(const struct region *region, uint64_t id)
{
    HMAP_FOR_EACH_WITH_HASH (struct member, member, by_id, hash_bytes(&id, sizeof id),
                             &region->switches) {
        if (member->end.id == id)
            return member;
    }
    return NULL;
}

static bool has_room_behind(const struct region *region, const struct member *member)
{
    return member->depth < region->node->settings.radius && region->switches.count < MAX_SWITCHES;
}

static void begin_visit(struct member *member, uint64_t due)
{
    member->visiting = true;
    member->tries = 0;
    member->due = due;
    for (unsigned i = 0; i < member->n_ports; i++)
        member->copies[i].awaited = true;
}

static void send_routed(struct region *region, const struct member *target, uint8_t bits)
{
    struct probe probe = {.hop = target->depth + 1,
                          .bits = bits,
                          .route = {.own = region->node->route.own, .n_labels = target->depth + 1},
                          .sender = node_end(region->node, 0)};
    uint8_t out = 0;

    for (const struct member *member = target; member; member = member->parent) {
        probe.route.labels[member->depth] =
            (struct probe_label){member->end.id, member->end.port, out};
        out = member->parent_port;
    }
    node_send(region->node, probe.route.labels[0].out, &probe);
}

static void add_member(struct region *region, const struct member *newcomer, uint64_t now)
{
    struct member *member = xmalloc(sizeof *member);

    *member = *newcomer;
    hmap_insert(&region->switches, &member->by_id,
                hash_bytes(&member->end.id, sizeof member->end.id));
    TAILQ_INSERT_TAIL(&region->members, member, in_order);
    begin_visit(member, now);
}

/* Floods that began while there was room can claim more switches than fit. Those refuse all other
 * probers, so they are released. If that is lost, they wait as any unvisited switch does. */
static void grow_from(struct region *region, struct member *parent, uint64_t now)
{
    const struct discovery *node = region->node;

    for (unsigned i = 0; i < parent->n_ports && parent->depth < node->settings.radius; i++) {
        struct copy *copy = &parent->copies[i];
        const struct probe_row *row = &copy->row;

        if (!row->welcomes || (!node->config.is_host && row->peer.id == node->config.id) ||
            find_switch(region, row->peer.id))
            continue;

        struct member newcomer = {.end = row->peer,
                                  .parent = parent,
                                  .parent_port = i + 1,
                                  .depth = parent->depth + 1,
                                  .exploring = true};
        if (has_room_behind(region, parent)) {
            add_member(region, &newcomer, now);
        } else if (node->settings.ownership && !copy->released) {
            send_routed(region, &newcomer, PROBE_RELEASE);
            copy->released = true;
        }
    }
}

static bool hangs_on_parent(const struct member *member)
{
    const struct member *parent = member->parent;

    if (parent->lost || member->parent_port > parent->n_ports)
        return false;

    const struct probe_row *row = &parent->copies[member->parent_port - 1].row;
    return row->welcomes && epc_discovery_same_end(&row->peer, &member->end);
}

static void free_member(struct member *member)
{
    free(member->copies);
    free(member);
}

/* Drops the switches whose routes are gone, and gives true if there were any. */
static bool prune(struct region *region)
{
    struct member *member;
    bool any = false;

    TAILQ_FOREACH (member, &region->members, in_order) {
        member->lost = member->parent && !hangs_on_parent(member);
        any |= member->lost;
    }
    if (!any)
        return false;
    HMAP_FOR_EACH (struct member, doomed, by_id, &region->switches) {
        if (doomed->lost) {
            hmap_remove(&region->switches, &doomed->by_id);
            TAILQ_REMOVE(&region->members, doomed, in_order);
            free_member(doomed);
        }
    }
    return true;
}

/* Follows a change in the table of 'changed', which may be freed. */
static void reshape(struct region *region, struct member *changed, uint64_t now)
{
    struct member *member;

    if (!prune(region)) {
        grow_from(region, changed, now);
        return;
    }
    TAILQ_FOREACH (member, &region->members, in_order)
        grow_from(region, member, now);
}

static void resize_table(struct member *member, unsigned n_ports)
{
    free(member->copies);
    member->copies = xcalloc(n_ports, sizeof *member->copies);
    member->n_ports = n_ports;
    for (unsigned i = 0; i < n_ports; i++)
        member->copies[i].awaited = true;
}

static void copy_row(struct member *member, unsigned port, const struct probe_row *row)
{
    struct copy *copy = &member->copies[port - 1];
    bool same_generation = copy->row.generation == row->generation;

    copy->awaited = false;
    if (same_generation && row->version < copy->row.version)
        return; /* It was overtaken on another route. */
    if (!same_generation || row->version != copy->row.version) {
        copy->unreported = member->unreported = true;
        copy->released = false;
    }
    copy->row = *row;
    copy->row.welcomes &= row->state == LINK_HEARD && !row->peer.is_host;
}

static void update_visit(struct member *member, uint64_t now)
{
    bool awaited = false;
    bool fresh = false;

    for (unsigned i = 0; i < member->n_ports; i++) {
        awaited |= member->copies[i].awaited;
        fresh |= member->copies[i].row.state == LINK_FRESH;
    }
    if (!awaited && !fresh) {
        member->visiting = member->exploring = false;
    } else if (!awaited) {
        /* The switch will send the rest unasked. Asking again is for when that is lost. */
        member->exploring = true;
        begin_visit(member, now + REVISIT_MS);
    }
}

static void forget_welcomes(struct region *region, uint64_t id)
{
    struct member *member;

    TAILQ_FOREACH (member, &region->members, in_order) {
        for (unsigned i = 0; i < member->n_ports; i++)
            member->copies[i].row.welcomes &= member->copies[i].row.peer.id != id;
    }
}

void region_receive_table(struct region *region, const struct probe *table, uint64_t now)
{
    struct member *member = find_switch(region, table->sender.id);

    if (!member)
        return;
    if (table->boundary) {
        forget_welcomes(region, member->end.id);
    } else {
        if (table->n_ports != member->n_ports)
            resize_table(member, table->n_ports);
        for (unsigned i = 0; i < table->n_rows; i++)
            copy_row(member, table->first_port + i, &table->rows[i]);
        update_visit(member, now);
    }
    reshape(region, member, now);
}

static void read_own_table(struct region *region, uint64_t now)
{
    struct discovery *node = region->node;

    for (unsigned i = 1; i <= node->config.n_ports; i++) {
        struct probe_row row = ports_row(node, i, &node->route.own);

        copy_row(region->root, i, &row);
    }
    node->news = NEWS_NONE;
    reshape(region, region->root, now);
}

/* A switch that stays mute is kept: if a link is at fault, the node beside it will say so. */
static void continue_visit(struct region *region, struct member *member, uint64_t now)
{
    if (member->tries == NODE_TRIES) {
        member->visiting = member->exploring = false;
        return;
    }
    send_routed(region, member,
                (member->exploring ? 0 : PROBE_WATCH) |
                    (has_room_behind(region, member) ? PROBE_CLAIM : 0));
    if (region->node->watching)
        member->due = now + node_retry_ms(region->node);
    else
        member->due = now + (FIRST_RETRY_MS << MIN(member->tries, MAX_DOUBLINGS));
    member->tries++;
}

/* A round ends when each of its switches has replied or needs a second try. */
static uint64_t run_visits(struct region *region, uint64_t now)
{
    uint64_t next = DISCOVERY_NEVER;
    unsigned round = PROBE_MAX_LABELS;
    unsigned in_flight = 0;
    struct member *member;

    TAILQ_FOREACH (member, &region->members, in_order) {
        bool flying = member->visiting && member->tries == 1 && member->due > now;

        in_flight += flying;
        if (member->visiting && !member->copies && (flying || !member->tries))
            round = MIN(round, member->depth);
    }
    TAILQ_FOREACH (member, &region->members, in_order) {
        if (member->visiting && member->due <= now) {
            bool first = !member->tries;

            if (first && (in_flight >= MAX_IN_FLIGHT || (!member->copies && member->depth > round)))
                continue; /* What it waits for has a timer. */
            in_flight += first;
            continue_visit(region, member, now);
        }
        if (member->visiting)
            next = MIN(next, member->due);
    }
    return next;
}

uint64_t region_watch(struct region *region, uint64_t now)
{
    struct discovery *node = region->node;
    struct member *member;

    if (!node->watching)
        return DISCOVERY_NEVER;
    if (!region->watch_due)
        region->watch_due = now + 1 + node_random(node, node->settings.watch_ms);
    if (region->watch_due > now)
        return region->watch_due;

    ports_check(node, true, now);
    TAILQ_FOREACH (member, &region->members, in_order) {
        if (member->parent && (!member->visiting || member->due > now + node_retry_ms(node)))
            begin_visit(member, now);
    }
    region->watch_due = now + node->settings.watch_ms;
    return region->watch_due;
}

static void add_records(struct region *region, struct member *member,
                        struct epc_discovery_message *report, uint64_t now)
{
    for (unsigned i = 0; i < member->n_ports; i++) {
        struct copy *copy = &member->copies[i];

        if (copy->unreported && copy->row.state >= LINK_HEARD) {
            if (report->n_records == EPC_DISCOVERY_MAX_RECORDS) {
                node_report(region->node, report, now);
                report->n_records = 0;
            }
            report->records[report->n_records++] = (struct epc_discovery_record){
                .end = {member->end.id, copy->row.generation, i + 1, member->end.is_host},
                .peer = copy->row.peer,
                .version = copy->row.version,
                .silent = copy->row.state == LINK_SILENT};
        }
        copy->unreported = false;
    }
    member->unreported = false;
}

static void report_changes(struct region *region, uint64_t now)
{
    struct epc_discovery_message report;
    struct member *member;
    bool exploring = false;

    report.type = EPC_DISCOVERY_REPORT;
    report.exploring = true; /* In all but the last part. */
    report.n_records = 0;
    TAILQ_FOREACH (member, &region->members, in_order) {
        exploring |= member->exploring;
        if (member->unreported)
            add_records(region, member, &report, now);
    }
    report.exploring = exploring;
    if (report.n_records || exploring != region->said_exploring)
        node_report(region->node, &report, now);
    region->said_exploring = exploring;
}

bool region_said_exploring(const struct region *region)
{
    return region->said_exploring;
}

void region_report_all(struct region *region)
{
    struct member *member;

    TAILQ_FOREACH (member, &region->members, in_order) {
        member->unreported = true;
        for (unsigned i = 0; i < member->n_ports; i++)
            member->copies[i].unreported = true;
    }
    region->said_exploring = false;
}

uint64_t region_run(struct region *region, uint64_t now)
{
    if (region->node->news)
        read_own_table(region, now);
    region->node->may_claim = has_room_behind(region, region->root);

    uint64_t next = run_visits(region, now);
    report_changes(region, now);
    return next;
}

struct region *region_create(struct discovery *node)
{
    struct region *region = xcalloc(1, sizeof *region);

    region->node = node;
    region->root = xcalloc(1, sizeof *region->root);
    region->root->end = node_end(node, 0);
    resize_table(region->root, node->config.n_ports);
    TAILQ_INIT(&region->members);
    TAILQ_INSERT_TAIL(&region->members, region->root, in_order);
    return region;
}

void region_destroy(struct region *region)
{
    if (!region)
        return;
    HMAP_FOR_EACH (struct member, member, by_id, &region->switches)
        free_member(member);
    hmap_destroy(&region->switches);
    free_member(region->root);
    free(region);
}
