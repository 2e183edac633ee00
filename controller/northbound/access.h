/* Who may do what at one of the API's addresses. docs/api.md has the rules. */
#ifndef CONTROLLER_NORTHBOUND_ACCESS_H
#define CONTROLLER_NORTHBOUND_ACCESS_H

#include <event2/bufferevent.h>
#include <openssl/sha.h>

#include "controller/northbound/head.h"
#include "controller/options.h"
#include "lib/endpoint.h"
#include "lib/tls.h"

/* For a Unix socket, whose file mode guards it, all but 'endpoint' is zero. */
struct access {
    struct endpoint endpoint;
    SSL_CTX *tls; /* NULL only on loopback. */
    bool has_token;
    uint8_t token_digest[SHA256_DIGEST_LENGTH];
};

/* From --api, --api-token and --certs. The caller destroys 'access', also after a failure. */
int access_init(struct access *access, const struct options *options, struct epc_error *error);
void access_destroy(struct access *access);

/* Gives 0, or refuses. */
int access_check(const struct access *access, struct bufferevent *socket, const struct head *head,
                 struct refusal *refusal);

#endif
