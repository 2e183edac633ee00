/* Makes, reads and writes the certificates that lib/tls.h describes. */
#ifndef CLI_CERTIFICATE_H
#define CLI_CERTIFICATE_H

#include <openssl/x509v3.h>

#include "lib/tls.h"

struct credential {
    X509 *certificate;
    EVP_PKEY *key;
};

void credential_destroy(struct credential *credential);

/* Adds a DNS name or an IP address, unless the list has it. */
int addresses_add(GENERAL_NAMES *addresses, const char *text, struct epc_error *error);

/* Adds those of the certificate, and says whether it has all that the list had. */
bool addresses_merge(GENERAL_NAMES *addresses, const X509 *certificate);

/* With no 'issuer' it makes a CA. 'addresses' may be NULL. */
int credential_create(const struct credential *issuer, const char *role, const char *name,
                      GENERAL_NAMES *addresses, unsigned days, struct credential *credential,
                      struct epc_error *error);

/* DIRECTORY/NAME.pem and NAME.key. Reading gives -ENOENT only if neither exists. Writing replaces
 * each file in one step. */
int credential_read(const char *directory, const char *name, struct credential *credential,
                    struct epc_error *error);
int credential_write(const char *directory, const char *name, const struct credential *credential,
                     struct epc_error *error);

#endif
