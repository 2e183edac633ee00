/* A channel to a server that is opened again after each failure. It says hello, takes the welcome
 * and answers echoes. */
#ifndef LIB_DIALER_H
#define LIB_DIALER_H

#include "lib/channel.h"
#include "lib/endpoint.h"

struct dialer_config {
    struct endpoints servers; /* Tried in turn. */
    SSL_CTX *tls;             /* Borrowed, for those that are not Unix sockets. */
    const char *role;         /* That the server's certificate must have. */
    const char *what;         /* The server, for the log. */
    Pb__Hello hello;          /* Borrows its name. The versions are filled in. */
    /* First with the welcome. Failing closes the channel. */
    int (*on_message)(void *context, const Pb__ToAgent *message, struct epc_error *error);
    void (*on_loss)(void *context); /* Of a channel that was welcomed. */
    void *context;
};

struct dialer *dialer_create(struct event_base *events, const struct dialer_config *config);
/* Takes NULL too. */
void dialer_destroy(struct dialer *dialer);

/* NULL unless it has been welcomed. */
struct channel *dialer_channel(const struct dialer *dialer);

/* Starts again. Not from inside on_message(). */
void dialer_hang_up(struct dialer *dialer, const char *reason);

/* Checks the first message from a server, which must be a welcome from someone with 'role'.
 * '*election' is the highest so far. */
int dialer_check_welcome(const struct channel *channel, const char *role,
                         const Pb__ToAgent *message, uint64_t *election, struct epc_error *error);

#endif
