#include "agent/datapath/fpga/wires.h"

#include <event2/event.h>
#include <stdlib.h>

#include "agent/datapath/user/outbox.h"
#include "agent/datapath/user/ring.h"

/* What one port may bring in at once. Filling and draining the pipeline takes some 200 cycles, so
 * more at a time is cheaper. */
#define TURN_MAX_FRAMES 128
#define TURN_MAX_BYTES (192 << 10)

struct wire {
    struct wires *wires;
    uint8_t index;
    struct ring ring;
    struct egress egress;
    struct event *readable;
    struct port_counters counters;
};

struct wires {
    struct model *model;
    struct event *has_work;
    uint64_t *drops;
    struct outbox *outbox;
    struct wire *ports[EPC_MAX_PORTS + 1];
    uint8_t buffer[RING_BUFFER_SIZE];
};

static void on_frame(void *context, uint8_t port, const uint8_t *data, size_t size)
{
    struct wires *wires = context;
    struct packet packet = {.frame = {.data = (uint8_t *)data, .size = size}};

    if (wires->ports[port])
        outbox_put(wires->outbox, &wires->ports[port]->egress, &packet);
}

/* The agent reads a frame far more slowly than a port delivers one. A board would lose those that
 * the agent's queue cannot hold; these can wait outside. */
static bool hesitates(void *context, bool is_sink)
{
    return !is_sink && ((struct wires *)context)->model->pins.irq;
}

static void put(void *context, const uint8_t *data, size_t size)
{
    struct wire *wire = context;

    model_put(wire->wires->model, wire->index, data, size);
}

static void lose(struct wire *wire, enum drop_reason reason, uint64_t packets, uint64_t bytes)
{
    wire->counters.rx_packets += packets;
    wire->counters.rx_bytes += bytes;
    wire->wires->drops[reason] += packets;
}

/* Handles one frame and returns its size, or 0 if there is none. */
static size_t receive(struct wire *wire)
{
    struct packet packet;
    enum ring_result result = ring_receive(&wire->ring, wire->wires->buffer, &packet);

    if (result == RING_EMPTY)
        return 0;

    size_t size = packet.frame.size;
    if (result != RING_FRAME)
        lose(wire, result == RING_LOST ? DROP_SEND_FAILED : DROP_TOO_LONG, 1, size);
    else if (!offload_finish(&packet, put, wire))
        lose(wire, DROP_BAD_OFFLOAD, 1, size);
    return size;
}

static void on_readable(evutil_socket_t fd UNUSED, short what UNUSED, void *context)
{
    struct wire *wire = context;
    size_t bytes = 0, size = 1;

    for (int i = 0; i < TURN_MAX_FRAMES && bytes < TURN_MAX_BYTES && size; i++)
        bytes += size = receive(wire);
    if (!bytes)
        socket_clear_error(wire->ring.fd);
    event_active(wire->wires->has_work, 0, 0);
}

static int open_wire(struct wires *wires, const struct datapath_config *config, uint8_t index,
                     struct epc_error *error)
{
    struct wire *wire = xcalloc(1, sizeof *wire);
    int status = ring_open(&wire->ring, config->links[index].ifindex, RING_USUAL_SLOTS, error);

    if (status) {
        free(wire);
        return status;
    }
    wires->ports[index] = wire;
    wire->wires = wires;
    wire->index = index;
    wire->egress = (struct egress){wire->ring.fd, NULL, &config->links[index], &wire->counters};
    wire->readable =
        or_abort(event_new(config->events, wire->ring.fd, EV_READ | EV_PERSIST, on_readable, wire));
    event_add(wire->readable, NULL);
    return 0;
}

int wires_open(struct model *model, const struct datapath_config *config, struct event *has_work,
               uint64_t *drops, struct wires **result, struct epc_error *error)
{
    struct wires *wires = xcalloc(1, sizeof *wires);
    int status = 0;

    wires->model = model;
    wires->has_work = has_work;
    wires->drops = drops;
    wires->outbox = outbox_create(drops);
    model->on_frame = on_frame;
    model->hesitates = hesitates;
    model->context = wires;
    for (unsigned i = 0; i < config->node->n_ports && !status; i++) {
        if (config->node->ports[i].exists)
            status = open_wire(wires, config, i, error);
    }
    if (status)
        wires_close(wires);
    else
        *result = wires;
    return status;
}

void wires_close(struct wires *wires)
{
    for (size_t i = 0; i < ARRAY_SIZE(wires->ports); i++) {
        if (wires->ports[i]) {
            event_free(wires->ports[i]->readable);
            ring_close(&wires->ports[i]->ring);
            free(wires->ports[i]);
        }
    }
    wires->model->on_frame = NULL;
    wires->model->hesitates = NULL;
    outbox_destroy(wires->outbox);
    free(wires);
}

void wires_flush(struct wires *wires)
{
    outbox_flush(wires->outbox);
}

/* An error left from when the port was down would fail the next frame sent. */
void wires_update_port(struct wires *wires, uint8_t port)
{
    if (wires->ports[port])
        socket_clear_error(wires->ports[port]->ring.fd);
}

void wires_correct_counters(struct wires *wires, struct port_counters *ports)
{
    wires_flush(wires);
    for (size_t i = 0; i < ARRAY_SIZE(wires->ports); i++) {
        struct wire *wire = wires->ports[i];

        if (wire) {
            lose(wire, DROP_SEND_FAILED, ring_take_drops(&wire->ring), 0);
            ports[i].rx_packets += wire->counters.rx_packets;
            ports[i].rx_bytes += wire->counters.rx_bytes;
            ports[i].tx_packets = wire->counters.tx_packets;
            ports[i].tx_bytes = wire->counters.tx_bytes;
        }
    }
}
