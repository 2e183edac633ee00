/* A channel to a server that is opened again after each failure. It says hello, takes the welcome
 * and answers echoes. */
#ifndef LIB_DIALER_H
#define LIB_DIALER_H

#include "lib/channel.h"
#include "lib/endpoint.h"

/* The longest wait before the next round of all servers, divided by how many there are. */
#define DIALER_MAX_RETRY_MS 1000

struct dialer_config {
    struct endpoints servers; /* Tried in turn. */
    SSL_CTX *tls;             /* Borrowed, for those that are not Unix sockets. */
    const char *role;         /* That the server's certificate must have. */
    const char *what;         /* The server, for the log. */
    Pb__Hello hello;          /* Borrows its name. The versions are filled in. */
    /* First with the welcome. Failing closes the channel. */
    int (*on_message)(void *context, const Pb__ToAgent *message, struct epc_error *error);
    void (*on_loss)(void *context); /* Of a channel that was welcomed. May be NULL. */
    void *context;
    /* For a hello that changes, in place of the one above. */
    void (*say_hello)(void *context, struct channel *channel);
};

struct dialer *dialer_create(struct event_base *events, const struct dialer_config *config);
/* Takes NULL too. */
void dialer_destroy(struct dialer *dialer);

/* NULL unless it has been welcomed. */
struct channel *dialer_channel(const struct dialer *dialer);

/* The place in the list of the server that it has, or is trying. */
size_t dialer_server(const struct dialer *dialer);

/* Starts again. Not from inside on_message(). */
void dialer_hang_up(struct dialer *dialer, const char *reason);

/* Likewise, but at once, and with the server at this place in the list. */
void dialer_move_to(struct dialer *dialer, size_t server, const char *reason);

#endif
