#include "controller/session.h"

#include <stdio.h>
#include <stdlib.h>

#include "controller/admission.h"
#include "controller/controller.h"
#include "controller/entries.h"
#include "controller/queries.h"
#include "controller/sync.h"
#include "lib/listener.h"
#include "lib/log.h"

#define REPEAT_AFTER_MS 10000

struct session {
    struct sessions *sessions;
    TAILQ_ENTRY(session) in_list;
    struct channel *channel;
    char origin[ENDPOINT_TEXT_SIZE];
    bool is_refused;
    struct node *node; /* NULL for a stranger. */
    uint64_t instance;
    struct queries queries;
};

TAILQ_HEAD(session_list, session);

struct door {
    struct sessions *sessions;
    struct listener *listener;
    bool has_tls;
};

struct sessions {
    struct controller *controller;
    uint8_t fabric_key[CHANNEL_KEY_SIZE];
    struct door **doors;
    size_t n_doors;
    struct session_list admitted;
    struct session_list strangers;
    size_t n_strangers;
    struct epc_error last_refusal;
    uint64_t last_refusal_ms;
};

/* An agent that is turned away tries again and again, for the same reason. */
static void log_refusal(struct session *session, const char *reason)
{
    struct sessions *sessions = session->sessions;
    uint64_t now = time_now_ms();

    if (!strcmp(reason, sessions->last_refusal.message) &&
        now < sessions->last_refusal_ms + REPEAT_AFTER_MS)
        return;
    log_warning("refused a connection from %s: %s", session->origin, reason);
    epc_fail(&sessions->last_refusal, 0, "%s", reason);
    sessions->last_refusal_ms = now;
}

static void session_destroy(struct session *session)
{
    struct sessions *sessions = session->sessions;
    struct node *node = session->node;

    TAILQ_REMOVE(node ? &sessions->admitted : &sessions->strangers, session, in_list);
    if (node) {
        sync_destroy(node->sync);
        node->sync = NULL;
        node->session = NULL;
        node->public.connected = false;
        jobs_hear(node, "has disconnected");
        queries_abandon(&session->queries);
    } else {
        sessions->n_strangers--;
    }
    channel_destroy(session->channel);
    free(session);
}

static void on_close(void *context, const char *reason)
{
    struct session *session = context;
    struct node *node = session->node;

    if (node && reason)
        log_warning("closed the connection to %s: %s", node->name, reason);
    else if (node)
        log_info("%s has disconnected", node->name);
    else if (reason && !session->is_refused)
        log_refusal(session, reason);
    session_destroy(session);
    if (node) {
        events_announce(EPC_EVENT_DISCONNECT, node);
        events_touch(node);
    }
}

static void admit(struct session *session, struct node *node, const Pb__Hello *hello)
{
    struct sessions *sessions = session->sessions;
    Pb__Welcome welcome = PB__WELCOME__INIT;

    welcome.election = sessions->controller->election;
    welcome.table_server = (char *)sessions->controller->feed.address;
    welcome.rdma_provider = (char *)sessions->controller->feed.provider;
    welcome.fabric_key = channel_bytes(sessions->fabric_key, sizeof sessions->fabric_key);
    channel_welcome(session->channel, welcome);

    TAILQ_REMOVE(&sessions->strangers, session, in_list);
    sessions->n_strangers--;
    TAILQ_INSERT_TAIL(&sessions->admitted, session, in_list);
    session->node = node;
    session->instance = hello->instance;
    queries_init(&session->queries, node);

    node->session = session;
    node->sync = sync_create(node, session->channel);
    node->public.connected = true;
    node->public.outlives_agent = hello->capabilities->outlives_agent;
    snprintf(node->datapath, sizeof node->datapath, "%s", hello->capabilities->datapath);
    for (size_t i = 0; i < hello->n_ports; i++)
        network_update_port(node, hello->ports[i]);
    if (hello->host)
        network_update_host(node, hello->host);
    log_info("%s has connected from %s", node->name, session->origin);
    events_announce(hello->is_host ? EPC_EVENT_HOST_JOIN : EPC_EVENT_SWITCH_JOIN, node);
}

/* The agent may notice a broken connection, and come back, before we have noticed. */
static void close_earlier_session(struct controller *controller, const Pb__Hello *hello)
{
    const struct node *node = network_find_name(&controller->network, hello->name);

    if (node && node->session && node->session->instance == hello->instance)
        on_close(node->session, NULL);
}

/* The connection stays a stranger's, and times out as such. */
static void tell_election(struct session *session)
{
    Pb__Welcome welcome = PB__WELCOME__INIT;

    welcome.version = CHANNEL_VERSION;
    welcome.election = session->sessions->controller->election;
    session->is_refused = true;
    CHANNEL_SEND_TO_AGENT(session->channel, WELCOME, welcome, &welcome);
}

static int handle_hello(struct session *session, const Pb__ToController *message,
                        struct epc_error *error)
{
    struct controller *controller = session->sessions->controller;
    Pb__Refusal refusal = PB__REFUSAL__INIT;
    struct tls_identity peer;
    struct node *node;

    if (session->is_refused || message->body_case != PB__TO_CONTROLLER__BODY_HELLO)
        return epc_fail(error, -EPROTO, "the first message is not a hello");

    bool has_certificate = channel_peer(session->channel, &peer);
    int status = admission_check_hello(message->hello, has_certificate ? &peer : NULL, error);
    if (!status && message->hello->purpose == PB__PURPOSE__PURPOSE_ELECTION) {
        tell_election(session);
        return 0;
    }
    if (!status && message->hello->purpose != PB__PURPOSE__PURPOSE_CONTROL &&
        !(status = feed_adopt(controller, session->channel, message->hello, error))) {
        session->channel = NULL;
        session_destroy(session);
        return 0;
    }
    if (!status) {
        close_earlier_session(controller, message->hello);
        status = admission_find_node(controller, message->hello, &node, error);
    }
    if (!status) {
        admit(session, node, message->hello);
        return 0;
    }

    /* The agent hangs up when it has read this; if not, the handshake times out. */
    session->is_refused = true;
    log_refusal(session, error->message);
    refusal.reason = error->message;
    CHANNEL_SEND_TO_AGENT(session->channel, REFUSAL, refusal, &refusal);
    return 0;
}

static int handle_port(struct node *node, const Pb__PortStatus *status, struct epc_error *error)
{
    if (admission_check_port(status, error) || status->index > node->public.n_ports)
        return epc_fail(error, -EPROTO, "a malformed port status");
    if (network_update_port(node, status))
        events_deliver(&(struct epc_event){.type = EPC_EVENT_PORT,
                                           .node = &node->public,
                                           .port = &node->ports[status->index].public});
    return 0;
}

static int handle_host(struct node *node, const Pb__HostStatus *status, struct epc_error *error)
{
    if (!node->public.is_host)
        return epc_fail(error, -EPROTO, "a host's status from a switch");
    if (admission_check_host(status, error))
        return -EPROTO;
    if (network_update_host(node, status))
        events_announce(EPC_EVENT_HOST_CHANGE, node);
    return 0;
}

static int describe_frame(const struct node *node, enum epc_event_type type,
                          const Pb__PacketIn *packet, struct epc_event *event,
                          struct epc_error *error)
{
    const struct epc_port *port = packet ? epc_port_by_index(&node->public, packet->port) : NULL;

    if (!port || !packet->frame.len)
        return epc_fail(error, -EPROTO, "a malformed packet-in");
    *event = (struct epc_event){
        .type = type,
        .node = &node->public,
        .port = port,
        .table = packet->table,
        .data = packet->frame.data,
        .size = packet->frame.len,
    };
    return 0;
}

static int handle_packet_in(const struct node *node, const Pb__PacketIn *packet,
                            struct epc_error *error)
{
    struct epc_event event;
    int status = describe_frame(node, EPC_EVENT_PACKET_IN, packet, &event, error);

    if (!status)
        events_deliver(&event);
    return status;
}

static int handle_ask(struct node *node, const Pb__Ask *ask, struct epc_error *error)
{
    Pb__ToAgent answer = PB__TO_AGENT__INIT;
    Pb__Release release = PB__RELEASE__INIT;
    struct epc_event event;
    int status = describe_frame(node, EPC_EVENT_ASK, ask->first, &event, error);

    if (status)
        return status;

    events_ask(&event, ask->key.data, ask->key.len);
    release.id = ask->id;
    answer.body_case = PB__TO_AGENT__BODY_RELEASE;
    answer.release = &release;
    if (sync_send(node->sync, &answer))
        return epc_fail(error, -ENOBUFS, "too many questions are waiting");
    return 0;
}

static int on_message(void *context, const ProtobufCMessage *received, struct epc_error *error)
{
    const Pb__ToController *message = (const Pb__ToController *)received;
    struct session *session = context;
    struct node *node = session->node;

    if (!node)
        return handle_hello(session, message, error);
    switch (message->body_case) {
    case PB__TO_CONTROLLER__BODY_HELLO:
        return epc_fail(error, -EPROTO, "a second hello");
    case PB__TO_CONTROLLER__BODY_ECHO:
        if (!message->echo->is_reply)
            channel_send_echo(session->channel, true);
        return 0;
    case PB__TO_CONTROLLER__BODY_INVENTORY:
        return sync_receive_inventory(node->sync, channel_keep_message(session->channel), error);
    case PB__TO_CONTROLLER__BODY_ACK:
        return sync_receive_ack(node->sync, message->ack, error);
    case PB__TO_CONTROLLER__BODY_PORT:
        return handle_port(node, message->port, error);
    case PB__TO_CONTROLLER__BODY_HOST:
        return handle_host(node, message->host, error);
    case PB__TO_CONTROLLER__BODY_PACKET_IN:
        return handle_packet_in(node, message->packet_in, error);
    case PB__TO_CONTROLLER__BODY_ASK:
        return handle_ask(node, message->ask, error);
    case PB__TO_CONTROLLER__BODY_COUNTERS:
    case PB__TO_CONTROLLER__BODY_CELLS:
    case PB__TO_CONTROLLER__BODY_TRACE:
        return queries_receive(&session->queries, channel_keep_message(session->channel), error);
    case PB__TO_CONTROLLER__BODY_HITS:
        feed_count_hits(node, message->hits);
        return 0;
    case PB__TO_CONTROLLER__BODY_EXPIRED:
        return entries_receive_expired(node, message->expired, error);
    case PB__TO_CONTROLLER__BODY_MESSAGE:
        events_deliver(&(struct epc_event){.type = EPC_EVENT_MESSAGE,
                                           .node = &node->public,
                                           .topic = message->message->topic,
                                           .data = message->message->data.data,
                                           .size = message->message->data.len});
        return 0;
    default:
        return 0;
    }
}

static const struct channel_ops channel_ops = {
    .receives = &pb__to_controller__descriptor,
    .on_message = on_message,
    .on_close = on_close,
};

static void on_accept(void *context, int fd, const struct endpoint *origin)
{
    const struct door *door = context;
    struct sessions *sessions = door->sessions;
    SSL_CTX *tls = door->has_tls ? sessions->controller->credentials.for_nodes : NULL;
    struct session *session = xcalloc(1, sizeof *session);

    if (sessions->n_strangers == SESSION_MAX_STRANGERS)
        on_close(TAILQ_FIRST(&sessions->strangers), "too many connections have not said hello");
    if (endpoint_is_unix(origin))
        snprintf(session->origin, sizeof session->origin, "this machine");
    else
        endpoint_format(origin, session->origin);
    session->sessions = sessions;
    session->channel =
        channel_create(sessions->controller->loop, fd, tls, true, &channel_ops, session);
    TAILQ_INSERT_TAIL(&sessions->strangers, session, in_list);
    sessions->n_strangers++;
}

int sessions_listen(struct sessions *sessions, const struct endpoint *endpoint,
                    struct epc_error *error)
{
    struct door *door = xmalloc(sizeof *door);

    *door = (struct door){.sessions = sessions, .has_tls = !endpoint_is_unix(endpoint)};
    *ARRAY_APPEND(sessions->doors, sessions->n_doors) = door;
    return listener_create(sessions->controller->loop, endpoint, on_accept, door, &door->listener,
                           error);
}

struct sessions *sessions_create(struct controller *controller)
{
    struct sessions *sessions = xcalloc(1, sizeof *sessions);

    sessions->controller = controller;
    random_bytes(sessions->fabric_key, sizeof sessions->fabric_key);
    TAILQ_INIT(&sessions->admitted);
    TAILQ_INIT(&sessions->strangers);
    return sessions;
}

static void destroy_all(struct session_list *list)
{
    for (struct session *session = TAILQ_FIRST(list), *next; session; session = next) {
        next = TAILQ_NEXT(session, in_list);
        session_destroy(session);
    }
}

void sessions_destroy(struct sessions *sessions)
{
    jobs_stop(&sessions->controller->intent.jobs);
    destroy_all(&sessions->admitted);
    destroy_all(&sessions->strangers);
    for (size_t i = 0; i < sessions->n_doors; i++) {
        listener_destroy(sessions->doors[i]->listener);
        free(sessions->doors[i]);
    }
    free(sessions->doors);
    free(sessions);
}

bool sessions_are_empty(const struct sessions *sessions)
{
    return TAILQ_EMPTY(&sessions->admitted);
}

struct queries *session_queries(struct session *session)
{
    return &session->queries;
}
