#include "lib/listener.h"

#include <event2/listener.h>
#include <stdlib.h>
#include <string.h>

#include "lib/log.h"

#define PAUSE_MS 100
#define WARN_EVERY_MS 10000

struct listener {
    struct evconnlistener *socket;
    struct event *resume;
    uint64_t next_warning_ms;
    listener_accept_fn *accept;
    void *context;
};

static void on_accept(struct evconnlistener *socket UNUSED, evutil_socket_t fd,
                      struct sockaddr *address, int size, void *argument)
{
    const struct listener *listener = argument;
    struct endpoint peer = {.size = size};

    memcpy(&peer.address, address, size);
    listener->accept(listener->context, fd, &peer);
}

/* With no descriptors left, accept() would fail again at once, for ever. */
static void on_error(struct evconnlistener *socket, void *argument)
{
    struct listener *listener = argument;

    if (time_now_ms() >= listener->next_warning_ms) {
        log_warning("cannot accept a connection: %s", strerror(errno));
        listener->next_warning_ms = time_now_ms() + WARN_EVERY_MS;
    }
    evconnlistener_disable(socket);
    loop_timer_start(listener->resume, PAUSE_MS);
}

static void resume(evutil_socket_t fd UNUSED, short what UNUSED, void *socket)
{
    evconnlistener_enable(socket);
}

int listener_create(struct event_base *events, const struct endpoint *endpoint,
                    listener_accept_fn *accept, void *context, struct listener **result,
                    struct epc_error *error)
{
    int fd = endpoint_listen(endpoint, error);

    if (fd < 0)
        return fd;

    struct listener *listener = *result = xmalloc(sizeof *listener);
    *listener = (struct listener){.accept = accept, .context = context};
    listener->socket = or_abort(evconnlistener_new(
        events, on_accept, listener, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, fd));
    listener->resume = loop_timer(events, resume, listener->socket);
    evconnlistener_set_error_cb(listener->socket, on_error);
    return 0;
}

void listener_destroy(struct listener *listener)
{
    if (!listener)
        return;
    evconnlistener_free(listener->socket);
    event_free(listener->resume);
    free(listener);
}
