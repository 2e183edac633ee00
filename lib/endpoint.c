#include "lib/endpoint.h"

#include <arpa/inet.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

static const char *unix_path(const struct endpoint *endpoint)
{
    return ((const struct sockaddr_un *)&endpoint->address)->sun_path;
}

static int parse_unix(const char *path, struct endpoint *endpoint, struct epc_error *error)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};

    if (!*path || strlen(path) >= sizeof address.sun_path)
        return epc_fail(error, -EINVAL, "'%s': a socket's path must have 1 to %zu bytes", path,
                        sizeof address.sun_path - 1);
    strcpy(address.sun_path, path);
    memcpy(&endpoint->address, &address, sizeof address);
    endpoint->size = sizeof address;
    return 0;
}

static int parse_tcp(const char *text, struct endpoint *endpoint, struct epc_error *error)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    const char *colon = strrchr(text, ':');
    struct addrinfo *found;
    uint64_t port;

    if (!colon || colon == text || !parse_number(colon + 1, UINT16_MAX, &port) || !port)
        return epc_fail(error, -EINVAL, "'%s' is not an address; write HOST:PORT or unix:PATH",
                        text);

    int brackets = text[0] == '[' && colon[-1] == ']';
    char *host = xasprintf("%.*s", (int)(colon - text) - 2 * brackets, text + brackets);
    int status = getaddrinfo(host, colon + 1, &hints, &found);
    free(host);
    if (status)
        return epc_fail(error, -EINVAL, "'%s': %s", text, gai_strerror(status));
    memcpy(&endpoint->address, found->ai_addr, found->ai_addrlen);
    endpoint->size = found->ai_addrlen;
    freeaddrinfo(found);
    return 0;
}

int endpoint_parse(const char *text, struct endpoint *endpoint, struct epc_error *error)
{
    *endpoint = (struct endpoint){0};
    if (!strncmp(text, "unix:", strlen("unix:")))
        return parse_unix(text + strlen("unix:"), endpoint, error);
    if (strchr(text, '/'))
        return parse_unix(text, endpoint, error);
    return parse_tcp(text, endpoint, error);
}

int endpoints_add(struct endpoints *endpoints, const char *text, struct epc_error *error)
{
    char *copy = xstrdup(text);
    int status = 0;

    for (char *rest = copy, *one; !status && (one = strsep(&rest, ","));) {
        if (endpoints->count == ENDPOINT_MAX_LISTED)
            status =
                epc_fail(error, -E2BIG, "there can be at most %d addresses", ENDPOINT_MAX_LISTED);
        else if (!(status = endpoint_parse(one, &endpoints->list[endpoints->count], error)))
            endpoints->count++;
    }
    free(copy);
    return status;
}

bool endpoints_need_tls(const struct endpoints *endpoints)
{
    for (size_t i = 0; i < endpoints->count; i++) {
        if (!endpoint_is_unix(&endpoints->list[i]))
            return true;
    }
    return false;
}

void endpoint_format(const struct endpoint *endpoint, char text[ENDPOINT_TEXT_SIZE])
{
    char host[64] = "?";
    char port[8] = "?";

    if (endpoint_is_unix(endpoint)) {
        snprintf(text, ENDPOINT_TEXT_SIZE, "unix:%s", unix_path(endpoint));
        return;
    }
    getnameinfo((const struct sockaddr *)&endpoint->address, endpoint->size, host, sizeof host,
                port, sizeof port, NI_NUMERICHOST | NI_NUMERICSERV);
    snprintf(text, ENDPOINT_TEXT_SIZE, strchr(host, ':') ? "[%s]:%s" : "%s:%s", host, port);
}

static bool is_loopback_v4(struct in_addr address)
{
    return ntohl(address.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
}

bool endpoint_is_loopback(const struct endpoint *endpoint)
{
    const struct sockaddr_in *v4 = (const struct sockaddr_in *)&endpoint->address;
    const struct sockaddr_in6 *v6 = (const struct sockaddr_in6 *)&endpoint->address;

    if (endpoint->address.ss_family == AF_INET)
        return is_loopback_v4(v4->sin_addr);
    return endpoint->address.ss_family == AF_INET6 && IN6_IS_ADDR_LOOPBACK(&v6->sin6_addr);
}

bool endpoint_names_loopback(const char *authority)
{
    char *host = xstrdup(authority);
    char *colon = strrchr(host, ':');
    struct in_addr address;

    if (colon && !colon[1 + strspn(colon + 1, "0123456789")])
        *colon = '\0';

    bool is_loopback = !strcasecmp(host, "localhost") || !strcmp(host, "[::1]") ||
                       (inet_pton(AF_INET, host, &address) == 1 && is_loopback_v4(address));
    free(host);
    return is_loopback;
}

static int open_socket(const struct endpoint *endpoint)
{
    return socket(endpoint->address.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

/* Turns errno into an error about 'endpoint', and closes 'fd' if it is open. */
static int abandon(int fd, const char *verb, const struct endpoint *endpoint,
                   struct epc_error *error)
{
    char text[ENDPOINT_TEXT_SIZE];
    int cause = errno;

    if (fd >= 0)
        close(fd);
    endpoint_format(endpoint, text);
    errno = cause;
    return error_from_errno(error, "cannot %s %s", verb, text);
}

int endpoint_connect(const struct endpoint *endpoint, struct epc_error *error)
{
    int fd = open_socket(endpoint);

    if (fd < 0 || (connect(fd, (const struct sockaddr *)&endpoint->address, endpoint->size) &&
                   errno != EINPROGRESS))
        return abandon(fd, "connect to", endpoint, error);
    return fd;
}

static int try_connecting(const struct endpoint *endpoint)
{
    int fd = endpoint_connect(endpoint, NULL);

    if (fd < 0)
        return fd;
    close(fd);
    return 0;
}

bool endpoint_is_served(const char *path)
{
    struct endpoint endpoint;

    return !parse_unix(path, &endpoint, NULL) && !try_connecting(&endpoint);
}

static void remove_stale_socket(const struct endpoint *endpoint)
{
    struct stat file;

    if (!lstat(unix_path(endpoint), &file) && S_ISSOCK(file.st_mode) &&
        try_connecting(endpoint) == -ECONNREFUSED)
        unlink(unix_path(endpoint));
}

int endpoint_listen(const struct endpoint *endpoint, struct epc_error *error)
{
    int fd = open_socket(endpoint);

    if (fd < 0)
        return abandon(fd, "listen on", endpoint, error);
    if (endpoint_is_unix(endpoint)) {
        remove_stale_socket(endpoint);
        /* Before bind(), so that the file never has a wider mode. */
        fchmod(fd, 0600);
    } else {
        setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    }
    if (bind(fd, (const struct sockaddr *)&endpoint->address, endpoint->size) ||
        listen(fd, SOMAXCONN))
        return abandon(fd, "listen on", endpoint, error);
    return fd;
}
