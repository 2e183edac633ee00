/* Notices a link that has stopped carrying frames. Each end sends a pulse at a steady rate, and
 * answers only for the direction towards it: any frame at all shows that this works. So a full
 * queue, which delays and drops probes, is itself the proof. */
#include "agent/discovery/frame.h"
#include "agent/discovery/node.h"

/* A pulse that is late by some parts of its period is asked for, once in each further part. With so
 * many tries, even a link that loses half of its frames is heard. */
#define PARTS_PER_PULSE 54
#define PARTS_LATE 3
#define TRIES 24

#define BEATS 4
#define PONG_DELAY_MS 10 /* For the frames that wait to be taken in. */

enum kind {
    KIND_PULSE,
    KIND_REQUEST,
};

static void send_pulse(struct discovery *node, unsigned index, enum kind kind)
{
    uint8_t frame[FRAME_ETHERNET_SIZE + 1];
    struct wire_writer writer = {.data = frame, .size = sizeof frame};

    frame_put_start(&writer, node->config.id, FRAME_PULSE, kind);
    node->counters.watch_frames++;
    node->config.send_frame(node->config.context, index, frame, sizeof frame);
}

static void tell(struct discovery *node, const struct epc_discovery_message *message)
{
    uint8_t data[EPC_DISCOVERY_MAX_SIZE];

    node->config.send_message(node->config.context, data, epc_discovery_encode(message, data));
}

static void tell_state(struct discovery *node, unsigned index)
{
    tell(node, &(struct epc_discovery_message){
                   .type = EPC_DISCOVERY_QUIET,
                   .records[0] = {.end = node_end(node, index),
                                  .silent = node->ports[index].pulse.is_quiet}});
}

static uint64_t retry_ms(const struct discovery *node)
{
    return node->settings.pulse_ms / PARTS_PER_PULSE;
}

void pulse_hear(struct discovery *node, unsigned index, uint64_t now)
{
    struct pulse *pulse = &node->ports[index].pulse;
    bool was_quiet = pulse->is_quiet;

    *pulse = (struct pulse){.due = now + node->settings.pulse_ms + PARTS_LATE * retry_ms(node)};
    if (was_quiet)
        tell_state(node, index);
}

bool pulse_receive(struct discovery *node, unsigned index, const uint8_t *frame, size_t size,
                   uint64_t now)
{
    unsigned kind;

    if (frame_get_start(&(struct wire_reader){.data = frame, .size = size}, &kind) != FRAME_PULSE)
        return false;
    if (!index || index > node->config.n_ports || node->ports[index].row.state == LINK_DOWN)
        return true;
    pulse_hear(node, index, now);
    ports_hear_pulse(node, index, now);
    if (kind == KIND_REQUEST)
        send_pulse(node, index, KIND_PULSE);
    return true;
}

void pulse_tell_all(struct discovery *node)
{
    node->n_pings = 0;
    for (unsigned i = 1; i <= node->config.n_ports; i++) {
        if (node->ports[i].pulse.is_quiet)
            tell_state(node, i);
    }
}

void pulse_ping(struct discovery *node, uint64_t now)
{
    node->n_pings++;
    node->pong_due = now + PONG_DELAY_MS;
}

static uint64_t count_frames(const struct discovery *node, unsigned index)
{
    return node->config.count_frames ? node->config.count_frames(node->config.context, index) : 0;
}

/* Tries are counted, not time: a node that was stalled has not asked, and accuses nobody. */
static void miss_pulse(struct discovery *node, unsigned index, uint64_t now)
{
    struct pulse *pulse = &node->ports[index].pulse;

    if (!pulse->tries)
        pulse->n_frames = count_frames(node, index);
    if (pulse->tries++ < TRIES) {
        send_pulse(node, index, KIND_REQUEST);
        pulse->due = now + retry_ms(node);
    } else if (count_frames(node, index) != pulse->n_frames) {
        pulse_hear(node, index, now);
    } else {
        pulse->is_quiet = true;
        pulse->due = DISCOVERY_NEVER;
        tell_state(node, index);
    }
}

/* Each node keeps to one of a few beats of the clock. Agents that share a machine then wake
 * together, which costs less than one by one, and yet not all at once. */
static uint64_t next_turn(struct discovery *node, uint64_t now)
{
    uint64_t period = node->settings.pulse_ms;
    uint64_t beat =
        node->pulse_due ? node->pulse_due % period : node_random(node, BEATS) * period / BEATS;

    return now + period - (now + period - beat) % period;
}

static uint64_t watch_ports(struct discovery *node, uint64_t now)
{
    bool is_turn = node->pulse_due <= now;

    if (is_turn)
        node->pulse_due = next_turn(node, now);

    uint64_t next = node->pulse_due;
    for (unsigned i = 1; i <= node->config.n_ports; i++) {
        struct pulse *pulse = &node->ports[i].pulse;

        if (node->ports[i].row.state == LINK_DOWN)
            continue;
        if (is_turn)
            send_pulse(node, i, KIND_PULSE);
        if (!pulse->due)
            pulse_hear(node, i, now);
        else if (pulse->due <= now)
            miss_pulse(node, i, now);
        next = MIN(next, pulse->due);
    }
    return next;
}

/* A neighbour that wakes from a stall can fill the queue with other frames before its pulse. */
static void recheck_quiet_ports(struct discovery *node, uint64_t now)
{
    for (unsigned i = 1; i <= node->config.n_ports; i++) {
        const struct pulse *pulse = &node->ports[i].pulse;

        if (pulse->is_quiet && count_frames(node, i) != pulse->n_frames)
            pulse_hear(node, i, now);
    }
}

/* An answer to a ping comes last: it vouches that this node has listened, and sent its pulses. */
uint64_t pulse_run(struct discovery *node, uint64_t now)
{
    bool answers = node->n_pings && node->pong_due <= now;

    if (answers)
        recheck_quiet_ports(node, now);

    uint64_t next = node->watching ? watch_ports(node, now) : DISCOVERY_NEVER;
    for (; answers && node->n_pings; node->n_pings--)
        tell(node, &(struct epc_discovery_message){.type = EPC_DISCOVERY_PONG});
    return node->n_pings ? MIN(node->pong_due, next) : next;
}
