#include "agent/datapath/ebpf/doorbell.h"

#include <bpf/libbpf.h>
#include <stdlib.h>
#include <unistd.h>

#include "agent/datapath/ebpf/maps.h"

/* Ends the reading after one record, because a busy program could keep it going for ever. */
static int take_one(void *context UNUSED, void *data UNUSED, size_t size UNUSED)
{
    return -EAGAIN;
}

static void on_readable(evutil_socket_t fd UNUSED, short what UNUSED, void *context)
{
    struct doorbell *doorbell = context;

    ring_buffer__consume(doorbell->ring);
    doorbell->on_ring(doorbell->context);
}

static int set_up(struct doorbell *doorbell, struct event_base *events, struct epc_error *error)
{
    doorbell->map =
        map_create(BPF_MAP_TYPE_RINGBUF, "epc_doorbell", 0, 0, sysconf(_SC_PAGESIZE), 0, error);
    if (doorbell->map < 0)
        return doorbell->map;
    doorbell->ring = ring_buffer__new(doorbell->map, take_one, NULL, NULL);
    if (!doorbell->ring)
        return error_from_errno(error, "cannot map a BPF ring buffer");
    doorbell->event =
        or_abort(event_new(events, doorbell->map, EV_READ | EV_PERSIST, on_readable, doorbell));
    event_add(doorbell->event, NULL);
    return 0;
}

int doorbell_open(struct event_base *events, void (*on_ring)(void *context), void *context,
                  struct doorbell **doorbell, struct epc_error *error)
{
    struct doorbell *made = xmalloc(sizeof *made);
    int result;

    *made = (struct doorbell){.on_ring = on_ring, .context = context};
    result = set_up(made, events, error);
    if (result)
        doorbell_close(made);
    else
        *doorbell = made;
    return result;
}

void doorbell_close(struct doorbell *doorbell)
{
    if (!doorbell)
        return;
    if (doorbell->event)
        event_free(doorbell->event);
    ring_buffer__free(doorbell->ring);
    close_if_open(doorbell->map);
    free(doorbell);
}
