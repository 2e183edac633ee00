/* `epcctl app load` and `unload`. */
#include <stdlib.h>
#include <string.h>

#include "controller/app_change.h"
#include "controller/lineup.h"
#include "lib/json.h"
#include "lib/log.h"
#include "lib/yaml.h"

struct app_order {
    struct app_change change;
    char *text;       /* The source to load, or the name to unload. */
    json_t *settings; /* NULL to unload. */
    json_t *loaded;   /* As the apps' list is to be. */
};

static void plan_record(struct app_order *order, const char *name)
{
    order->loaded = json_copy(order->change.controller->apps.loaded);
    json_array_remove(order->loaded, lineup_find_loaded(order->loaded, name));
    if (order->settings)
        json_array_append_new(order->loaded, json_pack("{sssssO}", "name", name, "source",
                                                       order->text, "settings", order->settings));
    json_object_set_new(order->change.job->answer, "app", json_string(name));
}

static int check_room(const struct apps *apps, const struct epc_app *app, struct epc_error *error)
{
    const char *replaced = app->plugin->replaces;

    if (apps_find(apps, app->name))
        return epc_fail(error, -EEXIST, "the app '%s' is running; `epcctl app unload %s` first",
                        app->name, app->name);
    if (replaced && apps_find(apps, replaced))
        return epc_fail(error, -EEXIST, "%s takes the place of %s; `epcctl app unload %s` first",
                        app->name, replaced, replaced);
    for (size_t i = 0; i < apps->count; i++) {
        const struct epc_app *other = apps->list[i];

        if (other->plugin->replaces && !strcmp(other->plugin->replaces, app->name))
            return epc_fail(error, -EEXIST,
                            "%s runs in the place of %s; `epcctl app unload %s` first", other->name,
                            app->name, other->name);
    }
    return 0;
}

/* APP.KEY, as on the controller's command line, means KEY. */
static void shorten_keys(json_t *settings, const char *app)
{
    json_t *given = json_copy(settings);
    const char *key;
    json_t *value;

    json_object_clear(settings);
    json_object_foreach (given, key, value) {
        bool is_long = setting_is_for(&(struct setting){.name = (char *)key}, app);

        json_object_set(settings, is_long ? key + strlen(app) + 1 : key, value);
    }
    json_decref(given);
}

static int plan_load(struct app_change *change)
{
    struct app_order *order = (struct app_order *)change;
    struct job *job = change->job;
    struct plugin_file *file;
    int status = plugin_file_open(order->text, &file, &job->error);

    if (status)
        return job_fail(job, status, status == -ENOENT ? "no_such_app" : "bad_app");

    struct epc_app *app = app_create(change->controller, file, order->settings);
    shorten_keys(order->settings, app->name);
    plan_record(order, app->name);
    if (app_change_add(change, app) || check_room(&change->controller->apps, app, &job->error))
        return job_fail(job, -EEXIST, "already_running");
    return 0;
}

/* One that is stored but left out loses its record. */
static int plan_unload(struct app_change *change)
{
    struct app_order *order = (struct app_order *)change;
    const struct apps *apps = &change->controller->apps;
    struct epc_app *app = apps_find(apps, order->text);
    struct spelling spelling = {.name = order->text};

    for (size_t i = 0; !app && i < apps->count; i++) {
        if (!strcmp(apps->list[i]->file->source, order->text))
            app = apps->list[i];
        spelling_offer(&spelling, apps->list[i]->name);
    }
    if (!app && lineup_find_loaded(apps->loaded, order->text) == SIZE_MAX) {
        spelling_explain(&spelling, "app", &change->job->error);
        return job_fail(change->job, -ENOENT, "no_such_app");
    }
    if (app)
        change->leaving.list[change->leaving.count++] = app;
    plan_record(order, app ? app->name : order->text);
    return 0;
}

static void note(struct app_change *change)
{
    state_note_apps(&change->controller->state, ((struct app_order *)change)->loaded);
}

static void commit(struct app_change *change)
{
    struct app_order *order = (struct app_order *)change;

    json_decref(change->controller->apps.loaded);
    change->controller->apps.loaded = json_incref(order->loaded);
    log_info("%s the app '%s'", order->settings ? "loaded" : "unloaded",
             json_string_value(json_object_get(change->job->answer, "app")));
}

static void destroy(struct app_change *change)
{
    struct app_order *order = (struct app_order *)change;

    free(order->text);
    json_decref(order->settings);
    json_decref(order->loaded);
}

struct job *app_load_create(struct controller *controller, const char *source, json_t *settings)
{
    static const struct app_change_class class = {plan_load, note, commit, destroy};
    struct app_order *order = app_change_create(controller, sizeof *order, &class);

    order->text = xstrdup(source);
    order->settings = settings ? json_copy(settings) : json_object();
    return order->change.job;
}

struct job *app_unload_create(struct controller *controller, const char *name)
{
    static const struct app_change_class class = {plan_unload, note, commit, destroy};
    struct app_order *order = app_change_create(controller, sizeof *order, &class);

    order->text = xstrdup(name);
    return order->change.job;
}
