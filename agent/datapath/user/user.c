/* The user data plane: the reference interpreter between packet sockets. */
#include <event2/event.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#include "agent/datapath/link.h"
#include "agent/datapath/user/bundle.h"
#include "agent/datapath/user/outbox.h"
#include "agent/datapath/user/ring.h"
#include "pipeline/registers.h"

/* What one port may bring in before the other ports and the agent get their turn. */
#define TURN_MAX_FRAMES 128
#define TURN_MAX_BYTES (256 << 10)

#define MAX_INJECTED_FRAMES 4096 /* That wait for their turn. */

struct port {
    struct user *user;
    uint8_t index;
    struct ring ring;
    struct egress egress;
    struct event *readable;
};

struct injected {
    STAILQ_ENTRY(injected) next;
    uint8_t port;
    size_t size;
    uint8_t buffer[]; /* PROGRAM_MAX_GROWTH bytes, then the frame. */
};

/* A pipeline, and what running it takes. */
struct installation {
    struct pipeline *pipeline; /* NULL if there is none. */
    struct registers *registers;
    bool reads_time;
};

struct user {
    struct datapath datapath;
    struct datapath_config config;
    struct installation current;
    struct installation prepared;
    struct interpreter *interpreter;
    struct port *ports[EPC_MAX_PORTS + 1];
    struct outbox *outbox;
    uint8_t *buffer;
    struct datapath_counters counters;
    uint64_t drops_when_read[PROGRAM_MAX_DROP_REASONS];

    /* Injected frames run from the event loop, so that on_punt() is never re-entered. */
    STAILQ_HEAD(, injected) injected;
    size_t n_injected;
    struct event *injection;
};

static struct user *user_of(struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct user, datapath);
}

static void flood(struct user *user, uint8_t in_port, struct packet *packet)
{
    const struct node_record *node = user->config.node;
    size_t count = 0;

    for (unsigned i = 0; i < node->n_ports; i++) {
        if (node_floods_to(node, in_port, i)) {
            outbox_put(user->outbox, &user->ports[i]->egress, packet);
            count++;
        }
    }
    user->counters.made += count - 1;
}

static void punt(struct user *user, uint8_t in_port, struct packet *packet,
                 const struct verdict *verdict)
{
    struct punt description = {
        .kind = verdict->punt,
        .in_port = in_port,
        .table = &user->current.pipeline->tables[verdict->table],
        .key = verdict->key,
    };
    size_t count = offload_punt(packet, &description, &user->config);

    user->counters.punted += count;
    if (count)
        user->counters.made += count - 1;
    else
        user->counters.drops[DROP_BAD_OFFLOAD]++;
}

static void carry_out(struct user *user, uint8_t in_port, struct packet *packet,
                      const struct verdict *verdict)
{
    switch (verdict->kind) {
    case VERDICT_DROP:
        user->counters.drops[verdict->drop_reason]++;
        break;
    case VERDICT_OUTPUT:
        outbox_put(user->outbox, &user->ports[verdict->port]->egress, packet);
        break;
    case VERDICT_FLOOD:
        flood(user, in_port, packet);
        break;
    case VERDICT_PUNT:
        punt(user, in_port, packet, verdict);
        break;
    }
}

static uint64_t now_ns(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * UINT64_C(1000000000) + now.tv_nsec;
}

static void run(struct user *user, uint8_t in_port, struct packet *packet)
{
    const struct installation *current = &user->current;
    struct verdict verdict;

    if (!current->pipeline) {
        user->counters.drops[DROP_NO_OUTPUT]++;
        return;
    }

    const struct arrival arrival = {
        .node = user->config.node,
        .cells = current->registers->cells,
        .time_ns = current->reads_time ? now_ns() : 0,
        .in_port = in_port,
        .segment_size = packet->segment_size,
    };
    interpreter_run_frame(user->interpreter, current->pipeline, &arrival, &packet->frame, &verdict);
    carry_out(user, in_port, packet, &verdict);
    while (interpreter_run_copy(user->interpreter, &packet->frame, &verdict)) {
        user->counters.made++;
        carry_out(user, in_port, packet, &verdict);
    }
}

/* Runs the frames that wait now, but not those that they cause to be injected. */
static void run_injected(struct user *user)
{
    for (size_t n = user->n_injected; n > 0; n--) {
        struct injected *injected = STAILQ_FIRST(&user->injected);
        struct packet packet = {
            .frame = {.data = injected->buffer + PROGRAM_MAX_GROWTH, .size = injected->size},
        };

        STAILQ_REMOVE_HEAD(&user->injected, next);
        user->n_injected--;
        user->counters.made++;
        run(user, injected->port, &packet);
        free(injected);
    }
}

static void on_injection(evutil_socket_t fd UNUSED, short what UNUSED, void *context)
{
    struct user *user = context;

    run_injected(user);
    outbox_flush(user->outbox);
}

/* Handles one frame and returns its size, or 0 if there is none. */
static size_t receive(struct port *port)
{
    struct user *user = port->user;
    struct port_counters *counters = &user->counters.ports[port->index];
    struct packet packet;
    enum ring_result result = ring_receive(&port->ring, user->buffer, &packet);
    size_t size;

    if (result == RING_EMPTY)
        return 0;
    if (result == RING_FRAME)
        bundle_unwrap(&packet);
    size = packet.frame.size;
    counters->rx_packets++;
    counters->rx_bytes += size;

    if (result == RING_LOST)
        user->counters.drops[DROP_SEND_FAILED]++;
    else if (result == RING_TOO_LONG || (size > DATAPATH_MAX_FRAME && !packet.segment_size))
        user->counters.drops[DROP_TOO_LONG]++;
    else
        run(user, port->index, &packet);
    return size;
}

static void on_readable(evutil_socket_t fd UNUSED, short what UNUSED, void *context)
{
    struct port *port = context;
    size_t bytes = 0;

    /* Frames that the agent held back are older than those in the ring. */
    run_injected(port->user);
    for (int i = 0; i < TURN_MAX_FRAMES && bytes < TURN_MAX_BYTES; i++) {
        size_t size = receive(port);

        if (!size)
            break;
        bytes += size;
    }
    if (!bytes)
        ring_clear_error(&port->ring);
    outbox_flush(port->user->outbox);
}

static int user_probe(struct epc_error *error)
{
    int fd = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);

    if (fd < 0 && errno == EPERM)
        return epc_fail(error, -EPERM,
                        "the user data plane needs CAP_NET_RAW; run as root, or in a user and "
                        "network namespace (unshare -rn)");
    if (fd < 0)
        return error_from_errno(error, "the user data plane needs packet sockets (CONFIG_PACKET)");
    close(fd);
    return 0;
}

static int open_port(struct user *user, uint8_t index, struct epc_error *error)
{
    const struct datapath_link *link = &user->config.links[index];
    struct port *port = xcalloc(1, sizeof *port);
    int result = ring_open(&port->ring, link->ifindex, error);

    if (result) {
        free(port);
        return result;
    }
    user->ports[index] = port;
    port->user = user;
    port->index = index;
    port->egress = (struct egress){port->ring.fd, link, &user->counters.ports[index]};
    port->readable = or_abort(
        event_new(user->config.events, port->ring.fd, EV_READ | EV_PERSIST, on_readable, port));
    event_add(port->readable, NULL);
    return 0;
}

static void close_port(struct port *port)
{
    event_free(port->readable);
    ring_close(&port->ring);
    free(port);
}

static void uninstall(struct installation *installation)
{
    registers_destroy(installation->registers);
    *installation = (struct installation){0};
}

static void user_close(struct datapath *datapath)
{
    struct user *user = user_of(datapath);

    for (size_t i = 0; i < ARRAY_SIZE(user->ports); i++)
        if (user->ports[i])
            close_port(user->ports[i]);
    uninstall(&user->prepared);
    uninstall(&user->current);
    run_injected(user);
    event_free(user->injection);
    outbox_destroy(user->outbox);
    interpreter_destroy(user->interpreter);
    free(user->buffer);
    free(user);
}

static int user_open(const struct datapath_config *config, struct datapath **datapath,
                     struct epc_error *error)
{
    struct user *user = xcalloc(1, sizeof *user);
    uint64_t seed;
    int result = 0;

    random_bytes(&seed, sizeof seed);
    user->interpreter = interpreter_create(seed);
    user->datapath.class = &datapath_user;
    user->config = *config;
    user->buffer = xmalloc(RING_BUFFER_SIZE);
    user->outbox = outbox_create(user->counters.drops);
    STAILQ_INIT(&user->injected);
    user->injection = or_abort(event_new(config->events, -1, 0, on_injection, user));
    for (unsigned i = 0; i < config->node->n_ports && !result; i++)
        if (config->node->ports[i].exists)
            result = open_port(user, i, error);
    if (result) {
        user_close(&user->datapath);
        return result;
    }
    *datapath = &user->datapath;
    return 0;
}

/* A frame that found the ring full did arrive, though its size is not known. */
static void collect_ring_drops(struct user *user)
{
    for (size_t i = 0; i < ARRAY_SIZE(user->ports); i++) {
        uint32_t drops = user->ports[i] ? ring_take_drops(&user->ports[i]->ring) : 0;

        user->counters.ports[i].rx_packets += drops;
        user->counters.drops[DROP_SEND_FAILED] += drops;
    }
}

static int user_prepare(struct datapath *datapath, struct pipeline *pipeline,
                        struct epc_error *error UNUSED)
{
    struct user *user = user_of(datapath);

    user->prepared = (struct installation){
        .pipeline = pipeline,
        .registers = registers_create(pipeline->program, user->current.registers),
        .reads_time = interpreter_prepare(pipeline->program),
    };
    return 0;
}

static void user_commit(struct datapath *datapath)
{
    struct user *user = user_of(datapath);

    collect_ring_drops(user);
    datapath_carry_drops(user->counters.drops, user->drops_when_read, user->current.pipeline,
                         user->prepared.pipeline);
    memset(user->drops_when_read, 0, sizeof user->drops_when_read);
    if (user->current.pipeline)
        pipeline_take_counters(user->prepared.pipeline, user->current.pipeline);
    uninstall(&user->current);
    user->current = user->prepared;
    user->prepared = (struct installation){0};
}

static void user_abandon(struct datapath *datapath)
{
    uninstall(&user_of(datapath)->prepared);
}

/* The interpreter reads the agent's own tables and records, so there is no copy to update. */
static int user_change_entry(struct datapath *datapath UNUSED, const struct table *table UNUSED,
                             const struct table_entry *entry UNUSED, struct epc_error *error UNUSED)
{
    return 0;
}

/* An error left from when the port was down would fail the next frame sent. */
static void user_update_port(struct datapath *datapath, uint8_t port)
{
    struct user *user = user_of(datapath);

    if (user->ports[port])
        ring_clear_error(&user->ports[port]->ring);
}

static int user_send(struct datapath *datapath, uint8_t port, const uint8_t *data, size_t size)
{
    struct user *user = user_of(datapath);
    int result = link_check_frame(user->config.node, port, size);

    if (!result)
        result = outbox_send_now(&user->ports[port]->egress, data, size);
    user->counters.made += !result;
    return result;
}

static int user_inject(struct datapath *datapath, uint8_t port, const uint8_t *data, size_t size)
{
    struct user *user = user_of(datapath);
    int result = link_check_frame(user->config.node, port, size);
    struct injected *injected;

    if (result)
        return result;
    if (user->n_injected == MAX_INJECTED_FRAMES)
        return -ENOBUFS;
    injected = xmalloc(sizeof *injected + PROGRAM_MAX_GROWTH + size);
    injected->port = port;
    injected->size = size;
    memcpy(injected->buffer + PROGRAM_MAX_GROWTH, data, size);
    STAILQ_INSERT_TAIL(&user->injected, injected, next);
    user->n_injected++;
    event_active(user->injection, 0, 0);
    return 0;
}

static void user_read_counters(struct datapath *datapath, struct datapath_counters *counters)
{
    struct user *user = user_of(datapath);

    collect_ring_drops(user);
    *counters = user->counters;
    memcpy(user->drops_when_read, counters->drops, sizeof user->drops_when_read);
}

static void user_read_entries(struct datapath *datapath UNUSED, const struct table *table,
                              entry_counters_fn *visit, void *context)
{
    for (const struct table_entry *entry = table_next(table, NULL); entry;
         entry = table_next(table, entry))
        visit(context, &(struct entry_counters){entry->key, entry->mask, entry->priority,
                                                entry->packets, entry->bytes});
}

static uint64_t user_count_hits(struct datapath *datapath UNUSED, const struct table *table UNUSED,
                                const struct table_entry *entry, uint64_t *bytes)
{
    *bytes = entry->bytes;
    return entry->packets;
}

static volatile uint64_t *user_cells(struct datapath *datapath, uint32_t array)
{
    return user_of(datapath)->current.registers->cells[array];
}

const struct datapath_class datapath_user = {
    .name = "user",
    .segments = true,
    .bundles = true,
    .probe = user_probe,
    .open = user_open,
    .close = user_close,
    .prepare = user_prepare,
    .commit = user_commit,
    .abandon = user_abandon,
    .put_entry = user_change_entry,
    .remove_entry = user_change_entry,
    .update_port = user_update_port,
    .send = user_send,
    .inject = user_inject,
    .read_counters = user_read_counters,
    .read_entries = user_read_entries,
    .count_hits = user_count_hits,
    .cells = user_cells,
};
