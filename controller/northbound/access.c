#include "controller/northbound/access.h"

#include <event2/bufferevent_ssl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "controller/northbound/peer.h"
#include "lib/log.h"
#include "lib/rundir.h"
#include "lib/token.h"

/* Basic, so that a browser asks its user. */
#define CHALLENGE "WWW-Authenticate: Basic realm=\"EPC\"\r\nWWW-Authenticate: Bearer realm=\"EPC\""

static int load_token(struct access *access, const char *path, struct epc_error *error)
{
    struct stat file;
    char *token;
    int status = token_read(path, &token, error);

    if (status)
        return error_prefix(error, status, "--api-token");
    if (!stat(path, &file) && file.st_mode & S_IROTH)
        log_warning("every user can read the token in %s; run chmod o-r on it", path);
    SHA256((const uint8_t *)token, strlen(token), access->token_digest);
    access->has_token = true;
    free(token);
    return 0;
}

static int load_certificates(struct access *access, const char *directory, struct epc_error *error)
{
    if (!directory)
        return epc_fail(error, -EINVAL, "--api: TLS needs --certs DIR; `epcctl cert` makes one");

    int status = tls_context_create(directory, TLS_CONTROLLER, TLS_CONTROLLER, &access->tls, error);
    if (status)
        return status;

    /* A client may bring the token instead. Naming the CA keeps a browser from offering others'. */
    char *authority = xasprintf("%s/" TLS_CA ".pem", directory);
    SSL_CTX_set_verify(access->tls, SSL_VERIFY_PEER, NULL);
    SSL_CTX_set_client_CA_list(access->tls, SSL_load_client_CA_file(authority));
    free(authority);
    return 0;
}

int access_init(struct access *access, const struct options *options, struct epc_error *error)
{
    bool has_tls;
    int status = options_parse_api(options->api, &access->endpoint, &has_tls, error);

    if (status)
        return error_prefix(error, status, "--api");
    if (options->api_token)
        status = load_token(access, options->api_token, error);
    return !status && has_tls ? load_certificates(access, options->certs, error) : status;
}

void access_destroy(struct access *access)
{
    SSL_CTX_free(access->tls);
}

/* What follows 'prefix', in any case, or NULL. */
static const char *after(const char *text, const char *prefix)
{
    return text && !strncasecmp(text, prefix, strlen(prefix)) ? text + strlen(prefix) : NULL;
}

static bool has_header(const struct head *head, const char *name, const char *value)
{
    const char *rest = after(head_get(head, name), value);

    return rest && !*rest;
}

/* Another site can point its own name at 127.0.0.1. The port may be a tunnel's. */
static int check_host(const struct head *head, struct refusal *refusal)
{
    const char *host = head_get(head, "Host");

    if (!host || endpoint_names_loopback(host))
        return 0;
    return refuse(refusal, HTTP_FORBIDDEN, "wrong_host",
                  "without TLS, Host must be localhost or a loopback address");
}

static bool follows_link_to_page(const struct head *head)
{
    return head->method == EVHTTP_REQ_GET && !strcmp(head->path, "/") &&
           has_header(head, "Sec-Fetch-Mode", "navigate") &&
           has_header(head, "Sec-Fetch-Dest", "document");
}

static int check_site(const struct access *access, const struct head *head, struct refusal *refusal)
{
    const char *origin = head_get(head, "Origin");
    const char *origin_host = after(origin, access->tls ? "https://" : "http://");
    bool is_other_origin = origin && !(origin_host && has_header(head, "Host", origin_host));
    bool is_other_site = head_get(head, "Sec-Fetch-Site") &&
                         !has_header(head, "Sec-Fetch-Site", "same-origin") &&
                         !has_header(head, "Sec-Fetch-Site", "none");

    if (is_other_origin || (is_other_site && !follows_link_to_page(head)))
        return refuse(refusal, HTTP_FORBIDDEN, "cross_site",
                      "a page from another site cannot use the API");
    return 0;
}

/* No form can send this type, and a script of another site must first ask, in vain. */
static int check_content_type(const struct head *head, struct refusal *refusal)
{
    const char *rest = after(head_get(head, "Content-Type"), "application/json");

    if (head->method != EVHTTP_REQ_POST || (rest && (!*rest || *rest == ';' || *rest == ' ')))
        return 0;
    return refuse(refusal, HTTP_UNSUPPORTED_TYPE, "wrong_content_type",
                  "a POST needs Content-Type: application/json");
}

/* By digests, so that the time taken says nothing of the token or its length. */
static bool is_token(const struct access *access, const char *text)
{
    uint8_t digest[SHA256_DIGEST_LENGTH];

    SHA256((const uint8_t *)text, strlen(text), digest);
    return !CRYPTO_memcmp(digest, access->token_digest, sizeof digest);
}

static bool brings_token(const struct access *access, const char *authorization)
{
    const char *bearer = after(authorization, "Bearer ");
    const char *basic = after(authorization, "Basic ");

    if (!basic)
        return bearer && is_token(access, bearer);

    char *pair = xcalloc(strlen(basic) + 1, 1);
    bool is_decoded =
        EVP_DecodeBlock((uint8_t *)pair, (const uint8_t *)basic, (int)strlen(basic)) > 0;
    const char *colon = is_decoded ? strchr(pair, ':') : NULL;
    bool matches = colon && is_token(access, colon + 1);
    free(pair);
    return matches;
}

static int ask_for_token(struct refusal *refusal, const char *cause)
{
    int status = refuse(refusal, HTTP_UNAUTHORIZED, "unauthorized", "%s", cause);

    refusal->header = CHALLENGE;
    return status;
}

/* The handshake has failed unless the certificate, if there is one, is from our CA. */
static int check_certificate(const struct access *access, const SSL *session,
                             struct refusal *refusal)
{
    const X509 *certificate = SSL_get0_peer_certificate(session);
    struct tls_identity peer;

    if (!certificate && access->has_token)
        return ask_for_token(refusal, "bring the token, or an operator's certificate");
    if (!certificate)
        return refuse(
            refusal, HTTP_FORBIDDEN, "forbidden",
            "bring an operator's certificate; `epcctl cert DIR --operator NAME` makes one");
    tls_identify(certificate, &peer);
    if (strcmp(peer.role, TLS_OPERATOR) != 0)
        return refuse(refusal, HTTP_FORBIDDEN, "forbidden",
                      "the certificate of '%s' is not an operator's", peer.name);
    return 0;
}

static int check_local_user(const struct access *access, int fd, struct refusal *refusal)
{
    uid_t user;

    if (!peer_find_user(fd, &user) && (!user || user == geteuid() || user == rundir_user()))
        return 0;
    if (access->has_token)
        return ask_for_token(refusal, "this user needs the token to change anything");
    return refuse(refusal, HTTP_FORBIDDEN, "forbidden",
                  "only root and the user who started the controller can change anything");
}

static int check_client(const struct access *access, struct bufferevent *socket,
                        const struct head *head, struct refusal *refusal)
{
    const char *authorization = head_get(head, "Authorization");

    if (authorization && access->has_token)
        return brings_token(access, authorization) ? 0
                                                   : ask_for_token(refusal, "the token is wrong");
    if (access->tls)
        return check_certificate(access, bufferevent_openssl_get_ssl(socket), refusal);
    return head->method == EVHTTP_REQ_POST
               ? check_local_user(access, bufferevent_getfd(socket), refusal)
               : 0;
}

int access_check(const struct access *access, struct bufferevent *socket, const struct head *head,
                 struct refusal *refusal)
{
    if (endpoint_is_unix(&access->endpoint))
        return 0;

    bool is_refused =
        (!access->tls && check_host(head, refusal)) || check_site(access, head, refusal) ||
        check_client(access, socket, head, refusal) || check_content_type(head, refusal);
    return is_refused ? -EPERM : 0;
}
