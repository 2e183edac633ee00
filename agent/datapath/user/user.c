/* The user data plane: the reference interpreter between sockets. A worker on the agent's thread
 * reads the agent's own tables. It runs every frame, or with threads only those that are injected.
 */
#include <event2/event.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>
#include <unistd.h>

#include "agent/datapath/link.h"
#include "agent/datapath/user/replicas.h"
#include "pipeline/try.h"

#define MAX_INJECTED_FRAMES 4096 /* That wait for their turn. */

/* A switch that is given threads is given traffic, and memory to match. */

#define THREAD_RING_SLOTS 4096

struct injected {
    STAILQ_ENTRY(injected) next;
    uint8_t port;
    size_t size;
    uint8_t buffer[]; /* PROGRAM_MAX_GROWTH bytes, then the frame. */
};

struct watch {
    struct user *user;
    struct input *input;
    struct event *readable;
};

struct user {
    struct datapath datapath;
    struct datapath_config config;
    struct worker *home;
    struct watch *watches; /* For its inputs. */
    struct xdp_port *xdp_ports;
    size_t n_xdp_ports;
    struct installation prepared;
    struct datapath_counters counters; /* What has been taken from the workers. */
    uint64_t drops_when_read[PROGRAM_MAX_DROP_REASONS];

    /* These are NULL without threads. */
    struct threads *threads;
    struct replicas *replicas;
    struct replicas *prepared_replicas;

    /* Injected frames run from the event loop, so that on_punt() is never re-entered. */
    STAILQ_HEAD(, injected) injected;
    size_t n_injected;
    struct event *injection;
};

static struct user *user_of(struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct user, datapath);
}

/* Runs the frames that wait now, but not those that they cause to be injected. */
static void run_injected(struct user *user)
{
    for (size_t n = user->n_injected; n > 0; n--) {
        struct injected *injected = STAILQ_FIRST(&user->injected);

        STAILQ_REMOVE_HEAD(&user->injected, next);
        user->n_injected--;
        user->counters.made++;
        worker_run(
            user->home, injected->port,
            &(struct frame){.data = injected->buffer + PROGRAM_MAX_GROWTH, .size = injected->size});
        free(injected);
    }
}

static void on_injection(evutil_socket_t fd UNUSED, short what UNUSED, void *context)
{
    struct user *user = context;

    run_injected(user);
    worker_flush(user->home);
}

static void on_readable(evutil_socket_t fd, short what UNUSED, void *context)
{
    struct watch *watch = context;

    /* Frames that the agent held back are older than those in the ring. */
    run_injected(watch->user);
    if (!worker_receive(watch->input))
        socket_clear_error(fd);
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

/* Each port starts with another thread, for where all its frames count as one flow. */
static struct worker *receiver(const struct user *user, uint8_t port, unsigned place)
{
    unsigned n_threads = user->config.tuning.n_threads;

    return n_threads ? threads_worker(user->threads, (port + place) % n_threads) : user->home;
}

static int open_queues(struct user *user, uint8_t port, struct epc_error *error)
{
    struct xdp_port xdp;

    TRY(xdp_port_open(&xdp, user->config.links[port].ifindex, error));
    *ARRAY_APPEND(user->xdp_ports, user->n_xdp_ports) = xdp;
    for (unsigned i = 0; i < xdp.n_queues; i++)
        TRY(worker_open_queue(receiver(user, port, i), port, &xdp, i, error));
    return 0;
}

static int open_port(struct user *user, uint8_t port, struct epc_error *error)
{
    const struct datapath_tuning *tuning = &user->config.tuning;
    int group = -1;

    TRY(worker_open_port(user->home, port,
                         tuning->uses_xdp || tuning->n_threads ? 0 : RING_USUAL_SLOTS, error));
    for (unsigned i = 0; i < tuning->n_threads; i++) {
        struct worker *worker = receiver(user, port, i);

        TRY(worker_open_port(worker, port, tuning->uses_xdp ? 0 : THREAD_RING_SLOTS, error));
        if (!tuning->uses_xdp && tuning->n_threads > 1)
            TRY(ring_join(&worker->rings[port], &group, error));
    }
    return tuning->uses_xdp ? open_queues(user, port, error) : 0;
}

static int start(struct user *user, struct epc_error *error)
{
    const struct datapath_config *config = &user->config;
    struct worker *home = user->home;

    if (config->tuning.n_threads)
        TRY(threads_create(config, home, &user->threads, error));
    for (unsigned i = 0; i < config->node->n_ports; i++) {
        if (config->node->ports[i].exists)
            TRY(open_port(user, i, error));
    }
    user->watches = xcalloc(home->n_inputs, sizeof *user->watches);
    for (size_t i = 0; i < home->n_inputs; i++) {
        struct watch *watch = &user->watches[i];

        *watch = (struct watch){user, &home->inputs[i],
                                or_abort(event_new(config->events, home->inputs[i].fd,
                                                   EV_READ | EV_PERSIST, on_readable, watch))};
        event_add(watch->readable, NULL);
    }
    return user->threads ? threads_start(user->threads, error) : 0;
}

static void uninstall(struct installation *installation, struct replicas **replicas)
{
    replicas_destroy(*replicas);
    *replicas = NULL;
    registers_destroy(installation->registers);
    *installation = (struct installation){0};
}

static void user_close(struct datapath *datapath)
{
    struct user *user = user_of(datapath);

    threads_destroy(user->threads);
    uninstall(&user->prepared, &user->prepared_replicas);
    uninstall(&user->home->installation, &user->replicas);
    run_injected(user);
    event_free(user->injection);
    for (size_t i = 0; user->watches && i < user->home->n_inputs; i++)
        event_free(user->watches[i].readable);
    worker_destroy(user->home);
    for (size_t i = 0; i < user->n_xdp_ports; i++)
        xdp_port_close(&user->xdp_ports[i]);
    free(user->xdp_ports);
    free(user->watches);
    free(user);
}

static int user_open(const struct datapath_config *config, struct datapath **datapath,
                     struct epc_error *error)
{
    struct user *user = xcalloc(1, sizeof *user);

    user->datapath.class = &datapath_user;
    user->config = *config;
    user->home = worker_create(config);
    STAILQ_INIT(&user->injected);
    user->injection = or_abort(event_new(config->events, -1, 0, on_injection, user));

    int status = start(user, error);
    if (status)
        user_close(&user->datapath);
    else
        *datapath = &user->datapath;
    return status;
}

static int user_prepare(struct datapath *datapath, struct pipeline *pipeline,
                        struct epc_error *error UNUSED)
{
    struct user *user = user_of(datapath);

    user->prepared = (struct installation){
        .pipeline = pipeline,
        .registers = registers_create(pipeline->program, user->home->installation.registers),
        .reads_time = interpreter_prepare(pipeline->program),
    };
    if (user->threads)
        user->prepared_replicas =
            replicas_create(user->threads, &user->config.tuning, &user->prepared);
    return 0;
}

static void user_commit(struct datapath *datapath)
{
    struct user *user = user_of(datapath);
    struct pipeline *old = user->home->installation.pipeline;

    worker_take_counters(user->home, &user->counters);
    if (user->threads)
        replicas_install(user->prepared_replicas, &user->counters);
    datapath_carry_drops(user->counters.drops, user->drops_when_read, old, user->prepared.pipeline);
    memset(user->drops_when_read, 0, sizeof user->drops_when_read);
    uninstall(&user->home->installation, &user->replicas);
    if (old)
        pipeline_take_counters(user->prepared.pipeline, old);
    user->home->installation = user->prepared;
    user->replicas = user->prepared_replicas;
    user->prepared = (struct installation){0};
    user->prepared_replicas = NULL;
}

static void user_abandon(struct datapath *datapath)
{
    struct user *user = user_of(datapath);

    uninstall(&user->prepared, &user->prepared_replicas);
}

static int user_change_entry(struct datapath *datapath, const struct table *table,
                             const struct table_entry *entry, struct epc_error *error UNUSED)
{
    if (user_of(datapath)->replicas)
        replicas_note(user_of(datapath)->replicas, table, entry);
    return 0;
}

static void user_flush_entries(struct datapath *datapath)
{
    if (user_of(datapath)->replicas)
        replicas_flush(user_of(datapath)->replicas);
}

static void user_update_port(struct datapath *datapath, uint8_t port)
{
    struct user *user = user_of(datapath);

    worker_clear_error(user->home, port);
    if (user->threads)
        threads_update_port(user->threads, port);
}

static int user_send(struct datapath *datapath, uint8_t port, const uint8_t *data, size_t size)
{
    return worker_send(user_of(datapath)->home, port, data, size);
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

static void give_counters(struct worker *worker, unsigned number UNUSED, void *total)
{
    worker_take_counters(worker, total);
}

static void user_read_counters(struct datapath *datapath, struct datapath_counters *counters)
{
    struct user *user = user_of(datapath);

    worker_take_counters(user->home, &user->counters);
    if (user->threads)
        threads_call_in_turn(user->threads, give_counters, &user->counters);
    *counters = user->counters;
    memcpy(user->drops_when_read, counters->drops, sizeof user->drops_when_read);
}

static struct entry_counters count_entry(const struct user *user, const struct table *table,
                                         const struct table_entry *entry)
{
    struct entry_counters counters = {entry->key, entry->mask, entry->priority, entry->packets,
                                      entry->bytes};

    if (user->replicas && !table->model->learns)
        replicas_count(user->replicas, table, entry, &counters);
    return counters;
}

static void user_read_entries(struct datapath *datapath, const struct table *table,
                              entry_counters_fn *visit, void *context)
{
    struct user *user = user_of(datapath);

    if (user->replicas && table->model->learns)
        replicas_gather_learned(user->replicas, table);
    for (const struct table_entry *entry = NULL; (entry = table_next(table, entry));) {
        struct entry_counters counters = count_entry(user, table, entry);

        visit(context, &counters);
    }
}

static uint64_t user_count_hits(struct datapath *datapath, const struct table *table,
                                const struct table_entry *entry, uint64_t *bytes)
{
    struct entry_counters counters = count_entry(user_of(datapath), table, entry);

    *bytes = counters.bytes;
    return counters.packets;
}

static volatile uint64_t *user_cells(struct datapath *datapath, uint32_t array)
{
    return user_of(datapath)->home->installation.registers->cells[array];
}

const struct datapath_class datapath_user = {
    .name = "user",
    .segments = true,
    .bundles = true,
    .counts_in_entries = true,
    .probe = user_probe,
    .open = user_open,
    .close = user_close,
    .prepare = user_prepare,
    .commit = user_commit,
    .abandon = user_abandon,
    .put_entry = user_change_entry,
    .remove_entry = user_change_entry,
    .flush_entries = user_flush_entries,
    .update_port = user_update_port,
    .send = user_send,
    .inject = user_inject,
    .read_counters = user_read_counters,
    .read_entries = user_read_entries,
    .count_hits = user_count_hits,
    .cells = user_cells,
};
