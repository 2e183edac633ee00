/* The agent's end of the channel: connects, and again after each failure; carries out what the
 * controller asks. What is sent while there is no controller is lost, and the handshake makes up
 * for it. */
#ifndef AGENT_CONNECTION_H
#define AGENT_CONNECTION_H

#include "agent/agent.h"
#include "lib/tls.h"

/* Frames for the controller are dropped while this many bytes wait to be sent. */
#define CONNECTION_MAX_FRAME_BACKLOG (4u << 20)

/* For each ingress port: frames a second, and at once. */
#define CONNECTION_PACKET_IN_LIMIT ((struct throttle_limit){2000, 1000})
#define CONNECTION_ASK_LIMIT ((struct throttle_limit){4096, 4096})

/* Expired entries that are remembered for a controller that is away. */
#define CONNECTION_MAX_EXPIRED 65536

/* Only loads the certificates. */
int connection_create(struct agent *agent, struct connection **connection, struct epc_error *error);
void connection_start(struct connection *connection);
void connection_destroy(struct connection *connection);

bool connection_is_up(const struct connection *connection);

void connection_send_port(struct connection *connection, uint8_t index);
void connection_send_host(struct connection *connection);
void connection_send_message(struct connection *connection, const char *topic, const uint8_t *data,
                             size_t size);

/* Counts the frame as dropped if it cannot go. */
void connection_send_packet_in(struct connection *connection, const struct punt *punt);

/* False if there is no controller. */
bool connection_send_hits(struct connection *connection, const Pb__Hits *hits);

/* NULL without certificates. */
SSL_CTX *connection_tls(const struct connection *connection);

/* As a held_ask_fn. */
const char *connection_send_ask(struct connection *connection, uint64_t id,
                                const struct punt *punt);

#endif
