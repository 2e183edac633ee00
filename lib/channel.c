#include "lib/channel.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/bufferevent_ssl.h>
#include <event2/event.h>
#include <fcntl.h>
#include <unistd.h>

#include "lib/stream.h"
#include "lib/wire.h"

#define PREFIX_SIZE 4
#define MAX_LINGERING 64

struct channel {
    struct bufferevent *stream;
    struct event *timer; /* The handshake's deadline, then the idle check, at last the close. */
    const struct channel_ops *ops;
    void *context;
    ProtobufCMessage *in_hand; /* During on_message(), unless that has kept it. */
    bool established;
    bool heard; /* Since the last idle check. */
    unsigned unanswered;
    bool is_server;
    size_t backlog_when_paused; /* At the pause or the last idle check; 0 while it reads. */
    bool closing;
    struct epc_error reason;
};

static void close_soon(struct channel *channel)
{
    channel->closing = true;
    bufferevent_disable(channel->stream, EV_READ);
    event_active(channel->timer, EV_TIMEOUT, 0);
}

static void on_timer(evutil_socket_t fd UNUSED, short what UNUSED, void *argument)
{
    struct channel *channel = argument;

    if (channel_backlog(channel) < channel->backlog_when_paused) {
        channel->backlog_when_paused = channel_backlog(channel);
        channel->heard = true;
    }
    if (channel->closing) {
        channel->ops->on_close(channel->context,
                               *channel->reason.message ? channel->reason.message : NULL);
    } else if (!channel->established) {
        channel->ops->on_close(channel->context, "the handshake timed out");
    } else if (channel->heard) {
        channel->heard = false;
        channel->unanswered = 0;
    } else if (channel->unanswered++ < CHANNEL_MAX_ECHOES) {
        channel_send_echo(channel, false);
    } else {
        channel->ops->on_close(channel->context, "the peer does not answer echoes");
    }
}

/* Returns 1 after a message, 0 if none is whole yet, or a negative errno. */
static int receive_one(struct channel *channel, struct evbuffer *input, struct epc_error *error)
{
    size_t limit = channel->established ? CHANNEL_MAX_MESSAGE : CHANNEL_MAX_HELLO;
    uint8_t prefix[PREFIX_SIZE];

    if (evbuffer_copyout(input, prefix, sizeof prefix) < PREFIX_SIZE)
        return 0;

    size_t size = wire_get(&(struct wire_reader){.data = prefix, .size = sizeof prefix}, 4);
    if (size > limit)
        return epc_fail(error, -EMSGSIZE, "a message of %zu bytes is over the limit of %zu", size,
                        limit);
    if (evbuffer_get_length(input) < PREFIX_SIZE + size)
        return 0;

    const uint8_t *bytes = evbuffer_pullup(input, PREFIX_SIZE + size);
    ProtobufCMessage *message =
        protobuf_c_message_unpack(channel->ops->receives, NULL, size, bytes + PREFIX_SIZE);
    evbuffer_drain(input, PREFIX_SIZE + size);
    if (!message)
        return epc_fail(error, -EBADMSG, "malformed message");

    channel->in_hand = message;

    int status = channel->ops->on_message(channel->context, message, error);
    protobuf_c_message_free_unpacked(channel_keep_message(channel), NULL);
    return status ? status : 1;
}

/* A peer that asks and does not read gets no more answers. Only one end waits, or both might. */
static void pause_if_behind(struct channel *channel)
{
    if (!channel->is_server || channel_backlog(channel) <= CHANNEL_PAUSE_BACKLOG)
        return;
    channel->backlog_when_paused = channel_backlog(channel);
    bufferevent_disable(channel->stream, EV_READ);
}

static void on_drained(struct bufferevent *stream, void *argument)
{
    struct channel *channel = argument;

    if (channel->closing || bufferevent_get_enabled(stream) & EV_READ)
        return;
    channel->backlog_when_paused = 0;
    channel->heard = true;
    bufferevent_enable(stream, EV_READ);
}

static void on_readable(struct bufferevent *stream, void *argument)
{
    struct channel *channel = argument;
    struct epc_error error;
    int status = 1;

    channel->heard = true;
    while (status > 0 && !channel->closing)
        status = receive_one(channel, bufferevent_get_input(stream), &error);
    if (status < 0) {
        channel->reason = error;
        close_soon(channel);
    }
    pause_if_behind(channel);
}

static unsigned n_lingering;

static void end_lingering(evutil_socket_t unused UNUSED, short what UNUSED, void *fd)
{
    close((intptr_t)fd);
    n_lingering--;
}

/* Closing a socket with unread data resets it, and the peer might then never read the TLS alert
 * that tells it why. So keep the socket open for a moment. */
static void linger(struct bufferevent *stream)
{
    if (n_lingering >= MAX_LINGERING)
        return;

    intptr_t fd = fcntl(bufferevent_getfd(stream), F_DUPFD_CLOEXEC, 0);
    if (fd < 0)
        return;
    shutdown(fd, SHUT_WR);
    n_lingering++;
    event_base_once(bufferevent_get_base(stream), -1, EV_TIMEOUT, end_lingering, (void *)fd,
                    &(struct timeval){.tv_sec = 1});
}

static void on_event(struct bufferevent *stream, short what, void *argument)
{
    struct channel *channel = argument;
    int cause = errno;

    if (channel->closing || !(what & (BEV_EVENT_EOF | BEV_EVENT_ERROR)))
        return;
    if (stream_explain_tls(stream, &channel->reason)) {
        linger(stream);
    } else if (what & BEV_EVENT_ERROR && cause && cause != ECONNRESET && cause != EPIPE) {
        epc_fail(&channel->reason, -cause, "%s", strerror(cause));
    }
    close_soon(channel);
}

struct channel *channel_create(struct event_base *events, int fd, SSL_CTX *tls, bool is_server,
                               const struct channel_ops *ops, void *context)
{
    struct channel *channel = xcalloc(1, sizeof *channel);

    channel->stream = stream_create(events, fd, tls, is_server);
    channel->is_server = is_server;
    channel->ops = ops;
    channel->context = context;
    channel->timer = or_abort(event_new(events, -1, EV_PERSIST, on_timer, channel));
    event_add(channel->timer, &(struct timeval){.tv_sec = CHANNEL_HANDSHAKE_SECONDS});
    bufferevent_setcb(channel->stream, on_readable, on_drained, on_event, channel);
    bufferevent_enable(channel->stream, EV_READ | EV_WRITE);
    return channel;
}

void channel_destroy(struct channel *channel)
{
    if (!channel)
        return;
    event_free(channel->timer);
    bufferevent_free(channel->stream);
    free(channel);
}

void channel_hand_over(struct channel *channel, const struct channel_ops *ops, void *context)
{
    channel->ops = ops;
    channel->context = context;
}

int channel_socket(const struct channel *channel)
{
    return bufferevent_getfd(channel->stream);
}

void channel_establish(struct channel *channel)
{
    channel->established = true;
    if (!channel->closing)
        event_add(channel->timer, &(struct timeval){.tv_sec = CHANNEL_IDLE_SECONDS});
}

void channel_welcome(struct channel *channel, Pb__Welcome welcome)
{
    welcome.version = CHANNEL_VERSION;
    channel_establish(channel);
    CHANNEL_SEND_TO_AGENT(channel, WELCOME, welcome, &welcome);
}

void channel_send(struct channel *channel, const ProtobufCMessage *message)
{
    struct evbuffer *output = bufferevent_get_output(channel->stream);
    size_t size = protobuf_c_message_get_packed_size(message);
    struct evbuffer_iovec space;

    if (channel->closing)
        return;
    if (size > CHANNEL_MAX_MESSAGE || channel_backlog(channel) > CHANNEL_MAX_BACKLOG ||
        evbuffer_reserve_space(output, PREFIX_SIZE + size, &space, 1) != 1) {
        epc_fail(&channel->reason, -ENOBUFS, "cannot queue %zu bytes behind %zu", size,
                 channel_backlog(channel));
        close_soon(channel);
        return;
    }
    wire_put(&(struct wire_writer){.data = space.iov_base, .size = PREFIX_SIZE}, size, PREFIX_SIZE);
    protobuf_c_message_pack(message, (uint8_t *)space.iov_base + PREFIX_SIZE);
    space.iov_len = PREFIX_SIZE + size;
    evbuffer_commit_space(output, &space, 1);
}

void channel_send_echo(struct channel *channel, bool is_reply)
{
    Pb__Echo echo = PB__ECHO__INIT;

    echo.is_reply = is_reply;
    if (channel->ops->receives == &pb__to_agent__descriptor)
        CHANNEL_SEND_TO_CONTROLLER(channel, ECHO, echo, &echo);
    else
        CHANNEL_SEND_TO_AGENT(channel, ECHO, echo, &echo);
}

size_t channel_backlog(const struct channel *channel)
{
    return evbuffer_get_length(bufferevent_get_output(channel->stream));
}

bool channel_peer(const struct channel *channel, struct tls_identity *identity)
{
    const SSL *session = bufferevent_openssl_get_ssl(channel->stream);
    const X509 *certificate = session ? SSL_get0_peer_certificate(session) : NULL;

    *identity = (struct tls_identity){0};
    if (certificate)
        tls_identify(certificate, identity);
    return session;
}

int channel_check_hello(const Pb__Hello *hello, const struct tls_identity *peer,
                        struct epc_error *error)
{
    const char *role = hello->purpose == PB__PURPOSE__PURPOSE_RULES ? TLS_TABLE_SERVER
                       : hello->is_host                             ? TLS_HOST
                                                                    : TLS_SWITCH;

    if (hello->min_version > CHANNEL_VERSION || hello->max_version < CHANNEL_VERSION)
        return epc_fail(error, -EPROTONOSUPPORT,
                        "the agent speaks versions %u to %u of the channel, the controller only %d",
                        hello->min_version, hello->max_version, CHANNEL_VERSION);
    if (name_check(hello->name, error))
        return -EINVAL;
    if (peer && (strcmp(peer->role, role) != 0 || strcmp(peer->name, hello->name) != 0))
        return epc_fail(error, -EACCES, "the certificate is for %s '%s', not for %s '%s'",
                        peer->role, peer->name, role, hello->name);
    return 0;
}

void *channel_keep_message(struct channel *channel)
{
    ProtobufCMessage *message = channel->in_hand;

    channel->in_hand = NULL;
    return message;
}

void *channel_copy_message(const ProtobufCMessage *message)
{
    uint8_t *packed = xmalloc(protobuf_c_message_get_packed_size(message));
    size_t size = protobuf_c_message_pack(message, packed);
    void *copy = protobuf_c_message_unpack(message->descriptor, NULL, size, packed);

    free(packed);
    return or_abort(copy);
}

uint8_t *channel_join_program(Pb__Batch *const *parts, size_t n_parts, size_t *size)
{
    *size = 0;
    for (size_t i = 0; i < n_parts; i++)
        *size += parts[i]->program.len;

    uint8_t *packed = xmalloc(*size);
    uint8_t *end = packed;
    for (size_t i = 0; i < n_parts; i++) {
        if (parts[i]->program.len)
            end = mempcpy(end, parts[i]->program.data, parts[i]->program.len);
    }
    return packed;
}

size_t channel_part_length(ProtobufCMessage *const *items, size_t n_items)
{
    size_t length = 0;

    for (size_t size = 0; length < n_items && size < CHANNEL_PART_SIZE; length++)
        size += PREFIX_SIZE + protobuf_c_message_get_packed_size(items[length]);
    return length;
}
