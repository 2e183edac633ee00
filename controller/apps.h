/* Starts and stops apps, and keeps what each has made. */
#ifndef CONTROLLER_APPS_H
#define CONTROLLER_APPS_H

#include <jansson.h>
#include <sys/queue.h>

#include <epc/command.h>
#include <epc/route.h>

#include "controller/options.h"
#include "controller/plugin_file.h"
#include "controller/promise.h"
#include "controller/store/store.h"

#define APPS_MAX 64

struct command {
    char *name;
    char *help;
    epc_command_fn *run;
    void *context;
    struct epc_app *app;
};

struct path_column {
    const char *name;
    epc_path_column_fn *describe;
    void *context;
    const struct epc_app *app;
};

/* The controller's own parts call the API with one that has only the first two members. */
struct epc_app {
    struct controller *controller;
    const struct epc_plugin *plugin;

    /* One pointer for all apps that ever have this name. It marks what they have made. */
    const char *name;
    struct plugin_file *file;
    json_t *given; /* The settings that it was loaded with; NULL if the options brought it. */

    bool is_running;
    bool is_stopping;
    struct options settings;     /* Has nothing else. */
    struct strings files;        /* That epc_pipeline_add() has brought, in order. */
    struct store_change records; /* That it has yet to commit. */
    void *state;
    const char *activity; /* NULL unless it is busy. */
    json_t *stats;        /* The groups and names of those that it has set. */
    TAILQ_HEAD(, epc_timer) timers;
    struct promises promises;
    struct promises requests; /* That it has yet to answer. */
};

struct app_list {
    struct epc_app *list[APPS_MAX];
    size_t count;
};

struct apps {
    struct epc_app *list[APPS_MAX]; /* That are running. */
    size_t count;
    struct epc_app own; /* For the controller's own calls of the API. */
    struct strings names;
    struct strings lineup;    /* The sources that the options ask for. */
    json_t *loaded;           /* Those that users have loaded: [{"name", "source", "settings"}]. */
    struct epc_app *starting; /* Or NULL. */
    bool is_rehearsal;
    struct command *commands;
    size_t n_commands;
    struct path_column *path_columns;
    size_t n_path_columns;
    json_t *stats;
    struct epc_app *router; /* That gave 'route_provider', or NULL. */
    const struct epc_route_provider *route_provider;
    struct promises flow_readings; /* That the provider has yet to answer. */
    uint64_t n_routes_set;
    bool has_stray_routes;
};

void apps_init(struct controller *controller);

/* Stops them all, and leaves the network as it is. */
void apps_destroy(struct apps *apps);

/* NULL if none of that name is running. */
struct epc_app *apps_find(const struct apps *apps, const char *name);

/* Takes over 'file'. 'given' may be NULL. */
struct epc_app *app_create(struct controller *controller, struct plugin_file *file, json_t *given);

/* An app like 'original', which is not running yet. */
int app_clone(struct controller *controller, const struct epc_app *original, struct epc_app **app,
              struct epc_error *error);
void app_destroy(struct epc_app *app);

/* Runs it with its settings among 'options', and tells it of the network. A failure is followed by
 * app_stop(), and the pipeline files are put back. Never call these from inside an API function. */
int app_start(struct epc_app *app, const struct options *options, struct epc_error *error);

/* Removes what it has made, but for what a successor could take over: its pipeline files, and its
 * marks on the graph. It may be started again. */
void app_stop(struct epc_app *app);

/* Whether a setting is one of the app's that has this name. */
bool setting_is_for(const struct setting *setting, const char *app);

/* For app_stop(). */
void app_drop_timers_and_stats(struct epc_app *app);

#endif
