/* Any messages from a controller, to the real agent with the user data plane. It runs in namespaces
 * of its own, where its one port leads nowhere. */
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "agent/netdev/netdev.h"
#include "lib/dialer.h"
#include "tests/fuzz/rig/daemon.h"
#include "tests/fuzz/rig/tables.h"

#define SOCKET "controller.sock"

static int listener;
static struct program *programs[2];

static int start(void)
{
    struct sockaddr_un address = daemon_address(SOCKET);

    if (unshare(CLONE_NEWNET) && unshare(CLONE_NEWUSER | CLONE_NEWNET)) {
        perror("the agent needs a network namespace");
        return 1;
    }
    programs[0] = tables_compile(TABLES_FILE);
    programs[1] = tables_compile("examples/calculator.yaml");
    listener = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);
    if (netdev_create_veth("port", "nowhere", UINT64_C(0x020000000001), 1500) ||
        bind(listener, (struct sockaddr *)&address, sizeof address) || listen(listener, 8))
        abort();
    return daemon_main((const char *[]){"epc-agent", "--controller", daemon_path(SOCKET), "--name",
                                        "s1", "--datapath", "user", "--port", "port", "--log-level",
                                        "error", NULL});
}

/* The first connections in the queue may be ones that the agent has given up. */
static void open_peer(struct peer *peer)
{
    for (unsigned tries = 0; peer->fd < 0; tries++) {
        if (tries == 100) {
            fputs("the agent does not come back\n", stderr);
            abort();
        }
        peer->fd = accept(listener, NULL, NULL);
        daemon_run(peer->fd < 0 ? DIALER_MAX_RETRY_MS : 0);
    }
}

static void send_step(struct peer *peer, const Fuzz__Step *step)
{
    if (step->act_case != FUZZ__STEP__ACT_TO_AGENT)
        return;

    Pb__ToAgent message = *step->to_agent;
    Pb__Batch batch;
    if (message.body_case == PB__TO_AGENT__BODY_BATCH && step->program) {
        const struct program *program = programs[(step->program - 1) % ARRAY_SIZE(programs)];

        batch = *message.batch;
        batch.program = channel_bytes(program->packed, program->packed_size);
        message.batch = &batch;
    }
    peer_send_message(peer, &message.base);
}

const struct daemon_target daemon_target = {1, start, open_peer, send_step};
