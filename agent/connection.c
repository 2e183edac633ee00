#include "agent/connection.h"

#include <epc/atlas.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "agent/atlas.h"
#include "agent/held.h"
#include "agent/host.h"
#include "agent/inspect.h"
#include "agent/neighbours.h"
#include "agent/ports.h"
#include "agent/report.h"
#include "agent/scouts.h"
#include "agent/throttle.h"
#include "agent/tiers/tiers.h"
#include "lib/dialer.h"
#include "lib/log.h"
#include "lib/loop.h"

_Static_assert(CHANNEL_KEY_SIZE == TRUST_KEY_SIZE, "the channel carries the challenge's key");

struct connection {
    struct agent *agent;
    SSL_CTX *tls;
    uint64_t instance;
    struct dialer *dialer;
    struct channel *channel; /* NULL unless a controller has welcomed us. */
    struct scouts *scouts;   /* While one of several controllers has welcomed us. */
    uint8_t key[TRUST_KEY_SIZE];
    bool key_is_waiting;
    Pb__ToAgent *parts[CHANNEL_MAX_PARTS]; /* Of the batch that is arriving. */
    size_t n_parts;
    struct throttle packet_ins[EPC_MAX_PORTS + 1];
    struct throttle asks[EPC_MAX_PORTS + 1];
    struct event *expiry;
    Pb__ExpiredEntry **expired; /* That the controller has yet to be told of. */
    size_t n_expired;
};

#define SEND(connection, CASE, member, value)                                                      \
    CHANNEL_SEND_TO_CONTROLLER((connection)->channel, CASE, member, value)

bool connection_is_up(const struct connection *connection)
{
    return connection->channel;
}

void connection_send_port(struct connection *connection, uint8_t index)
{
    Pb__PortStatus status;

    if (!connection->channel)
        return;
    ports_describe(connection->agent->ports, index, &status);
    SEND(connection, PORT, port, &status);
}

void connection_send_host(struct connection *connection)
{
    struct host *host = ports_host(connection->agent->ports);

    if (connection->channel && host)
        SEND(connection, HOST, host, host_status(host));
}

void connection_send_message(struct connection *connection, const char *topic, const uint8_t *data,
                             size_t size)
{
    Pb__AppMessage message = PB__APP_MESSAGE__INIT;

    message.topic = (char *)topic;
    message.data = channel_bytes(data, size);
    if (connection->channel)
        SEND(connection, MESSAGE, message, &message);
}

/* Returns NULL, or the reason why the frame cannot go. */
static const char *admit_punt(const struct connection *connection, const struct punt *punt,
                              struct throttle *throttles, struct throttle_limit limit,
                              Pb__PacketIn *packet)
{
    if (!connection->channel)
        return "controller_unavailable";

    size_t backlog = channel_backlog(connection->channel);
    if (!throttle_admits(&throttles[punt->in_port], limit,
                         backlog > CONNECTION_MAX_FRAME_BACKLOG / 2, time_now_ms()))
        return "packet_in_limit";
    pb__packet_in__init(packet);
    packet->port = punt->in_port;
    packet->table = punt->table->model->name;
    packet->frame = channel_bytes(punt->data, punt->size);
    return backlog < CONNECTION_MAX_FRAME_BACKLOG ? NULL : "controller_unavailable";
}

void connection_send_packet_in(struct connection *connection, const struct punt *punt)
{
    Pb__PacketIn packet;
    const char *drop_reason =
        admit_punt(connection, punt, connection->packet_ins, CONNECTION_PACKET_IN_LIMIT, &packet);

    if (drop_reason)
        forwarder_drop_punted(&connection->agent->forwarder, drop_reason, 1);
    else
        SEND(connection, PACKET_IN, packet_in, &packet);
}

const char *connection_send_ask(struct connection *connection, uint64_t id, const struct punt *punt)
{
    Pb__Ask ask = PB__ASK__INIT;
    Pb__PacketIn first;
    const char *drop_reason =
        admit_punt(connection, punt, connection->asks, CONNECTION_ASK_LIMIT, &first);

    ask.id = id;
    ask.key = channel_bytes(punt->key, punt->table->frame_key_size);
    ask.first = &first;
    if (!drop_reason)
        SEND(connection, ASK, ask, &ask);
    return drop_reason;
}

bool connection_send_hits(struct connection *connection, const Pb__Hits *hits)
{
    if (connection->channel)
        SEND(connection, HITS, hits, (Pb__Hits *)hits);
    return connection->channel;
}

SSL_CTX *connection_tls(const struct connection *connection)
{
    return connection->tls;
}

static void note_expired(void *context, const Pb__ExpiredEntry *expired)
{
    struct connection *connection = context;

    if (connection->n_expired < CONNECTION_MAX_EXPIRED)
        *ARRAY_APPEND(connection->expired, connection->n_expired) =
            channel_copy_message(&expired->base);
}

static void forget_expired(struct connection *connection)
{
    while (connection->n_expired)
        pb__expired_entry__free_unpacked(connection->expired[--connection->n_expired], NULL);
}

static void send_expired(struct connection *connection)
{
    Pb__Expired part = PB__EXPIRED__INIT;

    for (size_t n_sent = 0; n_sent < connection->n_expired; n_sent += part.n_entries) {
        part.entries = connection->expired + n_sent;
        part.n_entries =
            channel_part_length((ProtobufCMessage **)part.entries, connection->n_expired - n_sent);
        SEND(connection, EXPIRED, expired, &part);
    }
    forget_expired(connection);
}

static void on_expiry(evutil_socket_t fd UNUSED, short what UNUSED, void *argument)
{
    struct connection *connection = argument;
    uint64_t now = time_now_ms();
    uint64_t due = forwarder_expire(&connection->agent->forwarder, now, note_expired, connection);

    if (connection->channel)
        send_expired(connection);
    if (due != DEADLINE_NEVER)
        loop_timer_start(connection->expiry, due > now ? due - now : 0);
}

/* Answers to a challenge reach us only through the pipeline, so none goes out before it is loaded.
 */
static void use_key_when_ready(struct connection *connection)
{
    if (connection->key_is_waiting && connection->agent->forwarder.pipeline) {
        connection->key_is_waiting = false;
        neighbours_set_key(connection->agent->neighbours, connection->key);
    }
}

static void follow_later_leader(void *context, size_t controller)
{
    struct connection *connection = context;

    dialer_move_to(connection->dialer, controller, "another has been elected");
}

static int handle_welcome(struct connection *connection, const Pb__Welcome *welcome,
                          struct epc_error *error)
{
    size_t controller = dialer_server(connection->dialer);

    if (welcome->fabric_key.len != TRUST_KEY_SIZE)
        return epc_fail(error, -EPROTO, "the welcome has no key");
    connection->channel = dialer_channel(connection->dialer);
    memcpy(connection->key, welcome->fabric_key.data, TRUST_KEY_SIZE);
    connection->key_is_waiting = true;
    use_key_when_ready(connection);
    tiers_set_server(connection->agent->tiers, controller, welcome->table_server,
                     welcome->rdma_provider);
    if (welcome->election && connection->agent->options->controllers.count > 1)
        connection->scouts = scouts_create(&(struct scouts_config){
            connection->agent->events, connection->agent->options, connection->tls, controller,
            welcome->election, follow_later_leader, connection});

    /* These may have changed since the hello. */
    for (unsigned index = 1; index <= connection->agent->options->n_ports; index++)
        connection_send_port(connection, index);
    connection_send_host(connection);
    send_expired(connection);
    report_inventory(connection->agent, connection->channel);
    return 0;
}

static void forget_parts(struct connection *connection)
{
    while (connection->n_parts)
        pb__to_agent__free_unpacked(connection->parts[--connection->n_parts], NULL);
}

static void configure_host(struct host *host, const Pb__Batch *part)
{
    for (size_t i = 0; host && i < part->n_changes; i++) {
        if (part->changes[i]->kind_case == PB__CHANGE__KIND_HOST)
            host_configure(host, part->changes[i]->host);
    }
}

static int handle_batch(struct connection *connection, const Pb__Batch *batch,
                        struct epc_error *error)
{
    struct agent *agent = connection->agent;
    struct epc_error refusal = {""};
    Pb__Ack ack = PB__ACK__INIT;
    Pb__Batch *parts[CHANNEL_MAX_PARTS];

    if (connection->n_parts == CHANNEL_MAX_PARTS)
        return epc_fail(error, -E2BIG, "a batch has more than %d parts", CHANNEL_MAX_PARTS);
    connection->parts[connection->n_parts++] = channel_keep_message(connection->channel);
    if (batch->more)
        return 0;
    for (size_t i = 0; i < connection->n_parts; i++)
        parts[i] = connection->parts[i]->batch;
    if (tiers_apply(agent->tiers, parts, connection->n_parts, time_now_ms(), &refusal)) {
        log_error("refused a batch: %s", refusal.message);
        ack.error = refusal.message;
    } else if (batch->step == PB__STEP__STEP_APPLY) {
        for (size_t i = 0; i < connection->n_parts; i++)
            configure_host(ports_host(agent->ports), parts[i]);
    }
    ports_save(agent->ports);
    ack.id = batch->id;
    forget_parts(connection);
    loop_timer_start(connection->expiry, 0);
    SEND(connection, ACK, ack, &ack);
    use_key_when_ready(connection);
    return 0;
}

static void handle_packet_out(struct forwarder *forwarder, const Pb__PacketOut *packet)
{
    const struct datapath_class *class = forwarder->datapath->class;

    if (packet->port > EPC_MAX_PORTS || !forwarder->node.ports[packet->port].exists)
        forwarder_drop_made(forwarder, "no_such_port");
    else if (!packet->frame.len || packet->frame.len > DATAPATH_MAX_FRAME)
        forwarder_drop_made(forwarder, "malformed");
    else if ((packet->inject ? class->inject : class->send)(forwarder->datapath, packet->port,
                                                            packet->frame.data, packet->frame.len))
        forwarder_drop_made(forwarder, "send_failed");
}

static void handle_app_message(struct connection *connection, const Pb__AppMessage *message)
{
    struct agent *agent = connection->agent;

    if (!strcmp(message->topic, NEIGHBOURS_TOPIC))
        neighbours_receive_message(connection->agent->neighbours, message->data.data,
                                   message->data.len);
    else if (!strcmp(message->topic, EPC_ATLAS_TOPIC))
        atlas_receive(agent->atlas ? agent->atlas
                                   : (agent->atlas = atlas_create(&agent->forwarder)),
                      message->data.data, message->data.len);
    else if (!strcmp(message->topic, "echo"))
        SEND(connection, MESSAGE, message, (Pb__AppMessage *)message);
    else
        log_warning("nothing here serves the topic '%s'", message->topic);
}

static int on_message(void *context, const Pb__ToAgent *message, struct epc_error *error)
{
    struct connection *connection = context;
    struct agent *agent = connection->agent;

    if (!connection->channel)
        return handle_welcome(connection, message->welcome, error);
    switch (message->body_case) {
    case PB__TO_AGENT__BODY_INVENTORY_REQUEST:
        report_inventory(agent, connection->channel);
        break;
    case PB__TO_AGENT__BODY_BATCH:
        return handle_batch(connection, message->batch, error);
    case PB__TO_AGENT__BODY_PACKET_OUT:
        handle_packet_out(&agent->forwarder, message->packet_out);
        break;
    case PB__TO_AGENT__BODY_RELEASE:
        held_release(agent->held, message->release->id);
        break;
    case PB__TO_AGENT__BODY_MESSAGE:
        handle_app_message(connection, message->message);
        break;
    case PB__TO_AGENT__BODY_COUNTERS_REQUEST:
        report_counters(agent, message->counters_request, connection->channel);
        break;
    case PB__TO_AGENT__BODY_CELLS_REQUEST:
        inspect_cells(&agent->forwarder, message->cells_request, connection->channel);
        break;
    case PB__TO_AGENT__BODY_TRACE_REQUEST:
        inspect_trace(&agent->forwarder, message->trace_request, connection->channel);
        break;
    default:
        break;
    }
    return 0;
}

static void on_loss(void *context)
{
    struct connection *connection = context;

    connection->channel = NULL;
    scouts_destroy(connection->scouts);
    connection->scouts = NULL;
    forget_parts(connection);
    held_clear(connection->agent->held);
    forwarder_abandon(&connection->agent->forwarder);
    loop_timer_start(connection->expiry, 0);
}

static void say_hello(void *context, struct channel *channel)
{
    const struct connection *connection = context;

    report_hello(connection->agent, connection->instance, channel);
}

void connection_start(struct connection *connection)
{
    struct dialer_config config = {
        .servers = connection->agent->options->controllers,
        .tls = connection->tls,
        .role = TLS_CONTROLLER,
        .what = "controller",
        .say_hello = say_hello,
        .on_message = on_message,
        .on_loss = on_loss,
        .context = connection,
    };

    log_info("forwarding with the %s data plane",
             connection->agent->forwarder.datapath->class->name);
    connection->dialer = dialer_create(connection->agent->events, &config);
}

int connection_create(struct agent *agent, struct connection **result, struct epc_error *error)
{
    const struct agent_options *options = agent->options;
    SSL_CTX *tls = NULL;

    if (options->certs) {
        int status = tls_context_create(options->certs, options->is_host ? TLS_HOST : TLS_SWITCH,
                                        options->name, &tls, error);

        if (status)
            return status;
    }

    struct connection *connection = xmalloc(sizeof *connection);
    *connection = (struct connection){
        .agent = agent,
        .tls = tls,
        .expiry = loop_timer(agent->events, on_expiry, connection),
    };
    random_bytes(&connection->instance, sizeof connection->instance);
    *result = connection;
    return 0;
}

void connection_destroy(struct connection *connection)
{
    if (!connection)
        return;
    forget_parts(connection);
    dialer_destroy(connection->dialer);
    scouts_destroy(connection->scouts);
    forget_expired(connection);
    free(connection->expired);
    event_free(connection->expiry);
    SSL_CTX_free(connection->tls);
    free(connection);
}
