/* The controller's end of each agent's channel: listens, shakes hands, and turns what agents send
 * into changes of the network and events. A session speaks for its own node and no other. */
#ifndef CONTROLLER_SESSION_H
#define CONTROLLER_SESSION_H

#include "controller/network.h"
#include "lib/endpoint.h"

/* Connections that have not said hello. One more closes the oldest. */
#define SESSION_MAX_STRANGERS 4096

struct sessions *sessions_create(struct controller *controller);

/* Closes every connection, with no events. */
void sessions_destroy(struct sessions *sessions);

/* Any but a Unix socket speaks TLS, by the controller's credentials. */
int sessions_listen(struct sessions *sessions, const struct endpoint *endpoint,
                    struct epc_error *error);

bool sessions_are_empty(const struct sessions *sessions);

struct queries *session_queries(struct session *session);

#endif
