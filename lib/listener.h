/* A listening socket in an event loop, for any protocol. */
#ifndef LIB_LISTENER_H
#define LIB_LISTENER_H

#include "lib/endpoint.h"
#include "lib/loop.h"

/* Takes over 'fd', which does not block. */
typedef void listener_accept_fn(void *context, int fd, const struct endpoint *peer);

struct listener;

int listener_create(struct event_base *events, const struct endpoint *endpoint,
                    listener_accept_fn *accept, void *context, struct listener **listener,
                    struct epc_error *error);

/* Takes NULL too. A Unix socket's file stays. */
void listener_destroy(struct listener *listener);

#endif
