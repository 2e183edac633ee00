/* Any messages from up to four agents, to the real controller with its default apps. */
#include "lib/rundir.h"
#include "tests/fuzz/rig/daemon.h"

static int start(void)
{
    return daemon_main((const char *[]){"epc-controller", "--run-dir", daemon_path("."),
                                        "--log-level", "error", "--pipeline",
                                        "tests/fuzz/rig/tables.yaml", NULL});
}

static void open_peer(struct peer *peer)
{
    peer_connect(peer, RUNDIR_AGENT_SOCKET);
}

static void send_step(struct peer *peer, const Fuzz__Step *step)
{
    if (step->act_case == FUZZ__STEP__ACT_TO_CONTROLLER)
        peer_send_message(peer, &step->to_controller->base);
}

const struct daemon_target daemon_target = {4, start, open_peer, send_step};
