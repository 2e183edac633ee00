/* Makes, reads and writes the certificates that lib/tls.h describes. */
#ifndef CLI_CERTIFICATE_H
#define CLI_CERTIFICATE_H

#include "lib/tls.h"

struct credential {
    X509 *certificate;
    EVP_PKEY *key;
};

void credential_destroy(struct credential *credential);

/* With no 'issuer' it makes a CA. */
int credential_create(const struct credential *issuer, const char *role, const char *name,
                      unsigned days, struct credential *credential, struct epc_error *error);

/* DIRECTORY/NAME.pem and NAME.key. Reading gives -ENOENT only if neither exists. Writing replaces
 * each file in one step. */
int credential_read(const char *directory, const char *name, struct credential *credential,
                    struct epc_error *error);
int credential_write(const char *directory, const char *name, const struct credential *credential,
                     struct epc_error *error);

#endif
