/* One stream of OpenFlow messages, in the clear or over TLS. It counts them, answers and sends
 * echoes, and bounds what the peer can make us hold. */
#ifndef CONTROLLER_OPENFLOW_CONNECTION_H
#define CONTROLLER_OPENFLOW_CONNECTION_H

#include "controller/openflow/decode.h"
#include "lib/tls.h"

#define OF_BUSY_BACKLOG (4u << 20)  /* Bytes waiting to be sent, past which frames are dropped, */
#define OF_MAX_BACKLOG (256u << 20) /* and past which the connection is closed. */
#define OF_IDLE_SECONDS 5           /* Of silence before an echo, and then before the close. */

struct event_base;

struct of_message_counts {
    uint64_t sent[OFP_N_TYPES];
    uint64_t received[OFP_N_TYPES];
};

struct of_connection_ops {
    /* Failing closes the connection with that error. It must not destroy the connection. */
    int (*on_message)(void *context, struct of_message *message, struct epc_error *error);
    /* The last call, never from inside another function here. It must destroy the connection.
     * 'reason' is NULL if the peer simply hung up. */
    void (*on_close)(void *context, const char *reason);
};

/* Takes over 'fd'. 'tls' may be NULL. */
struct of_connection *of_connection_create(struct event_base *loop, int fd, SSL_CTX *tls,
                                           struct of_message_counts *counts);
void of_connection_destroy(struct of_connection *connection);

/* Must follow the creation at once, and may be called again from on_message(). */
void of_connection_serve(struct of_connection *connection, const struct of_connection_ops *ops,
                         void *context);

/* Queues a message, and gives its xid. */
uint32_t of_connection_send(struct of_connection *connection, enum ofp_type type,
                            struct of_bytes body);

void of_connection_send_hello(struct of_connection *connection);

/* Answers a hello with an error that a peer of any version can read. */
void of_connection_refuse_hello(struct of_connection *connection, const struct of_message *hello,
                                const char *text);

/* Reads no more, lets what is queued leave, and calls on_close(). */
void of_connection_close(struct of_connection *connection, const char *reason);

/* Asks for an echo now, in case the peer has gone unnoticed. */
void of_connection_doubt(struct of_connection *connection);

bool of_connection_is_busy(const struct of_connection *connection);

/* Who the peer's certificate says it is. False without TLS. */
bool of_connection_peer(const struct of_connection *connection, struct tls_identity *identity);

#endif
