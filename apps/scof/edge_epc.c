/* An edge of EPC switches, which put the vector address in front of the frame: see prefix.yaml. It
 * ends with the port of the receiver, so only the first switch needs an entry. */
#include <errno.h>
#include <net/ethernet.h>
#include <stdio.h>
#include <string.h>

#include "apps/scof/scof.h"

#define ROUTES "vector_routes"

EPC_EMBED(scof_prefix_yaml, "apps/scof/prefix.yaml");

/* An entry's identity, with room for what it points to. */
struct key {
    uint8_t addresses[2][ETH_ALEN];
    struct epc_value match[3];
    struct epc_entry entry;
};

static void make_key(const struct scof_route *route, struct key *key)
{
    for (size_t i = 0; i < ETH_ALEN; i++) {
        key->addresses[0][i] = route->source >> (40 - 8 * i);
        key->addresses[1][i] = route->destination >> (40 - 8 * i);
    }
    key->match[0] = (struct epc_value){"port", NULL, &route->hops->in_index, 1};
    key->match[1] = (struct epc_value){"source", NULL, key->addresses[0], ETH_ALEN};
    key->match[2] = (struct epc_value){"destination", NULL, key->addresses[1], ETH_ALEN};
    key->entry =
        (struct epc_entry){.table = ROUTES, .match = key->match, .n_match = ARRAY_SIZE(key->match)};
}

static int check(const struct scof_hop *hops, size_t n_hops, struct epc_error *error)
{
    for (size_t i = 0; i < n_hops; i++) {
        if (hops[i].is_openflow)
            return epc_fail(error, -EHOSTUNREACH, "it crosses an OpenFlow switch; see scof.edge");
    }
    return 0;
}

static void install(struct scof *scof, struct scof_route *route)
{
    uint8_t prefixes[EPC_MAX_PATHS][VECTOR_MAX_PREFIX], sizes[EPC_MAX_PATHS];
    struct epc_value parameters[EPC_MAX_PATHS][4];
    struct epc_action actions[EPC_MAX_PATHS];
    bool is_local = route->n_hops == 1;
    struct key key;

    for (unsigned lane = 0; lane < route->n_lanes; lane++) {
        const struct scof_hop *hops = scof_lane(route, lane);

        sizes[lane] =
            vector_prefix(hops + 1, route->n_hops - 1, prefixes[lane]) - VECTOR_PREFIX_HEAD;
        parameters[lane][0] = (struct epc_value){"index", NULL, &hops->out_index, 1};
        parameters[lane][1] = (struct epc_value){"size", NULL, &sizes[lane], 1};
        parameters[lane][2] = (struct epc_value){"head", NULL, prefixes[lane], VECTOR_PREFIX_HEAD};
        parameters[lane][3] =
            (struct epc_value){"ports", NULL, prefixes[lane] + VECTOR_PREFIX_HEAD, sizes[lane]};
        actions[lane] = (struct epc_action){.name = is_local ? "deliver" : "wrap",
                                            .parameters = parameters[lane],
                                            .n_parameters = is_local ? 1 : ARRAY_SIZE(*parameters)};
    }
    make_key(route, &key);
    key.entry.actions = actions;
    key.entry.n_actions = route->n_lanes;
    key.entry.idle_timeout_ms = 1000 * scof->idle_seconds;

    const struct epc_node *node = epc_node_by_id(scof->app, false, route->hops->dpid);
    route->ready = epc_entry_set(scof->app, node, &key.entry, NULL) ? 0 : UINT16_MAX;
}

static void forward(struct scof *scof, struct scof_route *route, const struct scof_frame *frame)
{
    install(scof, route);
    if (route->ready)
        epc_packet_inject(scof->app, frame->port->node, frame->port->index, frame->data,
                          frame->size);
    else
        scof_count_drop(scof, SCOF_DROP_NO_ROOM);
}

static void remove_route(struct scof *scof, const struct scof_route *route,
                         const struct scof_route *successor)
{
    const struct epc_node *node = epc_node_by_id(scof->app, false, route->hops->dpid);
    bool is_superseded = successor && successor->ready &&
                         successor->hops->dpid == route->hops->dpid &&
                         successor->hops->in_index == route->hops->in_index;
    struct key key;

    make_key(route, &key);
    if (node && !is_superseded)
        epc_entry_delete(scof->app, node, &key.entry, NULL);
}

static void format(const struct scof_route *route, unsigned lane, char text[SCOF_VECTOR_TEXT_SIZE])
{
    uint8_t prefix[VECTOR_MAX_PREFIX];
    size_t size = vector_prefix(scof_lane(route, lane) + 1, route->n_hops - 1, prefix);

    for (size_t i = 0; i < size; i++)
        sprintf(&text[2 * i], "%02x", prefix[i]);
}

static void update_switch(struct scof *scof, const struct epc_node *node, bool has_joined)
{
    const uint8_t width = vector_width(node->n_ports);
    struct epc_value match[] = {{.name = "role", .text = "3"}, {.name = "flag", .text = "0xa"}};
    struct epc_action follow = {.name = "follow",
                                .parameters = &(struct epc_value){"width", NULL, &width, 1},
                                .n_parameters = 1};
    struct epc_entry entry = {.table = "vector_switch",
                              .match = match,
                              .n_match = ARRAY_SIZE(match),
                              .actions = &follow,
                              .n_actions = 1};
    struct epc_error error;

    if (has_joined && node->kind == EPC_NODE_AGENT &&
        epc_entry_set(scof->app, node, &entry, &error))
        epc_log(scof->app, EPC_LOG_ERROR, "%s", error.message);
}

static void on_packet(const struct epc_event *event, void *context)
{
    struct scof *scof = context;
    struct scof_frame frame = {.port = event->port,
                               .data = event->data,
                               .size = event->size,
                               .is_caught = !strcmp(event->table, "vector_exceptions")};

    if ((frame.is_caught || !strcmp(event->table, ROUTES)) &&
        !epc_frame_is_echo(scof->app, frame.port, frame.data, frame.size))
        scof_receive(scof, &frame);
}

static uint64_t read_mac(const struct epc_value *value)
{
    uint64_t mac = 0;

    for (size_t i = 0; i < value->size; i++)
        mac = mac << 8 | ((const uint8_t *)value->bytes)[i];
    return mac;
}

static void on_expiry(const struct epc_event *event, void *scof)
{
    if (!strcmp(event->table, ROUTES))
        scof_route_remove(
            scof, scof_route_by_hosts(scof, read_mac(&event->key[1]), read_mac(&event->key[2])));
}

static int start(struct scof *scof, struct epc_error *error)
{
    epc_subscribe(scof->app, EPC_EVENT_PACKET_IN, on_packet, scof);
    epc_subscribe(scof->app, EPC_EVENT_ENTRY_EXPIRED, on_expiry, scof);
    return epc_pipeline_add(scof->app, "scof/prefix.yaml", scof_prefix_yaml, error);
}

const struct scof_edge scof_epc_edge = {
    .name = "epc",
    .start = start,
    .update_switch = update_switch,
    .check = check,
    .install = install,
    .forward = forward,
    .remove = remove_route,
    .format = format,
};
