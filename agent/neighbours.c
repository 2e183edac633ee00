#include "agent/neighbours.h"

#include <stdlib.h>

#include "agent/connection.h"
#include "agent/ports.h"
#include "lib/loop.h"

/* A port may keep its generation through a restart, so versions start above any that it had. */
#define MS_PER_VERSION 100

struct neighbours {
    struct agent *agent;
    struct trust *trust;
    struct discovery *discovery;
    struct event *timer;
    uint32_t generations[EPC_MAX_PORTS + 1]; /* As discovery knows them. */
    bool has_bounced;                        /* The port of the frame in hand. */
};

static void send_frame(void *context, uint8_t port, const uint8_t *frame, size_t size)
{
    const struct neighbours *neighbours = context;
    struct datapath *datapath = neighbours->agent->forwarder.datapath;

    datapath->class->send(datapath, port, frame, size);
}

static void send_message(void *context, const uint8_t *data, size_t size)
{
    const struct neighbours *neighbours = context;

    connection_send_message(neighbours->agent->connection, NEIGHBOURS_TOPIC, data, size);
}

static uint64_t count_frames(void *context, uint8_t port)
{
    const struct neighbours *neighbours = context;

    return forwarder_count_received(&neighbours->agent->forwarder, port);
}

static void make_random(void *context UNUSED, void *bytes, size_t size)
{
    random_bytes(bytes, size);
}

static void on_trust_changed(void *context, uint8_t port, const struct trust_result *result)
{
    struct neighbours *neighbours = context;

    ports_set_trust(neighbours->agent->ports, port, result);
    if (neighbours->generations[port] != result->generation) {
        neighbours->generations[port] = result->generation;
        discovery_set_port(neighbours->discovery, port, result->generation, time_now_ms());
    }
}

/* A host's agent takes its interface down and up as it starts, and its challenge may arrive before
 * the kernel's notice of that. The notice would then end a link that had just been found. */
static bool has_bounced(void *context, uint8_t port)
{
    struct neighbours *neighbours = context;

    neighbours->has_bounced = ports_has_bounced(neighbours->agent->ports, port);
    return neighbours->has_bounced;
}

static void on_timer(evutil_socket_t fd UNUSED, short what UNUSED, void *argument)
{
    struct neighbours *neighbours = argument;
    uint64_t now = time_now_ms();
    uint64_t trust_due = trust_run(neighbours->trust, now);
    uint64_t discovery_due = discovery_run(neighbours->discovery, now);
    uint64_t due = MIN(trust_due, discovery_due);

    if (due != DISCOVERY_NEVER)
        loop_timer_start(neighbours->timer, due > now ? due - now : 0);
}

/* After the input that is waiting, so that a reply still in the queue is not taken for lost. */
static void run_soon(struct neighbours *neighbours)
{
    event_active(neighbours->timer, EV_TIMEOUT, 0);
}

struct neighbours *neighbours_create(struct agent *agent)
{
    struct neighbours *neighbours = xcalloc(1, sizeof *neighbours);
    struct trust_config trust = {
        .is_host = agent->options->is_host,
        .id = agent->forwarder.node.id,
        .n_ports = agent->options->n_ports,
        .random = make_random,
        .send_frame = send_frame,
        .changed = on_trust_changed,
        .context = neighbours,
        .has_bounced = has_bounced,
    };
    struct discovery_config discovery = {
        .is_host = trust.is_host,
        .id = trust.id,
        .n_ports = trust.n_ports,
        .send_frame = send_frame,
        .send_message = send_message,
        .count_frames = count_frames,
        .first_version = time_now_ms() / MS_PER_VERSION,
        .context = neighbours,
    };

    random_bytes(&discovery.seed, sizeof discovery.seed);
    neighbours->agent = agent;
    neighbours->trust = trust_create(&trust);
    neighbours->discovery = discovery_create(&discovery);
    neighbours->timer = loop_timer(agent->events, on_timer, neighbours);
    return neighbours;
}

void neighbours_destroy(struct neighbours *neighbours)
{
    if (!neighbours)
        return;
    event_free(neighbours->timer);
    discovery_destroy(neighbours->discovery);
    trust_destroy(neighbours->trust);
    free(neighbours);
}

void neighbours_set_key(struct neighbours *neighbours, const uint8_t key[TRUST_KEY_SIZE])
{
    trust_set_key(neighbours->trust, key, time_now_ms());
    run_soon(neighbours);
}

void neighbours_set_link(struct neighbours *neighbours, uint8_t port, const struct trust_link *link)
{
    trust_set_link(neighbours->trust, port, link, time_now_ms());
    run_soon(neighbours);
}

struct trust_memento neighbours_save(const struct neighbours *neighbours, uint8_t port)
{
    return trust_save(neighbours->trust, port);
}

void neighbours_restore(struct neighbours *neighbours, uint8_t port,
                        const struct trust_memento *memento)
{
    trust_restore(neighbours->trust, port, memento);
    run_soon(neighbours);
}

void neighbours_receive_frame(struct neighbours *neighbours, uint8_t port, const uint8_t *frame,
                              size_t size)
{
    uint64_t now = time_now_ms();

    if (port == EPC_LOCAL_PORT)
        return;
    neighbours->has_bounced = false;
    if (!trust_receive_frame(neighbours->trust, port, frame, size, now))
        discovery_receive_frame(neighbours->discovery, port, frame, size, now);
    else if (neighbours->has_bounced)
        ports_refresh_one(neighbours->agent->ports, port);
    run_soon(neighbours);
}

void neighbours_receive_message(struct neighbours *neighbours, const uint8_t *data, size_t size)
{
    discovery_receive_message(neighbours->discovery, data, size, time_now_ms());
    run_soon(neighbours);
}

void neighbours_read_counters(const struct neighbours *neighbours, struct trust_counters *trust,
                              struct discovery_counters *discovery)
{
    *trust = *trust_counters(neighbours->trust);
    *discovery = *discovery_counters(neighbours->discovery);
}
