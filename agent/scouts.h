/* Looks for a later leader at the other controllers' addresses. Only a leader listens, so this
 * finds nobody unless our own has been deposed, which it may never tell us: it may be frozen, or
 * cut off from etcd. */
#ifndef AGENT_SCOUTS_H
#define AGENT_SCOUTS_H

#include "agent/options.h"
#include "lib/dialer.h"

struct scouts_config {
    struct event_base *events;
    const struct agent_options *options;
    SSL_CTX *tls;
    size_t current;                                     /* The controller that we have, */
    uint64_t election;                                  /* and its election. */
    void (*on_found)(void *context, size_t controller); /* It may destroy the scouts. */
    void *context;
};

struct scouts *scouts_create(const struct scouts_config *config);
void scouts_destroy(struct scouts *scouts); /* Takes NULL too. */

#endif
