#include "controller/northbound/access.h"

#include <event2/bufferevent_ssl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "controller/northbound/peer.h"
#include "lib/rundir.h"

/* Basic, so that a browser asks its user. */
#define CHALLENGE "WWW-Authenticate: Basic realm=\"EPC\"\r\nWWW-Authenticate: Bearer realm=\"EPC\""

int access_init(struct access *access, const struct options *options,
                const struct credentials *credentials, struct epc_error *error)
{
    int status = options_parse_api(options->api, &access->endpoint, &access->has_tls, error);

    if (status)
        return error_prefix(error, status, "--api");
    if (access->has_tls && !options->certs)
        return epc_fail(error, -EINVAL, "--api: TLS needs --certs DIR; `epcctl cert` makes one");
    access->credentials = credentials;
    return 0;
}

SSL_CTX *access_tls(const struct access *access)
{
    return access->has_tls ? access->credentials->for_api : NULL;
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
    const char *origin_host = after(origin, access->has_tls ? "https://" : "http://");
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

static bool brings_token(const struct access *access, const char *authorization)
{
    const char *bearer = after(authorization, "Bearer ");
    const char *basic = after(authorization, "Basic ");

    if (!basic)
        return bearer && credentials_accept_token(access->credentials, bearer);

    char *pair = xcalloc(strlen(basic) + 1, 1);
    bool is_decoded =
        EVP_DecodeBlock((uint8_t *)pair, (const uint8_t *)basic, (int)strlen(basic)) > 0;
    const char *colon = is_decoded ? strchr(pair, ':') : NULL;
    bool matches = colon && credentials_accept_token(access->credentials, colon + 1);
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

    if (!certificate && access->credentials->has_token)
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
    if (access->credentials->has_token)
        return ask_for_token(refusal, "this user needs the token to change anything");
    return refuse(refusal, HTTP_FORBIDDEN, "forbidden",
                  "only root and the user who started the controller can change anything");
}

static int check_client(const struct access *access, struct bufferevent *socket,
                        const struct head *head, struct refusal *refusal)
{
    const char *authorization = head_get(head, "Authorization");

    if (authorization && access->credentials->has_token)
        return brings_token(access, authorization) ? 0
                                                   : ask_for_token(refusal, "the token is wrong");
    if (access->has_tls)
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
        (!access->has_tls && check_host(head, refusal)) || check_site(access, head, refusal) ||
        check_client(access, socket, head, refusal) || check_content_type(head, refusal);
    return is_refused ? -EPERM : 0;
}
