/* A link counts once a probe has gone over it and another has come back. Each carries a random
 * number that is good once, and only until the next period, so a replay changes nothing. */
#include <openssl/crypto.h>

#include "controller/openflow/switch.h"
#include "lib/log.h"

#define ETHERTYPE_LLDP 0x88cc
#define LLDP_NEAREST_BRIDGE UINT64_C(0x0180c200000e)
#define PROBE_SOURCE UINT64_C(0x024550430000) /* Locally administered: "EPC". */
#define PROBE_ROOM 128
#define MAX_UNANSWERED 3
#define SETTLING_PERIODS 10 /* In which a probe would have crossed, if the port had a cable. */

enum lldp_type {
    LLDP_END,
    LLDP_CHASSIS,
    LLDP_PORT,
    LLDP_TTL,
    LLDP_ORGANISATION = 127,
};

#define LLDP_CHASSIS_IS_MAC 4
#define LLDP_PORT_IS_MAC 3
#define TOKEN_SIZE (8 + 1 + OF_NONCE_SIZE) /* The dpid and index of the port that keeps track. */
#define TOKEN_OFFSET (14 + 9 + 9 + 4 + 6)

static void put_tlv(struct wire_writer *frame, enum lldp_type type, uint64_t value, size_t size,
                    size_t more)
{
    wire_put(frame, type << 9 | (size + more), 2);
    wire_put(frame, value, size);
}

static struct of_probe *probe_of(const struct epc_port *port)
{
    return &node_of(port->node)->openflow->ports[port->index].probe;
}

/* Sends the next leg of the probe of 'origin' out of 'port'. */
static void send_leg(const struct epc_port *origin, const struct epc_port *port)
{
    struct openflow *server = node_of(origin->node)->openflow->server;
    struct epc_of_action output = {.type = EPC_OF_OUTPUT, .argument = port->number};
    struct of_probe *probe = probe_of(origin);
    OF_WRITER(frame, PROBE_ROOM);

    random_bytes(probe->nonce, sizeof probe->nonce);
    wire_put(&frame, LLDP_NEAREST_BRIDGE, 6);
    wire_put(&frame, PROBE_SOURCE, 6);
    wire_put(&frame, ETHERTYPE_LLDP, 2);
    put_tlv(&frame, LLDP_CHASSIS, (uint64_t)LLDP_CHASSIS_IS_MAC << 48 | PROBE_SOURCE, 7, 0);
    put_tlv(&frame, LLDP_PORT, (uint64_t)LLDP_PORT_IS_MAC << 48 | PROBE_SOURCE, 7, 0);
    put_tlv(&frame, LLDP_TTL, 1, 2, 0);
    put_tlv(&frame, LLDP_ORGANISATION, PROBE_SOURCE >> 16, 4, TOKEN_SIZE);
    wire_put(&frame, origin->node->id, 8);
    wire_put(&frame, origin->index, 1);
    wire_put_bytes(&frame, probe->nonce, sizeof probe->nonce);
    put_tlv(&frame, LLDP_END, 0, 0, 0);

    if (!server->first_probe_ms)
        server->first_probe_ms = server->last_link_ms = time_now_ms();

    uint64_t before = server->counts.sent[OFPT_PACKET_OUT];
    if (port->node->kind == EPC_NODE_OPENFLOW)
        epc_of_packet_out(&server->app, port->node, 0, &output, 1, frame.data, frame.position,
                          NULL);
    else
        epc_packet_out(&server->app, port, frame.data, frame.position);
    server->n_probes_sent += server->counts.sent[OFPT_PACKET_OUT] - before;
}

void of_links_probe(const struct epc_port *port)
{
    if (!node_of(port->node)->openflow->server->discovers)
        return;
    probe_of(port)->leg = OF_PROBE_OUT;
    send_leg(port, port);
}

void of_links_probe_unlinked(struct openflow *server)
{
    const struct of_switch *sw;

    TAILQ_FOREACH (sw, &server->switches, in_server) {
        for (unsigned index = 1; index <= sw->node->public.n_ports; index++) {
            const struct epc_port *port = &sw->node->ports[index].public;

            if (port->up && !port->peer && !sw->ports[index].is_new &&
                probe_of(port)->leg != OF_PROBE_BACK)
                of_links_probe(port);
        }
    }
}

/* Silence says nothing of a link while its far end is away, or behind with its work. */
static bool can_answer(const struct epc_node *far)
{
    const struct of_switch *sw = node_of(far)->openflow;

    return far->connected &&
           !(sw && sw->round_xid && time_now_ms() - sw->round_sent_ms > sw->server->probe_ms / 2);
}

void of_links_watch(struct of_switch *sw)
{
    if (!sw->server->discovers || sw->round_xid)
        return;
    for (unsigned index = 1; index <= sw->node->public.n_ports; index++) {
        const struct epc_port *port = &sw->node->ports[index].public;
        const struct epc_node *far = port->peer ? port->peer->node : NULL;
        struct of_probe *probe = probe_of(port);

        if (!far || far->is_host || !can_answer(far) || of_connection_is_busy(sw->connection)) {
            probe->n_unanswered = 0;
        } else if (probe->n_unanswered++ == MAX_UNANSWERED) {
            log_info("%s:%u hears nothing from %s", sw->node->name, port->number, far->name);
            epc_link_remove(&sw->server->app, port);
        }
        if (port->up && !sw->ports[index].is_new && !sw->ports[index].undecided_until_ms)
            of_links_probe(port);
    }
    sw->round_xid = of_connection_send(sw->connection, OFPT_ECHO_REQUEST, (struct of_bytes){0});
    sw->round_sent_ms = time_now_ms();
}

/* The role stays until the port goes down: a link that has failed is still no place for hosts. */
static void mark_linked(const struct epc_port *port)
{
    if (port->node->kind != EPC_NODE_OPENFLOW)
        return;
    port_of(port)->public.role = EPC_PORT_TO_SWITCH;
    probe_of(port)->n_unanswered = 0;
}

/* The port whose probe this is, if it is the one that is under way. */
static const struct epc_port *find_origin(struct openflow *server, struct of_bytes frame)
{
    struct wire_reader reader = {.data = frame.data, .size = frame.size};

    wire_take(&reader, TOKEN_OFFSET);

    const struct epc_node *node = epc_node_by_id(&server->app, false, wire_get(&reader, 8));
    unsigned index = wire_get(&reader, 1);
    const uint8_t *nonce = wire_take(&reader, OF_NONCE_SIZE);
    const struct epc_port *port =
        node && node_of(node)->openflow ? epc_port_by_index(node, index) : NULL;
    if (!port || reader.overrun || probe_of(port)->leg == OF_PROBE_NONE ||
        CRYPTO_memcmp(nonce, probe_of(port)->nonce, OF_NONCE_SIZE))
        return NULL;
    return port;
}

static bool is_other_interface(const struct openflow *server, const struct epc_port *port,
                               uint64_t mac)
{
    const struct of_switch *sw;

    TAILQ_FOREACH (sw, &server->switches, in_server) {
        for (unsigned index = 1; index <= sw->node->public.n_ports; index++) {
            if (sw->ports[index].mac == mac && &sw->node->ports[index].public != port)
                return true;
        }
    }
    return false;
}

/* A cable whose first probe was lost or late seems to have hosts at both ends: the switches' own
 * interfaces, which speak IPv6, and hosts whose flooded frames came back over it. */
static bool has_true_hosts(const struct openflow *server, const struct epc_port *port)
{
    const struct node *host;

    TAILQ_FOREACH (host, &port_of(port)->hosts, in_port) {
        bool has_settled = !host->moved_ms ||
                           time_now_ms() - host->moved_ms >= SETTLING_PERIODS * server->probe_ms;

        if (has_settled && !is_other_interface(server, port, host->public.id))
            return true;
    }
    return false;
}

static void forget_interfaces(struct openflow *server, const struct epc_port *port)
{
    for (struct node *host = TAILQ_FIRST(&port_of(port)->hosts), *next; host; host = next) {
        next = TAILQ_NEXT(host, in_port);
        if (is_other_interface(server, port, host->public.id))
            epc_host_remove(&server->app, &host->public);
    }
}

static bool take_probe(struct openflow *server, const struct epc_port *port, struct of_bytes frame)
{
    const struct epc_port *origin = find_origin(server, frame);
    struct of_probe *probe = origin ? probe_of(origin) : NULL;

    if (!probe || (probe->leg == OF_PROBE_BACK) != (port == origin))
        return false;
    if (probe->leg == OF_PROBE_OUT) {
        /* Two hosts could pass it to each other. */
        if (port->node->is_host || (has_true_hosts(server, port) && has_true_hosts(server, origin)))
            return false;
        probe->leg = OF_PROBE_BACK;
        probe->far_dpid = port->node->id;
        probe->far_number = port->number;
        send_leg(origin, port);
        return true;
    }

    const struct epc_node *node = epc_node_by_id(&server->app, false, probe->far_dpid);
    const struct epc_port *far = node ? epc_port_by_number(node, probe->far_number) : NULL;
    probe->leg = OF_PROBE_NONE;
    if (far && origin->peer != far) {
        server->last_link_ms = time_now_ms();
        forget_interfaces(server, origin);
        forget_interfaces(server, far);
    }
    if (far && !epc_link_add(&server->app, origin, far, NULL)) {
        mark_linked(origin);
        mark_linked(far);
    }
    return true;
}

bool of_links_hear(struct openflow *server, const struct epc_port *port, struct of_bytes frame)
{
    bool is_good = take_probe(server, port, frame);

    server->n_bad_probes += !is_good;
    return is_good;
}

bool of_links_is_probe(struct of_bytes frame)
{
    struct wire_reader reader = {.data = frame.data, .size = frame.size};

    return wire_take(&reader, 12) && wire_get(&reader, 2) == ETHERTYPE_LLDP;
}

void of_links_catch_probes(struct of_switch *sw)
{
    static const struct epc_of_field lldp = {.id = EPC_OF_ETH_TYPE, .value = ETHERTYPE_LLDP};
    static const struct epc_of_action to_controller = {.type = EPC_OF_OUTPUT,
                                                       .argument = EPC_OF_PORT_CONTROLLER};
    static const struct epc_of_flow flow = {.priority = EPC_OF_LLDP_PRIORITY,
                                            .match = &lldp,
                                            .n_match = 1,
                                            .actions = &to_controller,
                                            .n_actions = 1};

    if (sw->server->discovers)
        epc_of_flow_set(&sw->server->app, &sw->node->public, &flow, NULL);
}
