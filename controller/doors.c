#include "controller/doors.h"

#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "controller/northbound/server.h"
#include "controller/openflow/openflow.h"
#include "controller/session.h"
#include "lib/log.h"
#include "lib/rundir.h"

int doors_prepare(const struct controller *controller, struct doors *doors, struct epc_error *error)
{
    const struct options *options = controller->options;

    if (options->api && access_init(&doors->remote_api, options, &controller->credentials, error))
        return -EINVAL;
    if (!options->listen)
        return 0;

    int status = endpoint_parse(options->listen, &doors->tcp, error);
    if (status)
        return error_prefix(error, status, "--listen");
    if (!endpoint_is_unix(&doors->tcp) && !options->certs)
        return epc_fail(error, -EINVAL, "--listen needs --certs DIR; `epcctl cert` makes one");
    return 0;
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

    if (!status && is_api) {
        doors->local_api.endpoint = endpoint;
        status = northbound_listen(doors->northbound, &doors->local_api, error);
    } else if (!status) {
        status = sessions_listen(controller->sessions, &endpoint, error);
    }
    if (!status)
        strings_add(&doors->sockets, xstrdup(path));
    if (!status && is_api && lchown(path, rundir_user(), -1))
        log_debug("%s stays this user's: %s", path, strerror(errno));
    free(address);
    return status;
}

int doors_open(struct controller *controller, struct doors *doors, struct epc_error *error)
{
    const struct options *options = controller->options;
    int status = 0;

    doors->northbound = northbound_create(controller);
    if (options->api && (status = northbound_listen(doors->northbound, &doors->remote_api, error)))
        return error_prefix(error, status, "--api");
    if (options->listen)
        status = sessions_listen(controller->sessions, &doors->tcp, error);
    if (!status)
        status = make_directory(options, doors, error);
    if (!status)
        status = openflow_listen(controller, error);
    if (!status)
        status = open_unix(controller, doors, false, error);
    if (!status)
        status = open_unix(controller, doors, true, error);
    if (!status && options->api)
        log_info("serving the API on %s", options->api);
    if (!status)
        log_info("listening for agents on %s%sunix:%s/" RUNDIR_AGENT_SOCKET,
                 options->listen ? options->listen : "", options->listen ? " and " : "",
                 doors->directory);
    return status;
}

void doors_close(struct doors *doors)
{
    northbound_destroy(doors->northbound);
    for (size_t i = 0; i < doors->sockets.count; i++)
        unlink(doors->sockets.list[i]);
    strings_destroy(&doors->sockets);
    if (doors->directory && doors->made_directory)
        rmdir(doors->directory);
    free(doors->directory);
}
