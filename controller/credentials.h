/* What the files of --certs and --api-token hold. Those who listen look here for each connection,
 * so that a reload can replace them. A zeroed struct has none. */
#ifndef CONTROLLER_CREDENTIALS_H
#define CONTROLLER_CREDENTIALS_H

#include <openssl/sha.h>

#include "controller/options.h"
#include "lib/tls.h"

struct credentials {
    SSL_CTX *for_nodes; /* Demands the peer's certificate. NULL without --certs, as is the next. */
    SSL_CTX *for_api;   /* Only asks for one. */
    bool has_token;
    uint8_t token_digest[SHA256_DIGEST_LENGTH];
};

/* The caller destroys 'credentials', also after a failure. */
int credentials_read(const struct options *options, struct credentials *credentials,
                     struct epc_error *error);
void credentials_destroy(struct credentials *credentials);

bool credentials_accept_token(const struct credentials *credentials, const char *text);

/* Whether credentials_renew() would change that part. */
bool credentials_bring_token(const struct credentials *old, const struct credentials *fresh);
bool credentials_bring_certificates(const struct credentials *old, const struct credentials *fresh);

/* Takes what 'fresh' has, which must still be destroyed. If it has no certificates the old ones
 * stay, because the addresses that need them stay open. */
void credentials_renew(struct credentials *credentials, struct credentials *fresh);

#endif
