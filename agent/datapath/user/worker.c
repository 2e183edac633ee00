#include "agent/datapath/user/worker.h"

#include <stdlib.h>

#include "agent/datapath/link.h"
#include "agent/datapath/user/bundle.h"
#include "pipeline/try.h"

/* What one input may bring in before the others get their turn. */
#define TURN_MAX_FRAMES 128
#define TURN_MAX_BYTES (256 << 10)

/* A batch's frames lie end to end, for as long as the longest frame would still fit behind them. */
#define BATCH_BYTES (TABLE_MAX_BATCH * 1024)
#define CACHE_LINE 64

struct worker *worker_create(const struct datapath_config *config)
{
    struct worker *worker = xcalloc(1, sizeof *worker);

    worker->config = *config;
    worker->buffer = xmalloc(BATCH_BYTES + RING_BUFFER_SIZE);
    worker->outbox = outbox_create(worker->counters.drops);
    return worker;
}

void worker_destroy(struct worker *worker)
{
    for (size_t i = 0; i < worker->n_inputs; i++) {
        if (worker->inputs[i].queue)
            xdp_queue_close(worker->inputs[i].queue);
    }
    for (size_t i = 0; i < ARRAY_SIZE(worker->rings); i++) {
        if (worker->egresses[i].link)
            ring_close(&worker->rings[i]);
    }
    for (size_t i = 0; i < TABLE_MAX_BATCH; i++)
        interpreter_destroy(worker->items[i].machine);
    outbox_destroy(worker->outbox);
    free(worker->inputs);
    free(worker->buffer);
    free(worker);
}

int worker_open_port(struct worker *worker, uint8_t port, unsigned n_slots, struct epc_error *error)
{
    const struct datapath_link *link = &worker->config.links[port];
    struct ring *ring = &worker->rings[port];

    TRY(ring_open(ring, link->ifindex, n_slots, error));
    worker->egresses[port] = (struct egress){ring->fd, NULL, link, &worker->counters.ports[port]};
    if (n_slots)
        *ARRAY_APPEND(worker->inputs, worker->n_inputs) =
            (struct input){worker, port, ring->fd, ring, NULL};
    return 0;
}

int worker_open_queue(struct worker *worker, uint8_t port, const struct xdp_port *xdp,
                      unsigned number, struct epc_error *error)
{
    struct xdp_queue *queue;

    TRY(xdp_queue_open(xdp, number, &queue, error));
    worker->egresses[port].xdp = queue;
    *ARRAY_APPEND(worker->inputs, worker->n_inputs) =
        (struct input){worker, port, xdp_queue_fd(queue), NULL, queue};
    return 0;
}

static void flood(struct worker *worker, uint8_t in_port, struct packet *packet)
{
    const struct node_record *node = worker->config.node;
    size_t count = 0;

    for (unsigned i = 0; i < node->n_ports; i++) {
        if (node_floods_to(node, in_port, i)) {
            outbox_put(worker->outbox, &worker->egresses[i], packet);
            count++;
        }
    }
    worker->counters.made += count - 1;
}

static void punt(struct worker *worker, uint8_t in_port, struct packet *packet,
                 const struct verdict *verdict)
{
    struct punt description = {
        .kind = verdict->punt,
        .in_port = in_port,
        .table = &worker->installation.pipeline->tables[verdict->table],
        .key = verdict->key,
    };
    size_t count = offload_punt(packet, &description, &worker->config);

    worker->counters.punted += count;
    if (count)
        worker->counters.made += count - 1;
    else
        worker->counters.drops[DROP_BAD_OFFLOAD]++;
}

static void carry_out(struct worker *worker, const struct batch_item *item, struct packet *packet)
{
    const struct verdict *verdict = &item->verdict;

    switch (verdict->kind) {
    case VERDICT_DROP:
        worker->counters.drops[verdict->drop_reason]++;
        break;
    case VERDICT_OUTPUT:
        outbox_put(worker->outbox, &worker->egresses[verdict->port], packet);
        break;
    case VERDICT_FLOOD:
        flood(worker, item->arrival.in_port, packet);
        break;
    case VERDICT_PUNT:
        punt(worker, item->arrival.in_port, packet, verdict);
        break;
    }
}

static struct interpreter *make_interpreter(void)
{
    uint64_t seed;

    random_bytes(&seed, sizeof seed);
    return interpreter_create(seed);
}

/* Runs the first 'count' of the worker's packets. */
static void run_batch(struct worker *worker, uint8_t in_port, size_t count)
{
    const struct installation *installation = &worker->installation;
    uint64_t now = installation->reads_time ? time_now_ns() : 0;

    if (!installation->pipeline) {
        worker->counters.drops[DROP_NO_OUTPUT] += count;
        return;
    }
    for (size_t i = 0; i < count; i++) {
        struct batch_item *item = &worker->items[i];

        /* Most nodes never have a table large enough for a second one. */
        if (!item->machine)
            item->machine = make_interpreter();
        item->frame = &worker->packets[i].frame;
        item->arrival = (struct arrival){
            .node = worker->config.node,
            .cells = installation->registers->cells,
            .time_ns = now,
            .in_port = in_port,
            .segment_size = worker->packets[i].segment_size,
            .shares_tables = installation->is_shared,
        };
    }
    interpreter_run_batch(installation->pipeline, worker->items, count);
    for (size_t i = 0; i < count; i++) {
        struct batch_item *item = &worker->items[i];

        carry_out(worker, item, &worker->packets[i]);
        while (interpreter_run_copy(item->machine, item->frame, &item->verdict)) {
            worker->counters.made++;
            carry_out(worker, item, &worker->packets[i]);
        }
    }
}

void worker_run(struct worker *worker, uint8_t in_port, const struct frame *frame)
{
    worker->packets[0] = (struct packet){.frame = *frame};
    run_batch(worker, in_port, 1);
}

void worker_flush(struct worker *worker)
{
    outbox_flush(worker->outbox);
}

/* Counts a frame that has come in, and returns whether it is fit to run. */
static bool admit(const struct input *input, enum ring_result result, struct packet *packet)
{
    struct datapath_counters *counters = &input->worker->counters;

    if (result == RING_FRAME)
        bundle_unwrap(packet);
    counters->ports[input->port].rx_packets++;
    counters->ports[input->port].rx_bytes += packet->frame.size;
    if (result == RING_LOST)
        counters->drops[DROP_SEND_FAILED]++;
    else if (result == RING_TOO_LONG ||
             (packet->frame.size > DATAPATH_MAX_FRAME && !packet->segment_size))
        counters->drops[DROP_TOO_LONG]++;
    else
        return true;
    return false;
}

struct turn {
    size_t n_frames;
    size_t n_bytes;
    bool is_over;
};

static size_t gather(const struct input *input, size_t limit, struct turn *turn)
{
    struct worker *worker = input->worker;
    size_t count = 0;

    for (size_t used = 0; count < limit && used <= BATCH_BYTES && !turn->is_over;) {
        struct packet *packet = &worker->packets[count];
        enum ring_result result = input->queue
                                      ? xdp_receive(input->queue, worker->buffer + used, packet)
                                      : ring_receive(input->ring, worker->buffer + used, packet);

        if (result == RING_EMPTY) {
            turn->is_over = true;
            break;
        }
        turn->n_bytes += packet->frame.size;
        turn->is_over = ++turn->n_frames == TURN_MAX_FRAMES || turn->n_bytes >= TURN_MAX_BYTES;
        if (admit(input, result, packet)) {
            used += RING_HEADROOM + DIV_ROUND_UP(packet->frame.size, CACHE_LINE) * CACHE_LINE;
            count++;
        }
    }
    return count;
}

bool worker_receive(struct input *input)
{
    struct worker *worker = input->worker;
    const struct pipeline *pipeline = worker->installation.pipeline;
    size_t limit = pipeline ? interpreter_batch_size(pipeline) : 1;
    struct turn turn = {0};

    for (size_t count; (count = gather(input, limit, &turn));)
        run_batch(worker, input->port, count);
    outbox_flush(worker->outbox);
    return turn.n_frames;
}

int worker_send(struct worker *worker, uint8_t port, const uint8_t *data, size_t size)
{
    TRY(link_check_frame(worker->config.node, port, size));
    TRY(outbox_send_now(&worker->egresses[port], data, size));
    worker->counters.made++;
    return 0;
}

void worker_clear_error(struct worker *worker, uint8_t port)
{
    if (worker->egresses[port].link)
        socket_clear_error(worker->rings[port].fd);
}

void worker_take_counters(struct worker *worker, struct datapath_counters *total)
{
    struct datapath_counters *own = &worker->counters;

    /* A frame that found the ring full did arrive, though its size is not known. */
    for (struct input *input = worker->inputs; input < worker->inputs + worker->n_inputs; input++) {
        uint32_t drops = input->queue ? xdp_take_drops(input->queue) : ring_take_drops(input->ring);

        own->ports[input->port].rx_packets += drops;
        own->drops[DROP_SEND_FAILED] += drops;
    }
    total->made += own->made;
    total->punted += own->punted;
    for (size_t i = 0; i < ARRAY_SIZE(own->ports); i++) {
        total->ports[i].rx_packets += own->ports[i].rx_packets;
        total->ports[i].rx_bytes += own->ports[i].rx_bytes;
        total->ports[i].tx_packets += own->ports[i].tx_packets;
        total->ports[i].tx_bytes += own->ports[i].tx_bytes;
    }
    for (size_t i = 0; i < ARRAY_SIZE(own->drops); i++)
        total->drops[i] += own->drops[i];
    *own = (struct datapath_counters){0};
}
