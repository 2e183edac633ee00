/* All frames wait in one queue, and so each wire keeps their order. */
#include <stdlib.h>
#include <string.h>

#include "lab/sim/sim.h"
#include "lib/loop.h"

#define TURN_MAX_FRAMES 65536 /* Before the channels and timers get their turn. */

struct transit {
    STAILQ_ENTRY(transit) in_queue;
    struct sim_node *node;
    uint8_t port;
    bool is_received;
    size_t size;
    uint8_t data[];
};

static struct transit *take(struct sim *sim)
{
    struct transit *transit = STAILQ_FIRST(&sim->frames);

    STAILQ_REMOVE_HEAD(&sim->frames, in_queue);
    sim->n_frames--;
    return transit;
}

static void deliver(evutil_socket_t fd UNUSED, short what UNUSED, void *argument)
{
    static uint8_t buffer[PROGRAM_MAX_GROWTH + DATAPATH_MAX_FRAME + PROGRAM_MAX_GROWTH];
    struct sim *sim = argument;

    for (size_t i = 0; i < TURN_MAX_FRAMES && sim->n_frames; i++) {
        struct transit *transit = take(sim);
        struct frame frame = {buffer + PROGRAM_MAX_GROWTH, transit->size, 0};

        memcpy(frame.data, transit->data, transit->size);
        if (transit->node->agent.events)
            simulated_run(transit->node, transit->port, &frame, transit->is_received);
        free(transit);
    }
    event_del(sim->delivery);
    if (sim->n_frames)
        loop_timer_start(sim->delivery, 0);
}

bool wires_hand_to(struct sim_node *node, uint8_t port, const uint8_t *data, size_t size,
                   bool is_received)
{
    struct sim *sim = node->sim;

    if (sim->n_frames == SIM_MAX_WAITING_FRAMES)
        return false;

    struct transit *transit = xmalloc(sizeof *transit + size);
    *transit =
        (struct transit){.node = node, .port = port, .is_received = is_received, .size = size};
    memcpy(transit->data, data, size);
    STAILQ_INSERT_TAIL(&sim->frames, transit, in_queue);
    if (!sim->n_frames++)
        event_active(sim->delivery, EV_TIMEOUT, 0);
    return true;
}

bool wires_send(struct sim_node *node, uint8_t port, const uint8_t *data, size_t size)
{
    const struct wire_end *end = &node->ends[port];

    if (port == EPC_LOCAL_PORT) {
        stack_receive(node, data, size);
        return true;
    }
    return node->carriers[port] &&
           (end->swallows || wires_hand_to(end->peer, end->peer_port, data, size, true));
}

void wires_init(struct sim *sim)
{
    STAILQ_INIT(&sim->frames);
    sim->delivery = loop_timer(sim->events, deliver, sim);
    sim->interpreter = interpreter_create(time_now_ns());
}

void wires_destroy(struct sim *sim)
{
    while (sim->n_frames)
        free(take(sim));
    event_free(sim->delivery);
    interpreter_destroy(sim->interpreter);
}
