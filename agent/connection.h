/* The agent's end of the channel: connects, and again after each failure; carries out what the
 * controller asks. What is sent while there is no controller is lost, and the handshake makes up
 * for it. */
#ifndef AGENT_CONNECTION_H
#define AGENT_CONNECTION_H

#include "agent/agent.h"

#define CONNECTION_FIRST_RETRY_MS 20
#define CONNECTION_MAX_RETRY_MS 2000

/* Frames for the controller are dropped while this many bytes wait to be sent. */
#define CONNECTION_MAX_FRAME_BACKLOG (1u << 20)

/* Only loads the certificates. */
int connection_create(struct agent *agent, struct connection **connection, struct epc_error *error);
void connection_start(struct connection *connection);
void connection_destroy(struct connection *connection);

void connection_send_port(struct connection *connection, uint8_t index);
void connection_send_host(struct connection *connection);
void connection_send_message(struct connection *connection, const char *topic, const uint8_t *data,
                             size_t size);

/* These return false if the frame was dropped. */
bool connection_send_packet_in(struct connection *connection, const struct punt *punt);
bool connection_send_ask(struct connection *connection, uint64_t id, const struct punt *punt);

#endif
