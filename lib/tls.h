/* Mutual TLS for the channel. A directory holds ca.pem, and NAME.pem with NAME.key for each node.
 * A certificate's subject has the role as its OU and the node's name as its CN. */
#ifndef LIB_TLS_H
#define LIB_TLS_H

#include <openssl/ssl.h>

#include "lib/name.h"

/* Each is both a role and, for the first three, the name of the files. */
#define TLS_CA "ca"
#define TLS_CONTROLLER "controller"
#define TLS_TABLE_SERVER "table-server"
#define TLS_SWITCH "switch"
#define TLS_HOST "host"
#define TLS_OPERATOR "operator" /* A client of the northbound API. */

struct tls_identity {
    char role[16];
    char name[NAME_MAX_BYTES + 1];
};

/* Fails unless the certificate called 'name' is one for 'role'. */
int tls_context_create(const char *directory, const char *role, const char *name, SSL_CTX **context,
                       struct epc_error *error);

/* Compares their own certificates, and the CAs that they trust. */
bool tls_have_same_certificates(const SSL_CTX *a, const SSL_CTX *b);

/* What is missing or too long comes out empty. */
void tls_identify(const X509 *certificate, struct tls_identity *identity);

/* Finds the name of the only certificate for 'role' in 'directory'. */
bool tls_find_only(const char *directory, const char *role, struct tls_identity *identity);

/* Says in a person's words why a session failed with OpenSSL's 'code'. */
void tls_explain(const SSL *session, unsigned long code, struct epc_error *error);

/* Fills 'error' with "WHAT: " and the oldest of OpenSSL's queued errors, which it clears. */
int tls_fail(struct epc_error *error, const char *what);

#endif
