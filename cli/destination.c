#include "cli/destination.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lib/endpoint.h"
#include "lib/rundir.h"
#include "lib/tls.h"
#include "lib/token.h"

#define CONNECT_TIMEOUT_SECONDS 10L

struct destination destination_local(const char *directory)
{
    return (struct destination){.url = xstrdup("http://localhost"),
                                .socket = xasprintf("%s/" RUNDIR_API_SOCKET, directory)};
}

static int take_url(const char *url, struct destination *destination, struct epc_error *error)
{
    bool is_plain = !strncmp(url, "http://", strlen("http://"));

    if (!is_plain && strncmp(url, "https://", strlen("https://")) != 0)
        return epc_fail(error, -EINVAL,
                        "--api '%s': write https://HOST:PORT or http://127.0.0.1:PORT", url);
    destination->url = xstrdup(url);

    char *authority = strstr(destination->url, "//") + strlen("//");
    char *rest = authority + strcspn(authority, "/?#@");
    if (rest == authority || (*rest && strcmp(rest, "/") != 0))
        return epc_fail(error, -EINVAL, "--api '%s': give only a host and a port after the //",
                        url);
    *rest = '\0';
    if (is_plain && !endpoint_names_loopback(authority))
        return epc_fail(error, -EINVAL, "--api: plain HTTP is for loopback; write https://%s",
                        authority);
    return 0;
}

static int take_certificates(const char *directory, struct destination *destination,
                             struct epc_error *error)
{
    struct tls_identity own;

    destination->authority = xasprintf("%s/" TLS_CA ".pem", directory);
    if (access(destination->authority, R_OK))
        return error_from_errno(error, "cannot read %s", destination->authority);
    if (destination->token)
        return 0;
    if (!tls_find_only(directory, TLS_OPERATOR, &own))
        return epc_fail(
            error, -EINVAL,
            "%s must hold exactly one operator's certificate, unless --api-token is given; "
            "`epcctl cert DIR --operator NAME` makes one",
            directory);
    destination->certificate = xasprintf("%s/%s.pem", directory, own.name);
    destination->key = xasprintf("%s/%s.key", directory, own.name);
    return 0;
}

int destination_remote(const struct invocation *invocation, struct destination *destination,
                       struct epc_error *error)
{
    *destination = (struct destination){0};

    int status = take_url(invocation->api, destination, error);
    if (!status && invocation->api_token)
        status = token_read(invocation->api_token, &destination->token, error);
    if (!status && invocation->certs)
        status = take_certificates(invocation->certs, destination, error);
    return status;
}

void destination_destroy(struct destination *destination)
{
    free(destination->url);
    free(destination->socket);
    free(destination->token);
    free(destination->authority);
    free(destination->certificate);
    free(destination->key);
}

void destination_apply(const struct destination *destination, const char *path, CURL *curl)
{
    char *url = xasprintf("%s%s", destination->url, path);

    curl_easy_setopt(curl, CURLOPT_URL, url);
    curl_easy_setopt(curl, CURLOPT_UNIX_SOCKET_PATH, destination->socket);
    curl_easy_setopt(curl, CURLOPT_PROXY, "");
    curl_easy_setopt(curl, CURLOPT_CONNECTTIMEOUT, CONNECT_TIMEOUT_SECONDS);
    curl_easy_setopt(curl, CURLOPT_TCP_KEEPALIVE, 1L);
    curl_easy_setopt(curl, CURLOPT_SSLCERT, destination->certificate);
    curl_easy_setopt(curl, CURLOPT_SSLKEY, destination->key);
    if (destination->authority) {
        curl_easy_setopt(curl, CURLOPT_CAINFO, destination->authority);
        curl_easy_setopt(curl, CURLOPT_CAPATH, NULL);
    }
    if (destination->token) {
        curl_easy_setopt(curl, CURLOPT_HTTPAUTH, CURLAUTH_BEARER);
        curl_easy_setopt(curl, CURLOPT_XOAUTH2_BEARER, destination->token);
    }
    free(url);
}
