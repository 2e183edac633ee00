/* Reactive forwarding over OpenFlow switches, along shortest paths. A new flow across n switches
 * costs a packet-in, n flow-mods and a packet-out.
 *
 *     epc-controller --topo fattree --switches ovs --app hop_by_hop
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include <epc/epc.h>

#define DEFAULT_IDLE_SECONDS 60

struct hop_by_hop {
    struct epc_app *app;
    uint64_t idle_seconds;
    uint64_t n_changes; /* That have made paths wrong. */
};

/* A flow's first switch, which gets its entry last so that no frame overtakes the others'. */
struct start {
    struct hop_by_hop *self;
    struct epc_sighting frame;
    uint64_t dpid;
    uint32_t in_port;
    uint32_t out_port;
    uint64_t n_changes;
    size_t n_barriers;
    size_t size;
    uint8_t data[];
};

static struct epc_of_action output(uint32_t in_port, uint32_t out_port)
{
    return (struct epc_of_action){.type = EPC_OF_OUTPUT,
                                  .argument = out_port == in_port ? EPC_OF_PORT_IN : out_port};
}

static void add_hop(struct hop_by_hop *self, const struct epc_node *node, uint32_t in_port,
                    uint32_t out_port, const struct epc_sighting *frame)
{
    /* Below 0x600 it is a length, which OpenFlow matches as this type. */
    uint16_t type = frame->ethertype < 0x600 ? 0x5ff : frame->ethertype;
    struct epc_of_field match[] = {{.id = EPC_OF_IN_PORT, .value = in_port},
                                   {.id = EPC_OF_ETH_DST, .value = frame->destination},
                                   {.id = EPC_OF_ETH_SRC, .value = frame->source},
                                   {.id = EPC_OF_ETH_TYPE, .value = type}};
    struct epc_of_action action = output(in_port, out_port);
    struct epc_of_flow flow = {.priority = 1,
                               .match = match,
                               .n_match = sizeof match / sizeof *match,
                               .actions = &action,
                               .n_actions = 1,
                               .idle_seconds = self->idle_seconds};

    /* If the table is full, the frames go on coming here. */
    epc_of_flow_set(self->app, node, &flow, NULL);
}

static void send_frame(struct epc_app *app, const struct epc_node *node, uint32_t in_port,
                       uint32_t out_port, const void *data, size_t size)
{
    struct epc_of_action action = output(in_port, out_port);

    epc_of_packet_out(app, node, in_port, &action, 1, data, size, NULL);
}

static void on_barrier(const struct epc_node *answering, int status, void *context)
{
    struct start *start = context;
    struct hop_by_hop *self = start->self;

    (void)answering, (void)status; /* A switch that lacks its entry asks for it. */
    if (--start->n_barriers)
        return;

    const struct epc_node *node = epc_node_by_id(self->app, false, start->dpid);
    if (node && start->n_changes == self->n_changes)
        add_hop(self, node, start->in_port, start->out_port, &start->frame);
    if (node)
        send_frame(self->app, node, start->in_port, start->out_port, start->data, start->size);
    free(start);
}

static void set_up_path(struct hop_by_hop *self, const struct epc_of_packet *packet,
                        const struct epc_sighting *frame, const struct epc_path *path)
{
    const struct epc_port *out = epc_port_by_index(packet->port->node, path->uplink);

    if (!path->n_hops) {
        add_hop(self, out->node, packet->port->number, out->number, frame);
        send_frame(self->app, out->node, packet->port->number, out->number, packet->data,
                   packet->size);
        return;
    }

    struct start *start = malloc(sizeof *start + packet->size);
    if (!start)
        return;
    *start = (struct start){.self = self,
                            .frame = *frame,
                            .dpid = out->node->id,
                            .in_port = packet->port->number,
                            .out_port = out->number,
                            .n_changes = self->n_changes,
                            .n_barriers = 1,
                            .size = packet->size};
    memcpy(start->data, packet->data, packet->size);
    for (size_t hop = 0; hop < path->n_hops; hop++) {
        const struct epc_port *in = out->peer;

        out = epc_port_by_index(in->node, path->labels[hop]);
        add_hop(self, in->node, in->number, out->number, frame);
        start->n_barriers += !epc_of_barrier(self->app, in->node, on_barrier, start);
    }
    on_barrier(NULL, 0, start);
}

static uint32_t mix(uint64_t source, uint64_t destination)
{
    uint64_t mixer = UINT64_C(0x9e3779b97f4a7c15);

    return (source * mixer + destination) * mixer >> 32;
}

/* Each pair of hosts keeps to one of the shortest paths. */
static int choose_path(struct epc_app *app, const struct epc_node *from, const struct epc_node *to,
                       uint64_t source, struct epc_path *path)
{
    struct epc_path paths[EPC_MAX_PATHS];
    int count = epc_shortest_paths(app, from, to, paths, EPC_MAX_PATHS, NULL);

    if (count > 0)
        *path = paths[mix(source, to->id) % count];
    return count;
}

static void on_packet(const struct epc_of_packet *packet, void *context)
{
    struct hop_by_hop *self = context;
    const struct epc_node *host;
    struct epc_sighting frame;
    struct epc_path path;

    if (epc_sighting_read(packet->data, packet->size, &frame) ||
        (packet->port->role == EPC_PORT_TO_HOST &&
         epc_host_learn(self->app, packet->port, &frame, &host)))
        return;
    host = epc_frame_receiver(self->app, &frame);
    if (!host) {
        epc_frame_flood(self->app, packet->port, packet->data, packet->size);
        return;
    }

    const struct epc_port *location = epc_host_location(host);
    int count = choose_path(self->app, packet->port->node, host, frame.source, &path);
    if (location == packet->port || count == -EHOSTUNREACH)
        return;
    /* Address resolution gets no flows, so that the controller goes on hearing from the hosts. */
    if (frame.resolves || count <= 0)
        epc_frame_send(self->app, location, packet->data, packet->size);
    else
        set_up_path(self, packet, &frame, &path);
}

static void on_switch(const struct epc_event *event, void *context)
{
    static const struct epc_of_action ask = {.type = EPC_OF_OUTPUT,
                                             .argument = EPC_OF_PORT_CONTROLLER};
    struct hop_by_hop *self = context;

    if (event->node->kind == EPC_NODE_OPENFLOW)
        epc_of_flow_set(self->app, event->node,
                        &(struct epc_of_flow){.actions = &ask, .n_actions = 1}, NULL);
}

static void forget(struct hop_by_hop *self, const struct epc_node *node, enum epc_of_field_id id,
                   uint64_t value)
{
    epc_of_flows_delete(self->app, node, &(struct epc_of_field){.id = id, .value = value}, 1, NULL);
}

/* Removes the flows of a host that is no longer where it was, or all of them if a link between
 * switches has failed. Those that are still in use come back with their next frame. */
static void on_change(const struct epc_event *event, void *context)
{
    struct hop_by_hop *self = context;
    const struct epc_node *host = event->node;

    self->n_changes++;
    EPC_FOR_EACH_NODE (node, self->app) {
        if (node->kind != EPC_NODE_OPENFLOW)
            continue;
        if (host->is_host) {
            forget(self, node, EPC_OF_ETH_DST, host->id);
            forget(self, node, EPC_OF_ETH_SRC, host->id);
        }
        for (unsigned index = 1; !host->is_host && index <= node->n_ports; index++)
            forget(self, node, EPC_OF_IN_PORT, epc_port_by_index(node, index)->number);
    }
}

static int start(struct epc_app *app, struct epc_error *error)
{
    uint64_t idle_seconds = DEFAULT_IDLE_SECONDS;
    int status = epc_setting_number(app, "idle_seconds", 1, UINT16_MAX, &idle_seconds, error);

    if (status)
        return status;

    struct hop_by_hop *self = malloc(sizeof *self);
    if (!self)
        return epc_fail(error, -ENOMEM, "out of memory");
    *self = (struct hop_by_hop){.app = app, .idle_seconds = idle_seconds};
    epc_app_set_state(app, self);
    epc_of_attach(app, &(struct epc_of_handlers){.packet_in = on_packet}, self);
    epc_subscribe(app, EPC_EVENT_SWITCH_JOIN, on_switch, self);
    epc_subscribe(app, EPC_EVENT_LINK_DOWN, on_change, self);
    epc_subscribe(app, EPC_EVENT_HOST_MOVE, on_change, self);
    epc_subscribe(app, EPC_EVENT_HOST_LEAVE, on_change, self);
    return 0;
}

static void stop(struct epc_app *app)
{
    free(epc_app_state(app));
}

EPC_PLUGIN(.name = "hop_by_hop", .start = start, .stop = stop);
