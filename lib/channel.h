/* One connection that carries length-prefixed protobuf messages, in the clear or over TLS. It
 * bounds what the peer can make us hold, and notices when the peer has gone quiet. */
#ifndef LIB_CHANNEL_H
#define LIB_CHANNEL_H

#include "lib/tls.h"
#include "proto/channel.pb-c.h"

#define CHANNEL_VERSION 1

/* A feature in the handshake: all of proto/pipeline.proto. */
#define CHANNEL_FEATURE_PIPELINE "pipeline-1"

#define CHANNEL_MAX_HELLO (64u << 10)     /* Bytes of a message before channel_establish(). */
#define CHANNEL_MAX_MESSAGE (4u << 20)    /* And after. */
#define CHANNEL_PART_SIZE (1u << 20)      /* Where a sender cuts a long list into parts. */
#define CHANNEL_MAX_PARTS 1024            /* Of one list. */
#define CHANNEL_MAX_BACKLOG (1280u << 20) /* Bytes waiting to be sent. */
#define CHANNEL_PAUSE_BACKLOG (4u << 20)  /* Above it, a server stops reading until all is sent. */
#define CHANNEL_MAX_ADDRESSES 1024        /* Of one host. */
#define CHANNEL_KEY_SIZE 32               /* Bytes of the fabric key. */
#define CHANNEL_HANDSHAKE_SECONDS 10
#define CHANNEL_IDLE_SECONDS 5 /* Of silence before an echo. */
#define CHANNEL_MAX_ECHOES 2   /* Left unanswered before the channel closes. */

struct event_base;

struct channel_ops {
    const ProtobufCMessageDescriptor *receives;
    /* Failing closes the channel with that error. It must not destroy the channel. */
    int (*on_message)(void *context, const ProtobufCMessage *message, struct epc_error *error);
    /* The last call, never from inside another channel function. It must destroy the channel.
     * 'reason' is NULL if the peer simply hung up. */
    void (*on_close)(void *context, const char *reason);
};

/* Takes over 'fd'. 'tls' is NULL for a Unix socket. */
struct channel *channel_create(struct event_base *events, int fd, SSL_CTX *tls, bool is_server,
                               const struct channel_ops *ops, void *context);
void channel_destroy(struct channel *channel);

/* Gives the channel to someone else, also from inside on_message(). */
void channel_hand_over(struct channel *channel, const struct channel_ops *ops, void *context);

/* Only for asking about its addresses. */
int channel_socket(const struct channel *channel);

/* Ends the handshake: lifts its limits on time and size, and starts the echoes. */
void channel_establish(struct channel *channel);

/* For a server: does that, and sends the welcome with our version. */
void channel_welcome(struct channel *channel, Pb__Welcome welcome);

/* Queues a message. One that is too large, or a backlog that is, closes the channel. */
void channel_send(struct channel *channel, const ProtobufCMessage *message);

/* Each wraps 'value' as the named body of its envelope, and sends that. */
#define CHANNEL_SEND_TO_CONTROLLER(channel, CASE, member, value)                                   \
    channel_send(channel,                                                                          \
                 &(Pb__ToController){PROTOBUF_C_MESSAGE_INIT(&pb__to_controller__descriptor),      \
                                     PB__TO_CONTROLLER__BODY_##CASE,                               \
                                     {.member = (value)}}                                          \
                      .base)
#define CHANNEL_SEND_TO_AGENT(channel, CASE, member, value)                                        \
    channel_send(channel, &(Pb__ToAgent){PROTOBUF_C_MESSAGE_INIT(&pb__to_agent__descriptor),       \
                                         PB__TO_AGENT__BODY_##CASE,                                \
                                         {.member = (value)}}                                      \
                               .base)

/* An Echo, in the envelope that the other end receives. */
void channel_send_echo(struct channel *channel, bool is_reply);

size_t channel_backlog(const struct channel *channel);

/* Who the peer's certificate says it is. False on a Unix socket. */
bool channel_peer(const struct channel *channel, struct tls_identity *identity);

/* Checks what every hello has: its versions, and a name and role that are the certificate's. */
int channel_check_hello(const Pb__Hello *hello, const struct tls_identity *peer,
                        struct epc_error *error);

/* For a message that is only packed: protobuf-c's structures have no const. */
static inline ProtobufCBinaryData channel_bytes(const void *data, size_t size)
{
    return (ProtobufCBinaryData){.data = (uint8_t *)data, .len = size};
}

/* From inside on_message(): takes over that message. Free it with
 * protobuf_c_message_free_unpacked(). */
void *channel_keep_message(struct channel *channel);

/* A deep copy, which is freed in the same way. */
void *channel_copy_message(const ProtobufCMessage *message);

/* The bytes of the program that the parts of a batch carry. Free them. */
uint8_t *channel_join_program(Pb__Batch *const *parts, size_t n_parts, size_t *size);

/* How many of 'items', at least one if there are any, make the next part of a long list. */
size_t channel_part_length(ProtobufCMessage *const *items, size_t n_items);

#endif
