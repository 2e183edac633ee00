/* Where a controller listens: "HOST:PORT", "[IPV6]:PORT", "unix:PATH", or a path with a slash. */
#ifndef LIB_ENDPOINT_H
#define LIB_ENDPOINT_H

#include <sys/socket.h>

#include "lib/util.h"

#define ENDPOINT_TEXT_SIZE 128

struct endpoint {
    struct sockaddr_storage address;
    socklen_t size;
};

/* May block to look up a name. */
int endpoint_parse(const char *text, struct endpoint *endpoint, struct epc_error *error);

#define ENDPOINT_MAX_LISTED 8

struct endpoints {
    struct endpoint list[ENDPOINT_MAX_LISTED];
    size_t count;
};

/* Adds those in 'text', which commas separate. */
int endpoints_add(struct endpoints *endpoints, const char *text, struct epc_error *error);
bool endpoints_need_tls(const struct endpoints *endpoints);

void endpoint_format(const struct endpoint *endpoint, char text[ENDPOINT_TEXT_SIZE]);

static inline bool endpoint_is_unix(const struct endpoint *endpoint)
{
    return endpoint->address.ss_family == AF_UNIX;
}

bool endpoint_is_loopback(const struct endpoint *endpoint);

/* Whether a URL's HOST or HOST:PORT is localhost or a loopback address. It looks nothing up. */
bool endpoint_names_loopback(const char *authority);

/* Both give a non-blocking socket or a negative errno. A TCP connection may still be under way. A
 * listening Unix socket is its owner's alone, and takes the place of one that nobody serves. */
int endpoint_listen(const struct endpoint *endpoint, struct epc_error *error);
int endpoint_connect(const struct endpoint *endpoint, struct epc_error *error);

/* Whether this user can connect to the Unix socket at 'path' right now. */
bool endpoint_is_served(const char *path);

#endif
