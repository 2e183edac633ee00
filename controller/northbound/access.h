/* Who may do what at one of the API's addresses. docs/api.md has the rules. */
#ifndef CONTROLLER_NORTHBOUND_ACCESS_H
#define CONTROLLER_NORTHBOUND_ACCESS_H

#include <event2/bufferevent.h>

#include "controller/credentials.h"
#include "controller/northbound/head.h"
#include "lib/endpoint.h"

/* For a Unix socket, whose file mode guards it, all but 'endpoint' is zero. */
struct access {
    struct endpoint endpoint;
    bool has_tls; /* False only on loopback. */
    const struct credentials *credentials;
};

/* For --api. 'credentials' is borrowed, and need not have been read yet. */
int access_init(struct access *access, const struct options *options,
                const struct credentials *credentials, struct epc_error *error);

/* For a new connection; NULL without TLS. */
SSL_CTX *access_tls(const struct access *access);

/* Gives 0, or refuses. */
int access_check(const struct access *access, struct bufferevent *socket, const struct head *head,
                 struct refusal *refusal);

#endif
