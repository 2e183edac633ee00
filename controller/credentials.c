#include "controller/credentials.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "lib/log.h"
#include "lib/token.h"
#include "pipeline/try.h"

static int read_token(struct credentials *credentials, const char *path, struct epc_error *error)
{
    struct stat file;
    char *token;
    int status = token_read(path, &token, error);

    if (status)
        return error_prefix(error, status, "--api-token");
    if (!stat(path, &file) && file.st_mode & S_IROTH)
        log_warning("every user can read the token in %s; run chmod o-r on it", path);
    SHA256((const uint8_t *)token, strlen(token), credentials->token_digest);
    credentials->has_token = true;
    free(token);
    return 0;
}

static int read_certificates(struct credentials *credentials, const char *directory,
                             struct epc_error *error)
{
    TRY(tls_context_create(directory, TLS_CONTROLLER, TLS_CONTROLLER, &credentials->for_nodes,
                           error));
    TRY(tls_context_create(directory, TLS_CONTROLLER, TLS_CONTROLLER, &credentials->for_api,
                           error));

    /* A client may bring the token instead. Naming the CA keeps a browser from offering others'. */
    char *authority = xasprintf("%s/" TLS_CA ".pem", directory);
    SSL_CTX_set_verify(credentials->for_api, SSL_VERIFY_PEER, NULL);
    SSL_CTX_set_client_CA_list(credentials->for_api, SSL_load_client_CA_file(authority));
    free(authority);
    return 0;
}

int credentials_read(const struct options *options, struct credentials *credentials,
                     struct epc_error *error)
{
    if (options->api_token)
        TRY(read_token(credentials, options->api_token, error));
    return options->certs ? read_certificates(credentials, options->certs, error) : 0;
}

void credentials_destroy(struct credentials *credentials)
{
    SSL_CTX_free(credentials->for_nodes);
    SSL_CTX_free(credentials->for_api);
}

/* By digests, so that the time taken says nothing of the token or its length. */
bool credentials_accept_token(const struct credentials *credentials, const char *text)
{
    uint8_t digest[SHA256_DIGEST_LENGTH];

    SHA256((const uint8_t *)text, strlen(text), digest);
    return credentials->has_token &&
           !CRYPTO_memcmp(digest, credentials->token_digest, sizeof digest);
}

bool credentials_bring_token(const struct credentials *old, const struct credentials *fresh)
{
    return memcmp(old->token_digest, fresh->token_digest, sizeof old->token_digest) != 0;
}

bool credentials_bring_certificates(const struct credentials *old, const struct credentials *fresh)
{
    return fresh->for_nodes &&
           !(old->for_nodes && tls_have_same_certificates(old->for_nodes, fresh->for_nodes));
}

void credentials_renew(struct credentials *credentials, struct credentials *fresh)
{
    /* A connection holds a reference to its context, and so outlives this. */
    if (fresh->for_nodes) {
        SWAP(SSL_CTX *, credentials->for_nodes, fresh->for_nodes);
        SWAP(SSL_CTX *, credentials->for_api, fresh->for_api);
    }
    credentials->has_token = fresh->has_token;
    memcpy(credentials->token_digest, fresh->token_digest, sizeof fresh->token_digest);
}
