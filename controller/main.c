#include <stdlib.h>
#include <unistd.h>

#include "controller/controller.h"
#include "controller/doors.h"
#include "controller/lineup.h"
#include "controller/openflow/openflow.h"
#include "controller/reload.h"
#include "controller/session.h"
#include "lib/log.h"
#include "lib/loop.h"
#include "pipeline/try.h"

static bool wants_lab(int argc, char **argv)
{
    for (int i = 1; i < argc; i++) {
        if (!strcmp(argv[i], "--topo") || !strncmp(argv[i], "--topo=", strlen("--topo=")))
            return true;
    }
    return false;
}

/* Returns only if it fails. */
static int become_lab(int argc, char **argv, struct epc_error *error)
{
    char **arguments = xcalloc(argc + 2, sizeof *arguments);

    arguments[0] = path_beside_program("epc-lab");
    arguments[1] = "up";
    memcpy(arguments + 2, argv + 1, (argc - 1) * sizeof *argv);
    execv(arguments[0], arguments);

    int status = error_from_errno(error, "--topo needs Python and %s", arguments[0]);
    free(arguments[0]);
    free(arguments);
    return status;
}

static int set_up(struct controller *controller, struct doors *doors, struct epc_error *error)
{
    const struct options *options = controller->options;

    if (options->log_level)
        TRY(log_set_level(options->log_level, error));
    TRY(doors_prepare(controller, doors, error));
    TRY(credentials_read(options, &controller->credentials, error));
    TRY(intent_init(&controller->intent, error));
    TRY(state_open(controller, error));
    TRY(hosts_init(controller, error));
    TRY(feed_init(controller, error));
    TRY(openflow_create(controller, error));
    TRY(lineup_start(controller, error));
    TRY(state_restore(controller, error));
    TRY(intent_load_files(controller, error));
    TRY(lineup_finish(controller, error));
    if (options->task != CONTROLLER_RUN)
        return 0;
    TRY(doors_open(controller, doors, error));
    return state_save_settings(controller, error);
}

/* Gives -EAGAIN for a controller that has lost its lead. */
static int run(int argc, char **argv, struct options *options, struct epc_error *error)
{
    struct controller controller = {
        .loop = loop_create(), .argc = argc, .argv = argv, .options = options};
    struct event *hangup = reload_on_hangup(&controller);
    struct doors doors = {0};

    events_init(&controller);
    apps_init(&controller);
    controller.sessions = sessions_create(&controller);

    int status = set_up(&controller, &doors, error);
    if (!status && options->task == CONTROLLER_RUN)
        loop_run(controller.loop);
    if (controller.state.must_stand_again || state_is_cut_off(&controller.state, status))
        status = -EAGAIN;

    /* Sessions first: their unanswered queries call back into apps and requests. */
    sessions_destroy(controller.sessions);
    feed_destroy(&controller.feed);
    recovery_destroy(&controller.recovery);
    openflow_destroy(&controller);
    apps_destroy(&controller.apps);
    doors_close(&doors);
    state_close(&controller.state);
    hosts_destroy(&controller.hosts);
    network_destroy(&controller.network);
    intent_destroy(&controller.intent);
    events_destroy(&controller.events);
    credentials_destroy(&controller.credentials);
    event_free(hangup);
    event_base_free(controller.loop);
    return status;
}

/* As a new program, because what it and its apps know is no longer true. Returns only if it fails.
 */
static int stand_again(char **argv, struct epc_error *error)
{
    char *path = path_beside_program("epc-controller");

    execv(path, argv);

    int status = error_from_errno(error, "cannot start %s again", path);
    free(path);
    return status;
}

int main(int argc, char **argv)
{
    struct options options = {0};
    struct epc_error error;

    log_set_name("epc-controller");

    int status = wants_lab(argc, argv) ? become_lab(argc, argv, &error)
                                       : options_read(argc, argv, &options, &error);
    if (!status && options.task != CONTROLLER_NOTHING)
        status = run(argc, argv, &options, &error);
    if (status == -EAGAIN && options.etcd)
        status = stand_again(argv, &error);
    options_destroy(&options);
    if (status)
        log_error("%s", error.message);
    return status ? 1 : 0;
}
