/* The calls of <epc/app.h>. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "controller/controller.h"
#include "lib/log.h"
#include "lib/loop.h"

struct epc_timer {
    struct epc_app *app;
    TAILQ_ENTRY(epc_timer) in_app;
    struct event *event;
    epc_timer_fn *fire;
    void *context;
};

void epc_app_set_state(struct epc_app *app, void *state)
{
    app->state = state;
}

void *epc_app_state(const struct epc_app *app)
{
    return app->state;
}

/* The controller's own parts read theirs straight from the options. */
static const struct options *settings_of(const struct epc_app *app)
{
    return app->file ? &app->settings : app->controller->options;
}

static const struct setting *read_setting(const struct epc_app *app, const char *key)
{
    char *name = xasprintf("%s.%s", app->plugin->name, key);
    struct setting *setting = options_find_setting(settings_of(app), name);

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
    if (index >= app->settings.n_settings)
        return false;

    struct setting *own = &app->settings.settings[index];
    own->is_read = true;
    *setting = (struct epc_setting){
        .key = own->name + strlen(app->name) + 1, .value = own->value, .origin = own->origin};
    return true;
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

    if (app->controller->apps.is_rehearsal)
        return;
    va_start(args, format);
    vsnprintf(line, sizeof line, format, args);
    va_end(args);
    log_write(MIN((unsigned)level, EPC_LOG_DEBUG), "%s: %s", app->plugin->name, line);
}

static void put_stat(json_t *stats, const char *group, const char *name, json_t *value)
{
    if (!json_object_get(stats, group))
        json_object_set_new(stats, group, json_object());
    json_object_set_new(json_object_get(stats, group), name, value);
}

void epc_stat_set(struct epc_app *app, const char *group, const char *name, double value)
{
    bool is_whole = value > -0x1p53 && value < 0x1p53 && value == (double)(json_int_t)value;

    put_stat(app->controller->apps.stats, group, name,
             is_whole ? json_integer((json_int_t)value) : json_real(value));
    if (!json_object_get(json_object_get(app->stats, group), name))
        put_stat(app->stats, group, name, json_true());
}

void epc_set_busy(struct epc_app *app, const char *activity)
{
    app->activity = activity;
}

void app_drop_timers_and_stats(struct epc_app *app)
{
    json_t *stats = app->controller->apps.stats;
    const char *group;
    json_t *names;

    for (struct epc_timer *timer = TAILQ_FIRST(&app->timers), *next; timer; timer = next) {
        next = TAILQ_NEXT(timer, in_app);
        epc_timer_destroy(timer);
    }
    json_object_foreach (app->stats, group, names) {
        const char *name;
        json_t *value;

        json_object_foreach (names, name, value)
            json_object_del(json_object_get(stats, group), name);
        if (!json_object_size(json_object_get(stats, group)))
            json_object_del(stats, group);
    }
    json_object_clear(app->stats);
}
