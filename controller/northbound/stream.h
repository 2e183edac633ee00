/* GET /v1/events: what happens in the network, as server-sent events. */
#ifndef CONTROLLER_NORTHBOUND_STREAM_H
#define CONTROLLER_NORTHBOUND_STREAM_H

#include "controller/northbound/routes.h"

#define EVENT_STREAM_MAX_READERS 64
#define EVENT_STREAM_MAX_BACKLOG (1u << 20) /* Bytes for one reader, beyond its socket's. */
#define EVENT_STREAM_KEEP_ALIVE_MS 15000

struct event_stream {
    TAILQ_HEAD(, reader) readers;
    size_t n_readers;
    uint64_t n_dropped; /* Readers that fell too far behind. */
    json_t *counts;     /* Of the events so far, by type. */
    struct event *keep_alive;
};

/* These set and clear controller->event_stream. Close it before the readers' servers. */
void event_stream_open(struct controller *controller);
void event_stream_close(struct controller *controller);

#endif
