#include "controller/apps.h"

#include <stdlib.h>
#include <string.h>

#include "controller/app_entries.h"
#include "controller/app_routes.h"
#include "controller/controller.h"
#include "controller/openflow/openflow.h"
#include "controller/rollout.h"
#include "pipeline/try.h"

void apps_init(struct controller *controller)
{
    controller->apps.own.controller = controller;
    controller->apps.stats = or_abort(json_object());
    controller->apps.loaded = or_abort(json_array());
    app_routes_init(controller);
}

struct epc_app *apps_find(const struct apps *apps, const char *name)
{
    for (size_t i = 0; i < apps->count; i++) {
        if (!strcmp(apps->list[i]->name, name))
            return apps->list[i];
    }
    return NULL;
}

static const char *intern(struct strings *names, const char *name)
{
    for (size_t i = 0; i < names->count; i++) {
        if (!strcmp(names->list[i], name))
            return names->list[i];
    }
    strings_add(names, xstrdup(name));
    return names->list[names->count - 1];
}

struct epc_app *app_create(struct controller *controller, struct plugin_file *file, json_t *given)
{
    struct epc_app *app = xmalloc(sizeof *app);

    *app = (struct epc_app){
        .controller = controller,
        .plugin = file->plugin,
        .name = intern(&controller->apps.names, file->plugin->name),
        .file = file,
        .given = json_incref(given),
        .stats = or_abort(json_object()),
    };
    TAILQ_INIT(&app->timers);
    return app;
}

int app_clone(struct controller *controller, const struct epc_app *original, struct epc_app **app,
              struct epc_error *error)
{
    struct plugin_file *file;

    TRY(plugin_file_clone(original->file, &file, error));
    *app = app_create(controller, file, original->given);
    return 0;
}

void app_destroy(struct epc_app *app)
{
    plugin_file_close(app->file);
    json_decref(app->given);
    json_decref(app->stats);
    free(app);
}

static void drop_commands_and_columns(struct apps *apps, const struct epc_app *app)
{
    size_t n_commands = 0;
    size_t n_columns = 0;

    for (size_t i = 0; i < apps->n_commands; i++) {
        if (apps->commands[i].app == app) {
            free(apps->commands[i].name);
            free(apps->commands[i].help);
        } else {
            apps->commands[n_commands++] = apps->commands[i];
        }
    }
    for (size_t i = 0; i < apps->n_path_columns; i++) {
        if (apps->path_columns[i].app != app)
            apps->path_columns[n_columns++] = apps->path_columns[i];
    }
    apps->n_commands = n_commands;
    apps->n_path_columns = n_columns;
}

static void unlist(struct apps *apps, const struct epc_app *app)
{
    size_t count = 0;

    for (size_t i = 0; i < apps->count; i++) {
        if (apps->list[i] != app)
            apps->list[count++] = apps->list[i];
    }
    apps->count = count;
}

/* After this, none of its code runs. */
static void silence(struct epc_app *app)
{
    struct apps *apps = &app->controller->apps;

    app->is_stopping = true;
    promises_break(&app->promises, app->is_running);
    if (app->is_running && app->plugin->stop)
        app->plugin->stop(app);
    promises_break(&app->requests, false);
    app_routes_end_provider(app);
    events_unsubscribe(app);
    app_drop_timers_and_stats(app);
    drop_commands_and_columns(apps, app);
    unlist(apps, app);
    store_change_clear(&app->records);
    options_destroy(&app->settings);
    strings_destroy(&app->files);
    app->settings = (struct options){0};
    app->files = (struct strings){0};
    app->state = NULL;
    app->activity = NULL;
    app->is_running = app->is_stopping = false;
}

void app_stop(struct epc_app *app)
{
    silence(app);
    app_routes_withdraw(app);
    app_entries_withdraw(app);
    network_withdraw_weights(app);
    openflow_withdraw(app);
}

void apps_destroy(struct apps *apps)
{
    while (apps->count) {
        struct epc_app *app = apps->list[apps->count - 1];

        silence(app);
        app_destroy(app);
    }
    free(apps->commands);
    free(apps->path_columns);
    strings_destroy(&apps->names);
    strings_destroy(&apps->lineup);
    json_decref(apps->loaded);
    json_decref(apps->stats);
}

bool setting_is_for(const struct setting *setting, const char *app)
{
    return !strncmp(setting->name, app, strlen(app)) && setting->name[strlen(app)] == '.';
}

static void gather_settings(struct epc_app *app, const struct options *options)
{
    const char *key;
    json_t *value;

    for (size_t i = 0; i < options->n_settings; i++) {
        const struct setting *setting = &options->settings[i];

        if (!setting_is_for(setting, app->name))
            continue;
        options_put_setting(&app->settings, xstrdup(setting->name), xstrdup(setting->value),
                            xstrdup(setting->origin));
        options_find_setting(&app->settings, setting->name)->is_read = state_has_given(setting);
    }
    json_object_foreach (app->given, key, value)
        options_put_setting(&app->settings, xasprintf("%s.%s", app->name, key),
                            xstrdup(json_string_value(value)), xstrdup("--set"));
}

static int run_start(struct epc_app *app, struct epc_error *error)
{
    epc_fail(error, 0, "it gave no reason");
    if (app->plugin->start(app, error))
        return error_prefix(error, -EINVAL, "the app '%s' cannot start", app->name);
    app->is_running = true;
    for (size_t i = 0; i < app->settings.n_settings; i++) {
        const struct setting *setting = &app->settings.settings[i];

        if (!setting->is_read)
            return epc_fail(error, -EINVAL, "%s: no running app has the setting '%s'",
                            setting->origin, setting->name);
    }
    return 0;
}

int app_start(struct epc_app *app, const struct options *options, struct epc_error *error)
{
    struct controller *controller = app->controller;
    struct apps *apps = &controller->apps;
    struct files before;

    if (apps_find(apps, app->name))
        return epc_fail(error, -EEXIST, "%s: another app is already called '%s'; rename one",
                        app->file->source, app->name);
    if (apps->count == APPS_MAX)
        return epc_fail(error, -E2BIG, "there can be at most %d apps", APPS_MAX);

    /* It is not to hear of what happened before its time. */
    events_flush(&controller->events);
    files_copy(&before, &controller->intent.files);
    gather_settings(app, options);
    apps->list[apps->count++] = apps->starting = app;

    int status = run_start(app, error);
    if (status) {
        app_stop(app);
        rollout_restore(controller, &before, NULL);
    } else {
        events_replay(app);
        app_routes_replay(app);
    }
    apps->starting = NULL;
    files_destroy(&before);
    return status;
}
