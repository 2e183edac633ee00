/* Loads plugins and keeps what each has made. This is what stands behind <epc/app.h>. */
#ifndef CONTROLLER_APPS_H
#define CONTROLLER_APPS_H

#include <jansson.h>
#include <sys/queue.h>

#include <epc/command.h>
#include <epc/route.h>

#include "controller/store/store.h"

#define APPS_MAX 64

struct command {
    char *name;
    char *help;
    epc_command_fn *run;
    void *context;
};

struct path_column {
    const char *name;
    epc_path_column_fn *describe;
    void *context;
};

struct epc_app {
    struct controller *controller;
    const struct epc_plugin *plugin;
    struct store_change records; /* That it has yet to commit. */
    void *state;
    bool is_started;
    const char *activity; /* NULL unless it is busy. */
    TAILQ_HEAD(, epc_timer) timers;
};

struct apps {
    struct epc_app *list[APPS_MAX];
    size_t count;
    struct epc_app own; /* For the controller's own calls of the API. */
    struct command *commands;
    size_t n_commands;
    struct path_column *path_columns;
    size_t n_path_columns;
    json_t *stats;
    struct epc_app *router; /* That gave 'route_provider', or NULL. */
    const struct epc_route_provider *route_provider;
};

/* Starts the default apps and those of the options, and refuses settings that none has read. After
 * a failure the controller must not run, because an app may have left callbacks behind. */
int apps_start(struct controller *controller, struct epc_error *error);

void apps_stop(struct apps *apps);

#endif
