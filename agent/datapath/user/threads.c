#include "agent/datapath/user/threads.h"

#include <event2/event.h>
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/uio.h>
#include <unistd.h>

#define SPIN_NS 50000 /* Longer than it takes to sleep and be woken. */
#define PUNT_QUEUE_BYTES (4 << 20)
#define PUNTS_PER_TURN 128

struct call {
    threads_fn *function; /* NULL ends the thread. */
    void *context;
};

struct thread {
    struct threads *all;
    unsigned number;
    struct worker *worker;
    struct node_record node;
    struct datapath_link links[EPC_MAX_PORTS + 1];
    pthread_t handle;
    int doorbell;
    const struct call *call;
};

/* It names its table, because the pipeline may change before the agent reads it. */
struct punt_head {
    struct punt punt;
    char table[PROGRAM_MAX_NAME + 1];
    size_t key_size;
    uint8_t key[PROGRAM_MAX_KEY];
};

struct threads {
    struct datapath_config config;
    struct worker *home;
    sem_t answers;
    int punts[2]; /* A pair of sockets; the agent reads the first. */
    struct event *punts_readable;
    unsigned n_started;
    struct thread threads[];
};

static void pass_punt(void *context, const struct punt *punt)
{
    struct thread *thread = context;
    struct punt_head head = {.punt = *punt, .key_size = punt->table->frame_key_size};
    struct iovec parts[] = {{&head, sizeof head}, {(void *)punt->data, punt->size}};

    strncpy(head.table, punt->table->model->name, PROGRAM_MAX_NAME);
    memcpy(head.key, punt->key, head.key_size);
    if (writev(thread->all->punts[1], parts, ARRAY_SIZE(parts)) < 0) {
        thread->worker->counters.punted--;
        thread->worker->counters.drops[DROP_SEND_FAILED]++;
    }
}

static void on_punts(evutil_socket_t fd, short what UNUSED, void *context)
{
    struct threads *threads = context;
    struct worker *home = threads->home;
    uint8_t data[DATAPATH_MAX_FRAME + PROGRAM_MAX_GROWTH];
    struct punt_head head;
    struct iovec parts[] = {{&head, sizeof head}, {data, sizeof data}};

    for (int i = 0; i < PUNTS_PER_TURN && readv(fd, parts, ARRAY_SIZE(parts)) > 0; i++) {
        struct punt *punt = &head.punt;

        punt->table = pipeline_find_table(home->installation.pipeline, head.table);
        punt->key = head.key;
        punt->data = data;
        if (punt->table && punt->table->frame_key_size == head.key_size &&
            punt->size <= sizeof data) {
            threads->config.on_punt(threads->config.context, punt);
        } else {
            home->counters.punted--;
            home->counters.drops[DROP_NO_OUTPUT]++;
        }
    }
}

static void sleep_until_needed(struct thread *thread, struct pollfd *waits)
{
    struct worker *worker = thread->worker;
    eventfd_t rings;

    poll(waits, worker->n_inputs + 1, -1);
    for (size_t i = 0; i < worker->n_inputs; i++) {
        if (waits[i].revents & POLLERR)
            socket_clear_error(waits[i].fd);
    }
    if (waits[worker->n_inputs].revents)
        eventfd_read(thread->doorbell, &rings);
}

/* Returns whether the thread goes on. */
static bool answer_call(struct thread *thread)
{
    const struct call *call = __atomic_load_n(&thread->call, __ATOMIC_ACQUIRE);

    if (!call || !call->function)
        return !call;
    call->function(thread->worker, thread->number, call->context);
    __atomic_store_n(&thread->call, NULL, __ATOMIC_RELAXED);
    sem_post(&thread->all->answers);
    return true;
}

static void *run_thread(void *context)
{
    struct thread *thread = context;
    struct worker *worker = thread->worker;
    struct pollfd *waits = xcalloc(worker->n_inputs + 1, sizeof *waits);
    uint64_t sleep_at = 0;

    for (size_t i = 0; i <= worker->n_inputs; i++)
        waits[i] = (struct pollfd){i < worker->n_inputs ? worker->inputs[i].fd : thread->doorbell,
                                   POLLIN, 0};
    while (answer_call(thread)) {
        bool had_frames = false;

        for (size_t i = 0; i < worker->n_inputs; i++)
            had_frames |= worker_receive(&worker->inputs[i]);
        if (had_frames)
            sleep_at = time_now_ns() + SPIN_NS;
        else if (time_now_ns() >= sleep_at)
            sleep_until_needed(thread, waits);
    }
    free(waits);
    return NULL;
}

static void ring_doorbell(struct thread *thread, const struct call *call)
{
    __atomic_store_n(&thread->call, call, __ATOMIC_RELEASE);
    eventfd_write(thread->doorbell, 1);
}

static void await_answer(struct threads *threads)
{
    while (sem_wait(&threads->answers))
        continue;
}

void threads_call(struct threads *threads, threads_fn *function, void *context)
{
    const struct call call = {function, context};

    for (unsigned i = 0; i < threads->n_started; i++)
        ring_doorbell(&threads->threads[i], &call);
    for (unsigned i = 0; i < threads->n_started; i++)
        await_answer(threads);
}

void threads_call_in_turn(struct threads *threads, threads_fn *function, void *context)
{
    const struct call call = {function, context};

    for (unsigned i = 0; i < threads->n_started; i++) {
        ring_doorbell(&threads->threads[i], &call);
        await_answer(threads);
    }
}

static void copy_port(struct worker *worker, unsigned number UNUSED, void *context)
{
    struct thread *thread = worker->config.context;
    const struct datapath_config *agent = &thread->all->config;
    uint8_t port = *(const uint8_t *)context;

    thread->node.ports[port] = agent->node->ports[port];
    thread->links[port] = agent->links[port];
    worker_clear_error(worker, port);
}

void threads_update_port(struct threads *threads, uint8_t port)
{
    threads_call(threads, copy_port, &port);
}

int threads_create(const struct datapath_config *config, struct worker *home,
                   struct threads **created, struct epc_error *error)
{
    struct threads *threads =
        xcalloc(1, sizeof *threads + config->tuning.n_threads * sizeof(struct thread));

    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, threads->punts)) {
        free(threads);
        return error_from_errno(error, "cannot make a queue for the threads");
    }
    socket_enlarge_queues(threads->punts[1], PUNT_QUEUE_BYTES);
    threads->config = *config;
    threads->home = home;
    sem_init(&threads->answers, 0, 0);
    threads->punts_readable = or_abort(
        event_new(config->events, threads->punts[0], EV_READ | EV_PERSIST, on_punts, threads));
    event_add(threads->punts_readable, NULL);
    for (unsigned i = 0; i < config->tuning.n_threads; i++) {
        struct thread *thread = &threads->threads[i];

        *thread =
            (struct thread){.all = threads, .number = i, .node = *config->node, .doorbell = -1};
        memcpy(thread->links, config->links, config->node->n_ports * sizeof *config->links);
        thread->worker = worker_create(&(struct datapath_config){.node = &thread->node,
                                                                 .links = thread->links,
                                                                 .on_punt = pass_punt,
                                                                 .context = thread});
    }
    *created = threads;
    return 0;
}

struct worker *threads_worker(const struct threads *threads, unsigned number)
{
    return threads->threads[number].worker;
}

/* Among those that the process may use. Switches that share a machine start at different ones. */
static cpu_set_t choose_processor(const struct thread *thread)
{
    cpu_set_t allowed;
    cpu_set_t chosen;
    int processor = 0;

    sched_getaffinity(0, sizeof allowed, &allowed);
    for (uint64_t skip = (thread->node.id + thread->number) % CPU_COUNT(&allowed);
         !CPU_ISSET(processor, &allowed) || skip--;)
        processor++;
    CPU_ZERO(&chosen);
    CPU_SET(processor, &chosen);
    return chosen;
}

int threads_start(struct threads *threads, struct epc_error *error)
{
    for (; threads->n_started < threads->config.tuning.n_threads; threads->n_started++) {
        struct thread *thread = &threads->threads[threads->n_started];
        cpu_set_t processor = choose_processor(thread);

        thread->doorbell = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
        if (thread->doorbell < 0 ||
            (errno = pthread_create(&thread->handle, NULL, run_thread, thread)))
            return error_from_errno(error, "cannot start a thread");
        pthread_setaffinity_np(thread->handle, sizeof processor, &processor);
        pthread_setname_np(thread->handle, "epc-forward");
    }
    return 0;
}

void threads_destroy(struct threads *threads)
{
    static const struct call end;

    if (!threads)
        return;
    for (unsigned i = 0; i < threads->config.tuning.n_threads; i++) {
        struct thread *thread = &threads->threads[i];

        if (i < threads->n_started) {
            ring_doorbell(thread, &end);
            pthread_join(thread->handle, NULL);
        }
        if (thread->doorbell >= 0)
            close(thread->doorbell);
        worker_destroy(thread->worker);
    }
    event_free(threads->punts_readable);
    close(threads->punts[0]);
    close(threads->punts[1]);
    sem_destroy(&threads->answers);
    free(threads);
}
