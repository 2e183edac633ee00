#include "controller/apps.h"

#include <dlfcn.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "controller/controller.h"
#include "lib/log.h"
#include "lib/loop.h"

static const char *const default_apps[] = {"topo", "routing", "paths"};

struct epc_timer {
    struct epc_app *app;
    TAILQ_ENTRY(epc_timer) in_app;
    struct event *event;
    epc_timer_fn *fire;
    void *context;
};

static bool is_file_name(const char *name)
{
    const char *extension = strrchr(name, '.');

    return strchr(name, '/') || (extension && !strcmp(extension, ".so"));
}

static int open_plugin(const char *name, const struct epc_plugin **plugin, struct epc_error *error)
{
    char *path;

    /* With no slash, dlopen() would search the system's libraries. */
    if (is_file_name(name)) {
        path = xasprintf("%s%s", strchr(name, '/') ? "" : "./", name);
    } else {
        char *relative = xasprintf("../lib/epc/apps/%s.so", name);

        path = path_beside_program(relative);
        free(relative);
    }

    bool is_unknown = !is_file_name(name) && access(path, F_OK);
    /* Never closed: a plugin may have registered its code with a library. */
    void *library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    free(path);
    if (is_unknown)
        return epc_fail(error, -ENOENT, "no app is called '%s'; give a plugin as FILE.so", name);
    if (!library)
        return epc_fail(error, -ENOENT, "cannot load a plugin: %s", dlerror());
    *plugin = dlsym(library, "epc_plugin");
    if (!*plugin)
        return epc_fail(error, -EINVAL, "%s is not a plugin: it has no EPC_PLUGIN()", name);
    if ((*plugin)->api_version != EPC_API_VERSION)
        return epc_fail(error, -EINVAL,
                        "%s is for version %u of the plugin API, not %d; rebuild it", name,
                        (*plugin)->api_version, EPC_API_VERSION);
    if (!(*plugin)->name || !(*plugin)->start)
        return epc_fail(error, -EINVAL, "%s: EPC_PLUGIN() needs a .name and a .start", name);
    return 0;
}

static int start_app(struct controller *controller, const char *name, struct epc_error *error)
{
    struct apps *apps = &controller->apps;
    const struct epc_plugin *plugin = NULL;

    if (strings_contain(&controller->options->left_out, name))
        return 0;

    int status = open_plugin(name, &plugin, error);
    if (status)
        return status;
    for (size_t i = 0; i < apps->count; i++) {
        if (apps->list[i]->plugin == plugin)
            return 0;
        if (!strcmp(apps->list[i]->plugin->name, plugin->name))
            return epc_fail(error, -EEXIST, "%s: another app is already called '%s'; rename one",
                            name, plugin->name);
    }
    if (apps->count == APPS_MAX)
        return epc_fail(error, -E2BIG, "there can be at most %d apps", APPS_MAX);

    struct epc_app *app = xmalloc(sizeof *app);
    *app = (struct epc_app){.controller = controller, .plugin = plugin};
    TAILQ_INIT(&app->timers);
    apps->list[apps->count++] = app;
    epc_fail(error, 0, "it gave no reason");
    status = plugin->start(app, error);
    app->is_started = !status;
    return status ? error_prefix(error, -EINVAL, "the app '%s' cannot start", plugin->name) : 0;
}

static int check_left_out(const struct options *options, struct epc_error *error)
{
    for (size_t i = 0; i < options->left_out.count; i++) {
        const char *name = options->left_out.list[i];
        bool is_known = strings_contain(&options->apps, name);

        for (size_t j = 0; j < ARRAY_SIZE(default_apps); j++)
            is_known |= !strcmp(name, default_apps[j]);
        if (!is_known)
            return epc_fail(
                error, -ENOENT,
                "--no-app %s: no such app would run; the defaults are topo, routing and paths",
                name);
    }
    return 0;
}

/* An app that cannot be opened is reported when its turn comes. */
static bool is_replaced(const struct options *options, const char *default_app)
{
    for (size_t i = 0; i < options->apps.count; i++) {
        const char *name = options->apps.list[i];
        const struct epc_plugin *plugin = NULL;

        if (!strings_contain(&options->left_out, name) && !open_plugin(name, &plugin, NULL) &&
            plugin && plugin->replaces && !strcmp(plugin->replaces, default_app))
            return true;
    }
    return false;
}

int apps_start(struct controller *controller, struct epc_error *error)
{
    const struct options *options = controller->options;
    int status = check_left_out(options, error);

    controller->apps.own.controller = controller;
    controller->apps.stats = or_abort(json_object());
    for (size_t i = 0; !status && i < ARRAY_SIZE(default_apps); i++) {
        if (!is_replaced(options, default_apps[i]))
            status = start_app(controller, default_apps[i], error);
    }
    for (size_t i = 0; !status && i < options->apps.count; i++)
        status = start_app(controller, options->apps.list[i], error);
    for (size_t i = 0; !status && i < options->n_settings; i++) {
        const struct setting *setting = &options->settings[i];

        if (!setting->is_read)
            status = epc_fail(error, -EINVAL, "%s: no running app has the setting '%s'",
                              setting->origin, setting->name);
    }
    return status;
}

void apps_stop(struct apps *apps)
{
    while (apps->count) {
        struct epc_app *app = apps->list[--apps->count];

        if (app->is_started && app->plugin->stop)
            app->plugin->stop(app);
        for (struct epc_timer *timer = TAILQ_FIRST(&app->timers), *next; timer; timer = next) {
            next = TAILQ_NEXT(timer, in_app);
            epc_timer_destroy(timer);
        }
        if (apps->router == app)
            apps->router = NULL;
        store_change_clear(&app->records);
        free(app);
    }
    for (size_t i = 0; i < apps->n_commands; i++) {
        free(apps->commands[i].name);
        free(apps->commands[i].help);
    }
    free(apps->commands);
    free(apps->path_columns);
    json_decref(apps->stats);
}

void epc_app_set_state(struct epc_app *app, void *state)
{
    app->state = state;
}

void *epc_app_state(const struct epc_app *app)
{
    return app->state;
}

static const struct setting *read_setting(const struct epc_app *app, const char *key)
{
    char *name = xasprintf("%s.%s", app->plugin->name, key);
    struct setting *setting = options_find_setting(app->controller->options, name);

    free(name);
    if (setting)
        setting->is_read = true;
    return setting;
}

const char *epc_setting(struct epc_app *app, const char *key, const char *fallback)
{
    const struct setting *setting = read_setting(app, key);

    return setting ? setting->value : fallback;
}

bool epc_setting_at(struct epc_app *app, size_t index, struct epc_setting *setting)
{
    const struct options *options = app->controller->options;
    size_t length = strlen(app->plugin->name);

    for (size_t i = 0; i < options->n_settings; i++) {
        struct setting *own = &options->settings[i];

        if (!strncmp(own->name, app->plugin->name, length) && own->name[length] == '.' &&
            !index--) {
            own->is_read = true;
            *setting = (struct epc_setting){own->name + length + 1, own->value, own->origin};
            return true;
        }
    }
    return false;
}

int epc_setting_number(struct epc_app *app, const char *key, uint64_t min, uint64_t max,
                       uint64_t *value, struct epc_error *error)
{
    const struct setting *setting = read_setting(app, key);
    uint64_t number;

    if (!setting)
        return 0;
    if (!parse_number(setting->value, max, &number) || number < min)
        return epc_fail(error, -EINVAL, "%s: %s is '%s', not a whole number from %ju to %ju",
                        setting->origin, setting->name, setting->value, min, max);
    *value = number;
    return 0;
}

int epc_setting_flag(struct epc_app *app, const char *key, bool *value, struct epc_error *error)
{
    static const char *const words[] = {"false", "true", "no", "yes", "off", "on", "0", "1"};
    const struct setting *setting = read_setting(app, key);

    if (!setting)
        return 0;
    for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
        if (!strcasecmp(setting->value, words[i])) {
            *value = i % 2;
            return 0;
        }
    }
    return epc_fail(error, -EINVAL, "%s: %s is '%s', not true or false", setting->origin,
                    setting->name, setting->value);
}

static void on_timer(evutil_socket_t fd UNUSED, short what UNUSED, void *argument)
{
    struct epc_timer *timer = argument;

    timer->fire(timer->context);
}

struct epc_timer *epc_timer_create(struct epc_app *app, epc_timer_fn *fire, void *context)
{
    struct epc_timer *timer = xmalloc(sizeof *timer);

    *timer = (struct epc_timer){
        .app = app,
        .event = loop_timer(app->controller->loop, on_timer, timer),
        .fire = fire,
        .context = context,
    };
    TAILQ_INSERT_TAIL(&app->timers, timer, in_app);
    return timer;
}

void epc_timer_start(struct epc_timer *timer, uint64_t delay_ms)
{
    loop_timer_start(timer->event, delay_ms);
}

void epc_timer_stop(struct epc_timer *timer)
{
    event_del(timer->event);
}

void epc_timer_destroy(struct epc_timer *timer)
{
    if (!timer)
        return;
    TAILQ_REMOVE(&timer->app->timers, timer, in_app);
    event_free(timer->event);
    free(timer);
}

uint64_t epc_now_ms(void)
{
    return time_now_ms();
}

void epc_log(const struct epc_app *app, enum epc_log_level level, const char *format, ...)
{
    char line[900];
    va_list args;

    va_start(args, format);
    vsnprintf(line, sizeof line, format, args);
    va_end(args);
    log_write(MIN((unsigned)level, EPC_LOG_DEBUG), "%s: %s", app->plugin->name, line);
}

void epc_stat_set(struct epc_app *app, const char *group, const char *name, double value)
{
    json_t *stats = app->controller->apps.stats;
    bool is_whole = value > -0x1p53 && value < 0x1p53 && value == (double)(json_int_t)value;

    if (!json_object_get(stats, group))
        json_object_set_new(stats, group, json_object());
    json_object_set_new(json_object_get(stats, group), name,
                        is_whole ? json_integer((json_int_t)value) : json_real(value));
}

void epc_set_busy(struct epc_app *app, const char *activity)
{
    app->activity = activity;
}
