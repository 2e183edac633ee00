#include "controller/openflow/connection.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/bufferevent_ssl.h>

#include "controller/openflow/encode.h"
#include "lib/loop.h"
#include "lib/stream.h"

#define FLUSH_MS 1000 /* For the last words to leave. */
#define MAX_REFUSAL 128

struct of_connection {
    struct bufferevent *stream;
    struct event *timer; /* The idle check, and at last the close. */
    struct of_message_counts *counts;
    const struct of_connection_ops *ops;
    void *context;
    uint32_t last_xid;
    bool heard; /* Since the last idle check. */
    bool awaits_echo;
    bool closing;
    struct epc_error reason;
};

static size_t backlog(const struct of_connection *connection)
{
    return evbuffer_get_length(bufferevent_get_output(connection->stream));
}

void of_connection_close(struct of_connection *connection, const char *reason)
{
    if (connection->closing)
        return;
    connection->closing = true;
    epc_fail(&connection->reason, 0, "%s", reason);
    bufferevent_disable(connection->stream, EV_READ);
    loop_timer_start(connection->timer, backlog(connection) ? FLUSH_MS : 0);
}

static void put_message(struct of_connection *connection, unsigned version, enum ofp_type type,
                        uint32_t xid, struct of_bytes body)
{
    struct evbuffer *output = bufferevent_get_output(connection->stream);
    OF_WRITER(message, OFP_MAX_MESSAGE);

    if (connection->closing)
        return;
    wire_put(&message, version << 8 | type, 2);
    wire_put(&message, OFP_HEADER_SIZE + body.size, 2);
    wire_put(&message, xid, 4);
    if (body.size)
        wire_put_bytes(&message, body.data, body.size);
    if (backlog(connection) > OF_MAX_BACKLOG ||
        evbuffer_add(output, message.data, message.position))
        of_connection_close(connection, "it does not read what is sent to it");
    else
        connection->counts->sent[type]++;
}

uint32_t of_connection_send(struct of_connection *connection, enum ofp_type type,
                            struct of_bytes body)
{
    put_message(connection, OFP_VERSION, type, ++connection->last_xid, body);
    return connection->last_xid;
}

/* With no xid and no bitmap of versions. Mininet tries the port with telnet, and waits for ever if
 * that prints the byte 1, which marks a process id for it. */
void of_connection_send_hello(struct of_connection *connection)
{
    put_message(connection, OFP_VERSION, OFPT_HELLO, 0, (struct of_bytes){0});
}

void of_connection_refuse_hello(struct of_connection *connection, const struct of_message *hello,
                                const char *text)
{
    OF_WRITER(body, MAX_REFUSAL);

    wire_put(&body, 0, 4); /* OFPET_HELLO_FAILED and OFPHFC_INCOMPATIBLE. */
    wire_put_bytes(&body, text, strlen(text));
    put_message(connection, MIN(MAX(hello->version, 1), OFP_VERSION), OFPT_ERROR, hello->xid,
                of_written(&body));
}

void of_connection_doubt(struct of_connection *connection)
{
    if (connection->awaits_echo || connection->closing)
        return;
    connection->heard = false;
    connection->awaits_echo = true;
    loop_timer_start(connection->timer, OF_IDLE_SECONDS * 1000);
    of_connection_send(connection, OFPT_ECHO_REQUEST, (struct of_bytes){0});
}

static void on_timer(evutil_socket_t fd UNUSED, short what UNUSED, void *argument)
{
    struct of_connection *connection = argument;

    if (connection->closing) {
        connection->ops->on_close(connection->context,
                                  *connection->reason.message ? connection->reason.message : NULL);
    } else if (connection->heard) {
        connection->heard = false;
        loop_timer_start(connection->timer, OF_IDLE_SECONDS * 1000);
    } else if (connection->awaits_echo) {
        connection->ops->on_close(connection->context, "it does not answer echoes");
    } else {
        of_connection_doubt(connection);
    }
}

static int receive(struct of_connection *connection, struct of_bytes bytes, struct epc_error *error)
{
    struct of_message message;
    int status = of_decode(bytes, &message, error);

    if (status)
        return status;
    if (message.type < OFP_N_TYPES)
        connection->counts->received[message.type]++;
    if (message.type != OFPT_ECHO_REQUEST)
        return connection->ops->on_message(connection->context, &message, error);
    put_message(connection, OFP_VERSION, OFPT_ECHO_REPLY, message.xid, message.echo);
    return 0;
}

static void on_readable(struct bufferevent *stream, void *argument)
{
    struct of_connection *connection = argument;
    struct evbuffer *input = bufferevent_get_input(stream);
    struct wire_reader reader = {.data = evbuffer_pullup(input, -1),
                                 .size = evbuffer_get_length(input)};
    struct epc_error error;

    connection->heard = true;
    connection->awaits_echo = false;
    while (!connection->closing) {
        struct wire_reader ahead = reader;
        const uint8_t *header = wire_take(&ahead, OFP_HEADER_SIZE);
        size_t size = header ? of_message_size(header) : 0;

        if (!header || !wire_take(&reader, size))
            break;
        if (receive(connection, (struct of_bytes){header, size}, &error))
            of_connection_close(connection, error.message);
    }
    evbuffer_drain(input, reader.position);
}

static void on_drained(struct bufferevent *stream UNUSED, void *argument)
{
    struct of_connection *connection = argument;

    if (connection->closing)
        loop_timer_start(connection->timer, 0);
}

static void on_event(struct bufferevent *stream, short what, void *argument)
{
    struct of_connection *connection = argument;
    struct epc_error reason = {""};

    if (!(what & (BEV_EVENT_EOF | BEV_EVENT_ERROR)))
        return;
    stream_explain_tls(stream, &reason);
    of_connection_close(connection, reason.message);
    loop_timer_start(connection->timer, 0);
}

struct of_connection *of_connection_create(struct event_base *loop, int fd, SSL_CTX *tls,
                                           struct of_message_counts *counts)
{
    struct of_connection *connection = xmalloc(sizeof *connection);
    struct bufferevent *stream = stream_create(loop, fd, tls, true);

    *connection = (struct of_connection){
        .stream = stream, .timer = loop_timer(loop, on_timer, connection), .counts = counts};
    loop_timer_start(connection->timer, OF_IDLE_SECONDS * 1000);
    bufferevent_set_max_single_write(stream, OF_BUSY_BACKLOG);
    bufferevent_setcb(stream, on_readable, on_drained, on_event, connection);
    bufferevent_enable(stream, EV_READ | EV_WRITE);
    return connection;
}

void of_connection_serve(struct of_connection *connection, const struct of_connection_ops *ops,
                         void *context)
{
    connection->ops = ops;
    connection->context = context;
}

void of_connection_destroy(struct of_connection *connection)
{
    if (!connection)
        return;
    bufferevent_free(connection->stream);
    event_free(connection->timer);
    free(connection);
}

bool of_connection_is_busy(const struct of_connection *connection)
{
    return backlog(connection) > OF_BUSY_BACKLOG;
}

bool of_connection_peer(const struct of_connection *connection, struct tls_identity *identity)
{
    const SSL *session = bufferevent_openssl_get_ssl(connection->stream);

    if (session)
        tls_identify(SSL_get0_peer_certificate(session), identity);
    return session;
}
