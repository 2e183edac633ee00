/* Takes batches of frames from its sockets through a pipeline and out again. It allocates nothing
 * and takes no lock for a frame. One thread uses it at a time, and is the one called back. */
#ifndef AGENT_DATAPATH_USER_WORKER_H
#define AGENT_DATAPATH_USER_WORKER_H

#include "agent/datapath/user/outbox.h"
#include "pipeline/registers.h"

/* A pipeline, and what running it takes. */
struct installation {
    struct pipeline *pipeline; /* NULL if there is none. */
    struct registers *registers;
    bool reads_time;
    bool is_shared; /* With workers that run at the same time. */
};

/* Where frames come from: a ring or a queue. */
struct input {
    struct worker *worker;
    uint8_t port;
    int fd; /* Readable when there are frames. */
    struct ring *ring;
    struct xdp_queue *queue;
};

struct worker {
    struct datapath_config config;
    struct installation installation;  /* Borrowed. */
    struct datapath_counters counters; /* Since worker_take_counters(). */
    struct input *inputs;
    size_t n_inputs;

    /* The rest is the worker's own. */
    struct ring rings[EPC_MAX_PORTS + 1];
    struct egress egresses[EPC_MAX_PORTS + 1];
    struct outbox *outbox;
    uint8_t *buffer;
    struct packet packets[TABLE_MAX_BATCH];
    struct batch_item items[TABLE_MAX_BATCH];
};

struct worker *worker_create(const struct datapath_config *config);
void worker_destroy(struct worker *worker);

/* Opens a port for sending, and with slots for receiving too. Its queues come afterwards. */
int worker_open_port(struct worker *worker, uint8_t port, unsigned n_slots,
                     struct epc_error *error);
int worker_open_queue(struct worker *worker, uint8_t port, const struct xdp_port *xdp,
                      unsigned number, struct epc_error *error);

/* Gives an input its turn, and returns whether it had frames. */
bool worker_receive(struct input *input);

/* Runs one frame, which leaves at the next turn or worker_flush(). */
void worker_run(struct worker *worker, uint8_t in_port, const struct frame *frame);
void worker_flush(struct worker *worker);

/* As a data plane's send(). */
int worker_send(struct worker *worker, uint8_t port, const uint8_t *data, size_t size);

/* An error left from when the port was down would fail the next frame sent. */
void worker_clear_error(struct worker *worker, uint8_t port);

/* Adds the worker's counters to 'total', and starts them again. */
void worker_take_counters(struct worker *worker, struct datapath_counters *total);

#endif
