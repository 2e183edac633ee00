#include "tests/fuzz/rig/daemon.h"

#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "lib/loop.h"
#include "lib/wire.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/rig/mutate.h"

#define MAX_PEERS 4
#define MAX_STEPS 128
#define MAX_WAIT_MS 60000
#define TURNS 2 /* Of the loop: one to read and act, and one to write. */

static char folder[] = "/tmp/epc-fuzz-XXXXXX";
static struct event_base *loop;
static struct peer peers[MAX_PEERS];
static uint64_t now_ms = 1000000;
static unsigned random_state;
static int fuzzer_argc;
static char **fuzzer_argv;

/* The linker's --wrap chooses these names. */
/* NOLINTBEGIN(bugprone-reserved-identifier) */
int __real_main(int argc, char **argv);
int __wrap_main(int argc, char **argv);
void __wrap_loop_run(struct event_base *events);
void __wrap_random_bytes(void *data, size_t size);

/* In place of the C library's, so that libevent has it too. libFuzzer reads another clock. */
int clock_gettime(clockid_t clock, struct timespec *time)
{
    if (clock != CLOCK_MONOTONIC && clock != CLOCK_MONOTONIC_COARSE)
        return syscall(SYS_clock_gettime, clock, time);
    *time = (struct timespec){.tv_sec = now_ms / 1000, .tv_nsec = now_ms % 1000 * 1000000};
    return 0;
}

void __wrap_random_bytes(void *data, size_t size)
{
    for (size_t i = 0; i < size; i++)
        ((uint8_t *)data)[i] = rand_r(&random_state);
}

void __wrap_loop_run(struct event_base *events)
{
    loop = events;
    exit(LLVMFuzzerRunDriver(&fuzzer_argc, &fuzzer_argv, LLVMFuzzerTestOneInput));
}

static int remove_one(const char *path, const struct stat *status UNUSED, int kind UNUSED,
                      struct FTW *place UNUSED)
{
    return remove(path);
}

static void remove_folder(void)
{
    nftw(folder, remove_one, 4, FTW_DEPTH | FTW_PHYS);
}

int __wrap_main(int argc, char **argv)
{
    fuzzer_argc = argc;
    fuzzer_argv = argv;
    or_abort(mkdtemp(folder));
    atexit(remove_folder);
    for (unsigned i = 0; i < MAX_PEERS; i++)
        peers[i] = (struct peer){.index = i, .fd = -1};
    return daemon_target.start();
}
/* NOLINTEND(bugprone-reserved-identifier) */

int daemon_main(const char **arguments)
{
    int count = 0;

    while (arguments[count])
        count++;
    return __real_main(count, (char **)arguments);
}

const char *daemon_path(const char *name)
{
    static char **paths;
    static size_t n_paths;

    return *ARRAY_APPEND(paths, n_paths) = xasprintf("%s/%s", folder, name);
}

struct sockaddr_un daemon_address(const char *name)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};

    snprintf(address.sun_path, sizeof address.sun_path, "%s/%s", folder, name);
    return address;
}

static void hang_up(struct peer *peer)
{
    if (peer->fd >= 0)
        close(peer->fd);
    peer->fd = -1;
}

static void hear(struct peer *peer)
{
    ssize_t size;

    if (peer->fd < 0)
        return;
    while ((size = recv(peer->fd, peer->heard, sizeof peer->heard, MSG_DONTWAIT)) > 0)
        peer->n_heard = size;
    if (!size || errno != EAGAIN)
        hang_up(peer);
}

void daemon_run(uint64_t elapsed_ms)
{
    now_ms += elapsed_ms;
    for (unsigned turn = 0; turn < TURNS; turn++)
        event_base_loop(loop, EVLOOP_NONBLOCK);
    for (unsigned i = 0; i < daemon_target.n_peers; i++)
        hear(&peers[i]);
}

void peer_connect(struct peer *peer, const char *name)
{
    struct sockaddr_un address = daemon_address(name);

    peer->fd = socket(AF_UNIX, SOCK_STREAM, 0);
    if (connect(peer->fd, (struct sockaddr *)&address, sizeof address))
        abort();
    daemon_run(0);
}

void peer_send(struct peer *peer, const void *data, size_t size)
{
    if (peer->fd >= 0 && size)
        send(peer->fd, data, size, MSG_DONTWAIT);
    daemon_run(0);
}

void peer_send_message(struct peer *peer, const ProtobufCMessage *message)
{
    size_t size = protobuf_c_message_get_packed_size(message);
    struct wire_writer writer = {.data = xmalloc(4 + size), .size = 4 + size};

    wire_put(&writer, size, 4);
    protobuf_c_message_pack(message, writer.data + writer.position);
    peer_send(peer, writer.data, writer.size);
    free(writer.data);
}

static void play(const Fuzz__Step *step)
{
    struct peer *peer = &peers[step->peer % daemon_target.n_peers];

    if (step->act_case == FUZZ__STEP__ACT_WAIT_MS) {
        daemon_run(step->wait_ms % MAX_WAIT_MS);
    } else if (step->act_case == FUZZ__STEP__ACT_HANG_UP) {
        hang_up(peer);
        daemon_run(0);
    } else {
        if (peer->fd < 0)
            daemon_target.open(peer);
        if (step->act_case == FUZZ__STEP__ACT_RAW)
            peer_send(peer, step->raw.data, step->raw.len);
        else
            daemon_target.send(peer, step);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    Fuzz__Script *script = fuzz__script__unpack(NULL, size, data);

    if (!script)
        return 0;
    random_state = 1;
    for (size_t i = 0; i < MIN(script->n_steps, MAX_STEPS); i++)
        play(script->steps[i]);
    fuzz__script__free_unpacked(script, NULL);
    for (unsigned i = 0; i < daemon_target.n_peers; i++)
        hang_up(&peers[i]);
    daemon_run(0);
    daemon_run(MAX_WAIT_MS);
    return 0;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned seed)
{
    return mutate_packed(&fuzz__script__descriptor, data, size, max_size, seed);
}
