/* Which switches are edges, and which of their ports are open to plain hosts. */
#include "apps/routing/edge.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <epc/discovery.h>

EPC_EMBED(edge_yaml, "apps/routing/edge.yaml");

/* For an agent at the other end of a port that has come up to answer the challenge. Were the port
 * opened at once, a broadcast could cross to another edge and look there like a host's own. */
#define WAIT_MS 100

#define KEEP_MS 2000 /* A frame may come before the agent knows that its port is up. */

#define LESSONS_PER_SECOND 1024 /* New hosts and addresses, on one port. */
#define MAX_CHOICES 64          /* As in "edge_broadcasts". */

/* Writes names that commas separate as a YAML list. Gives false if one is empty. */
static bool print_names(FILE *out, const char *names)
{
    fputc('[', out);
    for (;; names++) {
        size_t length = strcspn(names += strspn(names, " "), ",");
        const char *next = names + length;

        while (length && names[length - 1] == ' ')
            length--;
        if (!length)
            return false;
        fputc('\'', out);
        for (size_t i = 0; i < length; i++)
            fprintf(out, names[i] == '\'' ? "%c'" : "%c", names[i]);
        fputs(*next ? "', " : "']", out);
        names = next;
        if (!*names)
            return true;
    }
}

static char *make_yaml(const char *names)
{
    char *yaml = NULL;
    size_t size;
    FILE *out = open_memstream(&yaml, &size);

    if (!out)
        abort();
    fprintf(out, "%sfor: ", edge_yaml);

    bool is_valid = print_names(out, strcmp(names, "all") ? names : "switches");
    if (fclose(out))
        abort();
    if (is_valid)
        return yaml;
    free(yaml);
    return NULL;
}

int edge_add_file(struct routing *routing, struct epc_error *error)
{
    const char *names = epc_setting(routing->app, "edge", "none");

    routing->has_edges = strcmp(names, "none") != 0;
    if (!routing->has_edges)
        return 0;

    char *yaml = make_yaml(names);
    if (!yaml)
        return epc_fail(error, -EINVAL,
                        "routing.edge is '%s'; give all, none, or switches as in s1,s2", names);

    int status = epc_pipeline_add(routing->app, "routing/edge.yaml", yaml, error);
    free(yaml);
    return status;
}

static void discard_kept(struct edge_port *port)
{
    while (port->n_kept)
        free(port->kept[--port->n_kept].data);
}

void edge_destroy(struct edge *edge)
{
    for (unsigned index = 1; edge && index <= edge->n_ports; index++)
        discard_kept(&edge->ports[index]);
    free(edge);
}

static void revise_port(struct edge *edge, const struct epc_port *port)
{
    struct edge_port *own = &edge->ports[port->index];

    if (!port->up || port->role != EPC_PORT_UNTRUSTED) {
        edge->ports_have_changed |= own->state == EDGE_PORT_OPEN;
        own->state = EDGE_PORT_CLOSED;
        discard_kept(own);
    } else if (own->state != EDGE_PORT_OPEN) {
        own->state = EDGE_PORT_WAITING;
        own->opens_ms = epc_now_ms() + WAIT_MS;
    }
}

static void on_port(const struct epc_event *event, void *routing)
{
    struct edge *edge = routing_sender(routing, event->node)->edge;

    if (edge)
        revise_port(edge, event->port);
}

static void revise_ports(struct edge *edge, const struct epc_node *node)
{
    for (unsigned index = 1; index <= node->n_ports; index++)
        revise_port(edge, epc_port_by_index(node, index));
}

static void on_program_loaded(const struct epc_counters *counters, void *routing)
{
    struct edge *edge = counters->status ? NULL : routing_sender(routing, counters->node)->edge;

    if (!edge)
        return;
    edge->is_challenging = true;
    revise_ports(edge, counters->node);
    routing_catch_up_soon(routing);
}

/* An agent answers a reading only after it has loaded its program, and only an edge has the table.
 */
static void on_join(const struct epc_event *event, void *routing)
{
    const struct epc_node *node = event->node;
    struct epc_app *app = ((struct routing *)routing)->app;
    struct sender *sender = routing_sender(routing, node);

    if (epc_counters_read(app, node, "edge_limits", on_program_loaded, routing))
        return;
    if (!sender->edge) {
        size_t size = sizeof *sender->edge + (node->n_ports + 1) * sizeof(struct edge_port);

        sender->edge = memset(routing_resize(NULL, 1, size), 0, size);
        sender->edge->n_ports = node->n_ports;
        epc_log(app, EPC_LOG_INFO, "%s takes plain hosts", node->name);
    }
    sender->edge->is_challenging = false;
    sender->edge->ports_have_changed = true;
    revise_ports(sender->edge, node);
}

static size_t list_open_ports(const struct edge *edge, uint8_t indexes[EPC_MAX_PORTS])
{
    size_t count = 0;

    for (unsigned index = 1; index <= edge->n_ports; index++) {
        if (edge->ports[index].state == EDGE_PORT_OPEN)
            indexes[count++] = index;
    }
    return count;
}

/* How many of the open ports the switch serves by itself. The controller serves the rest. */
static size_t count_direct(size_t n_open)
{
    return n_open < MAX_CHOICES ? n_open : MAX_CHOICES - 2;
}

static void install_broadcasts(struct epc_app *app, const struct epc_node *node,
                               const uint8_t *open, size_t n_open)
{
    struct epc_action actions[MAX_CHOICES] = {{.name = "onward"}};
    struct epc_value ports[MAX_CHOICES];
    struct epc_entry entry = {
        .table = "edge_broadcasts",
        .match = &(struct epc_value){.name = "pofsr.flag", .text = "4"},
        .n_match = 1,
        .actions = actions,
        .n_actions = 1,
        .group = EPC_GROUP_ALL,
    };
    struct epc_error error;

    for (size_t i = 0; i < count_direct(n_open); i++) {
        ports[i] = (struct epc_value){"port", NULL, &open[i], 1};
        actions[entry.n_actions++] =
            (struct epc_action){.name = "deliver", .parameters = &ports[i], .n_parameters = 1};
    }
    if (count_direct(n_open) < n_open)
        actions[entry.n_actions++].name = "deliver_the_rest";
    if (!n_open)
        epc_entry_delete(app, node, &entry, NULL);
    else if (epc_entry_set(app, node, &entry, &error))
        epc_log(app, EPC_LOG_ERROR, "cannot open the ports of %s: %s", node->name, error.message);
}

static void deliver_the_rest(const struct epc_event *event, void *context)
{
    struct routing *routing = context;
    const struct edge *edge = routing_sender(routing, event->node)->edge;
    uint8_t open[EPC_MAX_PORTS];
    uint8_t frame[EPC_MAX_FRAME];

    if (!edge || strcmp(event->table, "edge_broadcasts") != 0)
        return;

    size_t size = labels_strip(event->data, event->size, frame);
    size_t n_open = list_open_ports(edge, open);
    for (size_t i = count_direct(n_open); size && i < n_open; i++) {
        if (open[i] != event->port->index)
            epc_packet_out(routing->app, epc_port_by_index(event->node, open[i]), frame, size);
    }
}

static void announce_ports(struct epc_app *app, const struct epc_node *node, struct edge *edge)
{
    uint8_t open[EPC_MAX_PORTS];
    size_t n_open = list_open_ports(edge, open);

    install_broadcasts(app, node, open, n_open);
    if (n_open)
        epc_discovery_stand_in(app, node);
    for (size_t i = 0; i < n_open; i++) {
        struct edge_port *port = &edge->ports[open[i]];

        for (size_t j = 0; j < port->n_kept; j++) {
            if (epc_now_ms() - port->kept[j].since_ms < KEEP_MS)
                epc_packet_inject(app, node, open[i], port->kept[j].data, port->kept[j].size);
        }
        discard_kept(port);
    }
    edge->ports_have_changed = false;
}

/* Gives the time at which the next port opens, or UINT64_MAX. */
static uint64_t open_due_ports(struct edge *edge, uint64_t now)
{
    uint64_t next = UINT64_MAX;

    for (struct edge_port *port = &edge->ports[1]; port <= &edge->ports[edge->n_ports]; port++) {
        if (port->state != EDGE_PORT_WAITING)
            continue;
        if (port->opens_ms <= now) {
            port->state = EDGE_PORT_OPEN;
            edge->ports_have_changed = true;
        } else if (port->opens_ms < next) {
            next = port->opens_ms;
        }
    }
    return next;
}

bool edge_catch_up(struct routing *routing)
{
    uint64_t now = epc_now_ms();
    uint64_t next = UINT64_MAX;

    EPC_FOR_EACH_NODE (node, routing->app) {
        struct edge *edge = routing_sender(routing, node)->edge;

        if (!edge || !edge->is_challenging || !node->connected)
            continue;

        uint64_t due = open_due_ports(edge, now);
        next = due < next ? due : next;
        if (edge->ports_have_changed)
            announce_ports(routing->app, node, edge);
    }
    if (next != UINT64_MAX)
        epc_timer_start(routing->catch_up, next - now);
    return next != UINT64_MAX;
}

bool edge_takes_lesson(struct routing *routing, const struct epc_event *ask)
{
    struct edge *edge = routing_sender(routing, ask->node)->edge;
    struct edge_port *port = edge ? &edge->ports[ask->port->index] : NULL;
    uint64_t second = epc_now_ms() / 1000;

    if (port && port->state != EDGE_PORT_OPEN && !ask->port->generation &&
        port->n_kept < EDGE_KEPT_FRAMES)
        port->kept[port->n_kept++] =
            (struct kept_frame){memcpy(routing_resize(NULL, ask->size, 1), ask->data, ask->size),
                                ask->size, epc_now_ms()};
    if (!port || port->state != EDGE_PORT_OPEN)
        return false;
    if (port->second != second)
        port->n_lessons = 0;
    port->second = second;
    return ++port->n_lessons <= LESSONS_PER_SECOND;
}

uint32_t edge_mtu(const struct edge *edge, const struct epc_node *node)
{
    uint32_t mtu = 0;

    for (unsigned index = 1; index <= edge->n_ports; index++) {
        const struct epc_port *port = epc_port_by_index(node, index);

        if (edge->ports[index].state == EDGE_PORT_OPEN && port->mtu > mtu)
            mtu = port->mtu;
    }
    return mtu;
}

void edge_start(struct routing *routing)
{
    epc_subscribe(routing->app, EPC_EVENT_SWITCH_JOIN, on_join, routing);
    epc_subscribe(routing->app, EPC_EVENT_PORT, on_port, routing);
    epc_subscribe(routing->app, EPC_EVENT_PACKET_IN, deliver_the_rest, routing);
    residents_start(routing);
    census_start(routing);
}
