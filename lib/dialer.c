#include "lib/dialer.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "lib/hmap.h"
#include "lib/log.h"
#include "lib/loop.h"

#define FIRST_RETRY_MS 20

struct dialer {
    struct event_base *events;
    struct dialer_config config;
    struct channel *channel; /* NULL between attempts. */
    bool is_welcomed;
    size_t turn;
    uint64_t election;
    struct event *retry;
    struct backoff backoff;
    uint32_t last_failures[ENDPOINT_MAX_LISTED]; /* Hashes, so that a lasting one is logged once. */
};

static int check_welcome(const struct channel *channel, const char *role,
                         const Pb__ToAgent *message, uint64_t *election, struct epc_error *error)
{
    struct tls_identity peer;

    /* Every node's certificate comes from the same CA, so the role must be checked as well. */
    if (channel_peer(channel, &peer) && strcmp(peer.role, role) != 0)
        return epc_fail(error, -EACCES, "the peer's certificate is for %s '%s', not a %s",
                        peer.role, peer.name, role);
    if (message->body_case == PB__TO_AGENT__BODY_REFUSAL)
        return epc_fail(error, -ECONNREFUSED, "refused: %s", message->refusal->reason);
    if (message->body_case != PB__TO_AGENT__BODY_WELCOME)
        return epc_fail(error, -EPROTO, "the first message is not a welcome");
    if (message->welcome->version != CHANNEL_VERSION)
        return epc_fail(error, -EPROTO, "the %s chose version %u, and we speak %d", role,
                        message->welcome->version, CHANNEL_VERSION);
    if (message->welcome->election && message->welcome->election < *election)
        return epc_fail(error, -ESTALE,
                        "the leader of election %" PRIu64 " has been deposed in election %" PRIu64,
                        message->welcome->election, *election);
    *election = MAX(*election, message->welcome->election);
    return 0;
}

static int on_message(void *context, const ProtobufCMessage *received, struct epc_error *error)
{
    const Pb__ToAgent *message = (const Pb__ToAgent *)received;
    struct dialer *dialer = context;

    if (!dialer->is_welcomed) {
        int status =
            check_welcome(dialer->channel, dialer->config.role, message, &dialer->election, error);

        if (status)
            return status;
        log_info("connected to the %s", dialer->config.what);
        channel_establish(dialer->channel);
        dialer->is_welcomed = true;
        memset(dialer->last_failures, 0, sizeof dialer->last_failures);
    } else {
        /* Only now is the connection known to be of use. */
        backoff_reset(&dialer->backoff);
    }
    if (message->body_case != PB__TO_AGENT__BODY_ECHO)
        return dialer->config.on_message(dialer->config.context, message, error);
    if (!message->echo->is_reply)
        channel_send_echo(dialer->channel, true);
    return 0;
}

/* A server that is not there yet is ordinary; one that is there and says no is not. */
static void retry_later(struct dialer *dialer, enum epc_log_level level, const char *reason)
{
    uint32_t failure = hash_bytes(reason, strlen(reason));

    if (failure != dialer->last_failures[dialer->turn])
        log_write(level, "no %s: %s; trying again", dialer->config.what, reason);
    dialer->last_failures[dialer->turn] = failure;
    dialer->turn = (dialer->turn + 1) % dialer->config.servers.count;
    if (dialer->turn)
        loop_timer_start(dialer->retry, 0);
    else
        loop_timer_back_off(dialer->retry, &dialer->backoff);
}

void dialer_hang_up(struct dialer *dialer, const char *reason)
{
    bool was_welcomed = dialer->is_welcomed;

    retry_later(dialer, reason ? EPC_LOG_WARNING : EPC_LOG_INFO,
                reason ? reason : "it closed the connection");
    channel_destroy(dialer->channel);
    dialer->channel = NULL;
    dialer->is_welcomed = false;
    if (was_welcomed && dialer->config.on_loss)
        dialer->config.on_loss(dialer->config.context);
}

void dialer_move_to(struct dialer *dialer, size_t server, const char *reason)
{
    dialer_hang_up(dialer, reason);
    dialer->turn = server;
    loop_timer_start(dialer->retry, 0);
}

static void on_close(void *dialer, const char *reason)
{
    dialer_hang_up(dialer, reason);
}

static void dial(evutil_socket_t unused UNUSED, short what UNUSED, void *context)
{
    static const struct channel_ops ops = {&pb__to_agent__descriptor, on_message, on_close};
    struct dialer *dialer = context;
    struct epc_error error;
    const struct endpoint *server = &dialer->config.servers.list[dialer->turn];
    int fd = endpoint_connect(server, &error);

    if (fd < 0) {
        retry_later(dialer, fd == -EACCES ? EPC_LOG_WARNING : EPC_LOG_INFO, error.message);
        return;
    }
    dialer->channel =
        channel_create(dialer->events, fd, endpoint_is_unix(server) ? NULL : dialer->config.tls,
                       false, &ops, dialer);
    if (dialer->config.say_hello)
        dialer->config.say_hello(dialer->config.context, dialer->channel);
    else
        CHANNEL_SEND_TO_CONTROLLER(dialer->channel, HELLO, hello, &dialer->config.hello);
}

struct dialer *dialer_create(struct event_base *events, const struct dialer_config *config)
{
    struct dialer *dialer = xmalloc(sizeof *dialer);

    *dialer = (struct dialer){
        .events = events,
        .config = *config,
        .retry = loop_timer(events, dial, dialer),
        .backoff = {.first_ms = FIRST_RETRY_MS,
                    .max_ms = DIALER_MAX_RETRY_MS / config->servers.count},
    };
    dialer->config.hello.min_version = dialer->config.hello.max_version = CHANNEL_VERSION;
    loop_timer_start(dialer->retry, 0);
    return dialer;
}

void dialer_destroy(struct dialer *dialer)
{
    if (!dialer)
        return;
    channel_destroy(dialer->channel);
    event_free(dialer->retry);
    free(dialer);
}

struct channel *dialer_channel(const struct dialer *dialer)
{
    return dialer->is_welcomed ? dialer->channel : NULL;
}

size_t dialer_server(const struct dialer *dialer)
{
    return dialer->turn;
}
