#include "controller/northbound/stream.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <stdlib.h>

#include "controller/northbound/gate.h"
#include "lib/log.h"
#include "lib/loop.h"

#define RETRY_MS 1000 /* After which a browser connects again. */

struct reader {
    struct event_stream *stream;
    struct evhttp_connection *connection;
    TAILQ_ENTRY(reader) in_stream;
};

static const char *const type_names[] = {
    [EPC_EVENT_SWITCH_JOIN] = "switch_join", [EPC_EVENT_SWITCH_LEAVE] = "switch_leave",
    [EPC_EVENT_HOST_JOIN] = "host_join",     [EPC_EVENT_HOST_LEAVE] = "host_leave",
    [EPC_EVENT_HOST_CHANGE] = "host_change", [EPC_EVENT_HOST_MOVE] = "host_move",
    [EPC_EVENT_DISCONNECT] = "disconnect",   [EPC_EVENT_PORT] = "port",
    [EPC_EVENT_LINK_UP] = "link_up",         [EPC_EVENT_LINK_DOWN] = "link_down",
    [EPC_EVENT_LINK_WEIGHT] = "link_weight",
};

static void reader_destroy(struct reader *reader)
{
    TAILQ_REMOVE(&reader->stream->readers, reader, in_stream);
    reader->stream->n_readers--;
    evhttp_connection_free(reader->connection);
    free(reader);
}

static void broadcast(struct event_stream *stream, const char *text)
{
    size_t size = strlen(text);

    for (struct reader *reader = TAILQ_FIRST(&stream->readers), *next; reader; reader = next) {
        struct bufferevent *socket = evhttp_connection_get_bufferevent(reader->connection);

        next = TAILQ_NEXT(reader, in_stream);
        if (evbuffer_get_length(bufferevent_get_output(socket)) + size <=
            EVENT_STREAM_MAX_BACKLOG) {
            bufferevent_write(socket, text, size);
        } else {
            log_warning("dropped a reader of events that was %u KiB behind",
                        EVENT_STREAM_MAX_BACKLOG >> 10);
            stream->n_dropped++;
            reader_destroy(reader);
        }
    }
}

static json_t *describe_link(const char *type, const struct epc_port *a, const struct epc_port *b)
{
    return json_pack("{sssssIsssI}", "type", type, "a", a->node->name, "a_port",
                     (json_int_t)a->number, "b", b->node->name, "b_port", (json_int_t)b->number);
}

static json_t *describe(const struct epc_event *event)
{
    const char *type = type_names[event->type];
    const struct epc_port *port = event->port;
    json_t *link;

    switch (event->type) {
    case EPC_EVENT_LINK_UP:
    case EPC_EVENT_LINK_DOWN:
        return describe_link(type, port, event->peer);
    case EPC_EVENT_LINK_WEIGHT:
        link = describe_link(type, port, event->peer);
        json_object_set_new(link, "weight", json_integer(port->weight));
        return link;
    case EPC_EVENT_PORT:
        return json_pack("{sssssIsb}", "type", type, "node", event->node->name, "port",
                         (json_int_t)port->number, "up", port->up);
    case EPC_EVENT_HOST_MOVE:
        return json_pack("{sssssssI}", "type", type, "node", event->node->name, "switch",
                         port->node->name, "port", (json_int_t)port->number);
    default:
        return json_pack("{ssss}", "type", type, "node", event->node->name);
    }
}

static void on_event(const struct epc_event *event, void *context)
{
    struct event_stream *stream = ((struct controller *)context)->event_stream;

    if (!stream)
        return;

    json_t *count = json_object_get(stream->counts, type_names[event->type]);
    json_integer_set(count, json_integer_value(count) + 1);
    if (!stream->n_readers)
        return;

    json_t *object = describe(event);
    char *data = or_abort(json_dumps(object, JSON_COMPACT));
    char *text = xasprintf("event: %s\ndata: %s\n\n", type_names[event->type], data);
    broadcast(stream, text);
    free(text);
    free(data);
    json_decref(object);
}

static void keep_alive(evutil_socket_t fd UNUSED, short what UNUSED, void *argument)
{
    struct event_stream *stream = argument;

    broadcast(stream, ": alive\n\n");
    loop_timer_start(stream->keep_alive, EVENT_STREAM_KEEP_ALIVE_MS);
}

static void on_input(struct bufferevent *socket, void *reader UNUSED)
{
    evbuffer_drain(bufferevent_get_input(socket), SIZE_MAX);
}

static void on_hang_up(struct bufferevent *socket UNUSED, short what UNUSED, void *reader)
{
    reader_destroy(reader);
}

/* Takes the socket from evhttp, which would time it out and not see the reader leave. */
static void add_reader(struct event_stream *stream, struct evhttp_connection *connection)
{
    struct bufferevent *socket = evhttp_connection_get_bufferevent(connection);
    struct reader *reader = xmalloc(sizeof *reader);

    *reader = (struct reader){.stream = stream, .connection = connection};
    TAILQ_INSERT_TAIL(&stream->readers, reader, in_stream);
    stream->n_readers++;
    bufferevent_setcb(socket, on_input, NULL, on_hang_up, reader);
    bufferevent_set_timeouts(socket, NULL, NULL);
    /* With 16 KiB for each turn of the loop, a burst would outrun a reader that keeps up. */
    bufferevent_set_max_single_write(socket, EVENT_STREAM_MAX_BACKLOG);
    bufferevent_enable(socket, EV_READ | EV_WRITE);
    gate_begin_answer(socket, HTTP_OK, "text/event-stream", "Cache-Control: no-store");
    evbuffer_add_printf(bufferevent_get_output(socket), "retry: %d\n\n", RETRY_MS);
}

void route_events(struct controller *controller, struct evhttp_request *request)
{
    struct event_stream *stream = controller->event_stream;

    if (stream->n_readers == EVENT_STREAM_MAX_READERS)
        respond_error(request, HTTP_SERVUNAVAIL, "busy", "%d clients are already reading events",
                      EVENT_STREAM_MAX_READERS);
    else
        add_reader(stream, evhttp_request_get_connection(request));
}

void event_stream_open(struct controller *controller)
{
    struct event_stream *stream = controller->event_stream = xcalloc(1, sizeof *stream);

    TAILQ_INIT(&stream->readers);
    stream->counts = json_object();
    stream->keep_alive = loop_timer(controller->loop, keep_alive, stream);
    loop_timer_start(stream->keep_alive, EVENT_STREAM_KEEP_ALIVE_MS);
    for (size_t type = 0; type < ARRAY_SIZE(type_names); type++) {
        if (!type_names[type])
            continue;
        json_object_set_new(stream->counts, type_names[type], json_integer(0));
        epc_subscribe(&controller->apps.own, type, on_event, controller);
    }
}

void event_stream_close(struct controller *controller)
{
    struct event_stream *stream = controller->event_stream;

    for (struct reader *reader = TAILQ_FIRST(&stream->readers), *next; reader; reader = next) {
        next = TAILQ_NEXT(reader, in_stream);
        reader_destroy(reader);
    }
    event_free(stream->keep_alive);
    json_decref(stream->counts);
    free(stream);
    controller->event_stream = NULL;
}
