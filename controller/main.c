#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "controller/controller.h"
#include "controller/northbound/server.h"
#include "controller/openflow/openflow.h"
#include "controller/session.h"
#include "lib/log.h"
#include "lib/loop.h"
#include "lib/rundir.h"
#include "pipeline/try.h"

/* What the controller listens on. */
struct doors {
    struct endpoint tcp;
    SSL_CTX *tls; /* NULL without --listen. */
    char *directory;
    bool made_directory;
    struct strings sockets; /* The files to remove. */
    struct northbound *northbound;
};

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

static int prepare_tcp(const struct options *options, struct doors *doors, struct epc_error *error)
{
    if (!options->listen)
        return 0;

    int status = endpoint_parse(options->listen, &doors->tcp, error);
    if (status)
        return error_prefix(error, status, "--listen");
    if (endpoint_is_unix(&doors->tcp))
        return 0;
    if (!options->certs)
        return epc_fail(error, -EINVAL, "--listen needs --certs DIR; `epcctl cert` makes one");
    return tls_context_create(options->certs, TLS_CONTROLLER, TLS_CONTROLLER, &doors->tls, error);
}

static int make_directory(const struct options *options, struct doors *doors,
                          struct epc_error *error)
{
    if (!options->run_dir) {
        doors->made_directory = true;
        return rundir_create(&doors->directory, error);
    }
    doors->directory = xstrdup(options->run_dir);
    doors->made_directory = !mkdir(doors->directory, 0755);
    if (!doors->made_directory && errno != EEXIST)
        return error_from_errno(error, "cannot make %s", doors->directory);
    return 0;
}

static int open_unix(struct controller *controller, struct doors *doors, bool is_api,
                     struct epc_error *error)
{
    char *address =
        xasprintf("unix:%s/%s", doors->directory, is_api ? RUNDIR_API_SOCKET : RUNDIR_AGENT_SOCKET);
    const char *path = address + strlen("unix:");
    struct endpoint endpoint;
    int status = endpoint_parse(address, &endpoint, error);

    if (!status)
        status = is_api ? northbound_create(controller, &endpoint, &doors->northbound, error)
                        : sessions_listen(controller->sessions, &endpoint, NULL, error);
    if (!status)
        strings_add(&doors->sockets, xstrdup(path));
    if (!status && is_api && lchown(path, rundir_user(), -1))
        log_debug("%s stays this user's: %s", path, strerror(errno));
    free(address);
    return status;
}

static int open_doors(struct controller *controller, struct doors *doors, struct epc_error *error)
{
    const struct options *options = controller->options;
    int status = 0;

    if (options->listen)
        status = sessions_listen(controller->sessions, &doors->tcp, doors->tls, error);
    if (!status)
        status = make_directory(options, doors, error);
    if (!status)
        status = openflow_listen(controller, error);
    if (!status)
        status = open_unix(controller, doors, false, error);
    if (!status)
        status = open_unix(controller, doors, true, error);
    if (!status)
        log_info("listening for agents on %s%sunix:%s/" RUNDIR_AGENT_SOCKET,
                 options->listen ? options->listen : "", options->listen ? " and " : "",
                 doors->directory);
    return status;
}

static void close_doors(struct doors *doors)
{
    northbound_destroy(doors->northbound);
    for (size_t i = 0; i < doors->sockets.count; i++)
        unlink(doors->sockets.list[i]);
    strings_destroy(&doors->sockets);
    if (doors->directory && doors->made_directory)
        rmdir(doors->directory);
    free(doors->directory);
    SSL_CTX_free(doors->tls);
}

static int set_up(struct controller *controller, struct doors *doors, struct epc_error *error)
{
    const struct options *options = controller->options;

    if (options->log_level)
        TRY(log_set_level(options->log_level, error));
    TRY(prepare_tcp(options, doors, error));
    TRY(intent_init(&controller->intent, error));
    TRY(state_open(controller, error));
    TRY(hosts_init(controller, error));
    TRY(feed_init(controller, error));
    TRY(openflow_create(controller, error));
    TRY(apps_start(controller, error));
    TRY(state_restore(controller, error));
    TRY(intent_load_files(controller, options->pipelines.list, options->pipelines.count, error));
    if (options->task != CONTROLLER_RUN)
        return 0;
    TRY(open_doors(controller, doors, error));
    return state_save_settings(controller, error);
}

/* Gives -EAGAIN for a controller that has lost its lead. */
static int run(struct options *options, struct epc_error *error)
{
    struct controller controller = {.loop = loop_create(), .options = options};
    struct doors doors = {0};

    events_init(&controller);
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
    apps_stop(&controller.apps);
    close_doors(&doors);
    state_close(&controller.state);
    hosts_destroy(&controller.hosts);
    network_destroy(&controller.network);
    intent_destroy(&controller.intent);
    events_destroy(&controller.events);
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
        status = run(&options, &error);
    if (status == -EAGAIN && options.etcd)
        status = stand_again(argv, &error);
    options_destroy(&options);
    if (status)
        log_error("%s", error.message);
    return status ? 1 : 0;
}
