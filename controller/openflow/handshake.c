/* A connection from its hello until its switch has a node. The switch is asked one thing at a time:
 * its features, description, groups, flows and ports. */
#include <inttypes.h>
#include <stdio.h>

#include "controller/openflow/switch.h"
#include "lib/endpoint.h"
#include "lib/log.h"
#include "lib/loop.h"

#define MAX_HANDSHAKES 1024 /* One more takes the place of the oldest. */
#define HANDSHAKE_MS 30000

/* The ports come last, so that no change to them is missed. */
static const enum ofp_multipart_type questions[] = {OFPMP_DESC, OFPMP_GROUP_DESC, OFPMP_FLOW,
                                                    OFPMP_PORT_DESC};

struct of_handshake {
    struct openflow *server;
    TAILQ_ENTRY(of_handshake) in_server;
    struct of_connection *connection;
    struct event *deadline;
    char origin[ENDPOINT_TEXT_SIZE];
    bool has_hello;
    uint32_t xid;   /* Of the open question. */
    size_t n_asked; /* Of 'questions'. */

    uint64_t dpid;
    char description[OFP_DESCRIPTION_SIZE + 1];
    struct of_port local_port;
    struct of_port *ports;
    size_t n_ports;
    struct of_inventory inventory;
};

void of_handshake_destroy(struct of_handshake *handshake)
{
    TAILQ_REMOVE(&handshake->server->handshakes, handshake, in_server);
    handshake->server->n_handshakes--;
    of_connection_destroy(handshake->connection);
    of_inventory_destroy(&handshake->inventory);
    event_free(handshake->deadline);
    free(handshake->ports);
    free(handshake);
}

static void on_close(void *context, const char *reason)
{
    struct of_handshake *handshake = context;

    if (reason)
        of_warn(handshake->server, "refused an OpenFlow switch at %s: %s", handshake->origin,
                reason);
    of_handshake_destroy(handshake);
}

static void on_deadline(evutil_socket_t fd UNUSED, short what UNUSED, void *handshake)
{
    on_close(handshake, "the handshake timed out");
}

static int refuse_versions(struct of_handshake *handshake, const struct of_message *hello,
                           struct epc_error *error)
{
    char list[64] = "";

    for (unsigned version = 1; version < 8; version++) {
        if (hello->versions >> version & 1)
            snprintf(list + strlen(list), sizeof list - strlen(list), "%s%s", *list ? ", " : "",
                     of_version_name(version));
    }
    of_connection_refuse_hello(handshake->connection, hello,
                               "this controller speaks only OpenFlow 1.3");
    return epc_fail(error, -EPROTONOSUPPORT,
                    "it speaks OpenFlow %s, and the controller only 1.3; for Open vSwitch, set "
                    "protocols=OpenFlow13 on the bridge",
                    *list ? list : of_version_name(0));
}

static int take_hello(struct of_handshake *handshake, const struct of_message *hello,
                      struct epc_error *error)
{
    if (hello->type != OFPT_HELLO)
        return epc_fail(error, -EPROTO, "its first message is not a hello");
    if (!(hello->versions >> OFP_VERSION & 1))
        return refuse_versions(handshake, hello, error);
    handshake->has_hello = true;
    handshake->xid =
        of_connection_send(handshake->connection, OFPT_FEATURES_REQUEST, (struct of_bytes){0});
    return 0;
}

static int take_ports(struct of_handshake *handshake, struct wire_reader *items,
                      struct epc_error *error)
{
    for (struct of_port port; of_next_port(items, &port);) {
        if (port.number == EPC_OF_PORT_LOCAL)
            handshake->local_port = port;
        if (!port.number || port.number > OFP_MAX_ID)
            continue;
        if (handshake->n_ports == EPC_MAX_PORTS)
            return epc_fail(error, -E2BIG, "it has more than %d ports", EPC_MAX_PORTS);
        *ARRAY_APPEND(handshake->ports, handshake->n_ports) = port;
    }
    return 0;
}

static int take_answer(struct of_handshake *handshake, struct of_message *message,
                       struct epc_error *error)
{
    struct wire_reader *items = &message->multipart.items;
    struct of_flow_report report;
    struct of_bytes group;
    bool is_full = false;
    uint32_t id;

    switch (questions[handshake->n_asked - 1]) {
    case OFPMP_DESC:
        of_next_description(items, handshake->description);
        break;
    case OFPMP_GROUP_DESC:
        while (!is_full && of_next_group(items, &id, &group))
            is_full = of_inventory_add_group(&handshake->inventory, id, group);
        break;
    case OFPMP_FLOW:
        while (!is_full && of_next_flow(items, &report))
            is_full = of_inventory_add_flow(&handshake->inventory, report.cookie);
        break;
    default:
        if (take_ports(handshake, items, error))
            return -E2BIG;
    }
    if (is_full)
        return epc_fail(error, -E2BIG, "it has too many flows or groups");
    return items->overrun ? epc_fail(error, -EBADMSG, "a malformed multipart reply") : 0;
}

/* Begins a description that is meant as a name, whatever it looks like. */
#define NAME_MARK "name="

static bool is_free_name(const struct network *network, const char *name)
{
    /* Open vSwitch says "None" for no description, and hardware may say a sentence. */
    return !name_check(name, NULL) && strcmp(name, "None") != 0 && !strchr(name, ' ') &&
           !network_find_name(network, name);
}

/* 'certified' is the name in its certificate, or NULL. */
static int add_node(struct of_handshake *handshake, const char *certified, struct node **node,
                    struct epc_error *error)
{
    struct controller *controller = handshake->server->app.controller;
    char dpid[sizeof "0123456789abcdef"];
    const char *names[] = {handshake->description, handshake->local_port.name, dpid};
    const char *name = certified;

    if (!name && !strncmp(names[0], NAME_MARK, strlen(NAME_MARK)) &&
        !name_check(names[0] + strlen(NAME_MARK), NULL))
        name = names[0] + strlen(NAME_MARK);
    snprintf(dpid, sizeof dpid, "%016" PRIx64, handshake->dpid);
    for (size_t i = 0; !name; i++) {
        if (names[i] == dpid || is_free_name(&controller->network, names[i]))
            name = names[i];
    }
    if (network_find_name(&controller->network, name))
        return epc_fail(error, -EEXIST, "another node is already called %s", name);
    if (controller->network.by_id.count >= NETWORK_MAX_NODES)
        return epc_fail(error, -ENOSPC, "the controller has its %d nodes", NETWORK_MAX_NODES);
    *node = network_add_agentless(controller, EPC_NODE_OPENFLOW, name, handshake->dpid);
    return 0;
}

static int find_node(struct of_handshake *handshake, struct node **node, struct epc_error *error)
{
    struct tls_identity peer;
    bool is_certified = of_connection_peer(handshake->connection, &peer);
    struct node *known =
        network_find_id(&handshake->server->app.controller->network, false, handshake->dpid);

    if (is_certified && (strcmp(peer.role, TLS_SWITCH) != 0 || name_check(peer.name, NULL)))
        return epc_fail(error, -EACCES, "its certificate is not one for a switch");
    if (known && known->public.connected) {
        const char *name = handshake->local_port.name;

        /* It may be the same switch, back before we have noticed that it left. */
        if (known->openflow)
            of_connection_doubt(known->openflow->connection);
        return epc_fail(error, -EEXIST,
                        "%s has the dpid %016" PRIx64 ", which the connected switch %s already has",
                        name_check(name, NULL) ? "it" : name, handshake->dpid, known->name);
    }
    if (known && is_certified && strcmp(known->name, peer.name) != 0)
        return epc_fail(error, -EACCES, "its certificate is for %s, but its dpid is that of %s",
                        peer.name, known->name);
    *node = known;
    if (known && known->openflow)
        return 0;
    if (known)
        network_remove_node(known);
    return add_node(handshake, is_certified ? peer.name : NULL, node, error);
}

static int ask_next(struct of_handshake *handshake, struct epc_error *error)
{
    OF_WRITER(body, OF_SMALL_BODY);
    struct node *node = NULL;

    if (handshake->n_asked < ARRAY_SIZE(questions)) {
        of_encode_multipart_request(&body, questions[handshake->n_asked++]);
        handshake->xid =
            of_connection_send(handshake->connection, OFPT_MULTIPART_REQUEST, of_written(&body));
        return 0;
    }

    int status = find_node(handshake, &node, error);
    if (status)
        return status;
    log_info("%s has connected from %s, with OpenFlow", node->name, handshake->origin);
    of_switch_connect(handshake->server, node, handshake->connection, handshake->ports,
                      handshake->n_ports, &handshake->inventory);
    handshake->connection = NULL;
    of_handshake_destroy(handshake);
    return 0;
}

/* A switch need not have a description or groups. */
static int take_error(struct of_handshake *handshake, const struct of_error *refusal,
                      struct epc_error *error)
{
    if (handshake->n_asked && (questions[handshake->n_asked - 1] == OFPMP_DESC ||
                               questions[handshake->n_asked - 1] == OFPMP_GROUP_DESC))
        return ask_next(handshake, error);
    of_explain_error(refusal->type, refusal->code, error);
    return error_prefix(error, -EPROTO, "it answers the handshake with an error");
}

static int on_message(void *context, struct of_message *message, struct epc_error *error)
{
    struct of_handshake *handshake = context;

    if (!handshake->has_hello)
        return take_hello(handshake, message, error);
    if (message->xid != handshake->xid)
        return 0;
    if (message->type == OFPT_ERROR)
        return take_error(handshake, &message->error, error);
    if (message->type == OFPT_FEATURES_REPLY && !handshake->n_asked) {
        if (message->features.is_auxiliary)
            return epc_fail(error, -ENOTSUP, "auxiliary connections are not supported");
        handshake->dpid = message->features.dpid;
        return ask_next(handshake, error);
    }
    if (message->type != OFPT_MULTIPART_REPLY || !handshake->n_asked)
        return 0;

    int status = take_answer(handshake, message, error);
    return status || message->multipart.more ? status : ask_next(handshake, error);
}

void of_handshake_start(struct openflow *server, struct of_connection *connection,
                        const char *origin)
{
    static const struct of_connection_ops ops = {on_message, on_close};
    struct of_handshake *handshake = xcalloc(1, sizeof *handshake);

    if (server->n_handshakes == MAX_HANDSHAKES)
        on_close(TAILQ_FIRST(&server->handshakes), "too many connections are in their handshake");
    TAILQ_INSERT_TAIL(&server->handshakes, handshake, in_server);
    server->n_handshakes++;
    handshake->server = server;
    handshake->connection = connection;
    handshake->deadline = loop_timer(server->app.controller->loop, on_deadline, handshake);
    loop_timer_start(handshake->deadline, HANDSHAKE_MS);
    snprintf(handshake->origin, sizeof handshake->origin, "%s", origin);
    of_connection_serve(connection, &ops, handshake);
    of_connection_send_hello(connection);
}
