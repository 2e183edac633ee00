/* An app's life cycle, settings, timers, log and statistics. */
#ifndef EPC_APP_H
#define EPC_APP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <epc/error.h>

#define EPC_API_VERSION 1

/* A running app. All that it makes through this API ends with it. Before stop(), each `done` that
 * it still waits for is called with -ECANCELED, and from then on calls that take one give that. */
struct epc_app;

/* The first two members are the same in every version of the API. */
struct epc_plugin {
    unsigned api_version;
    const char *name; /* Letters, digits, _ and -. */
    int (*start)(struct epc_app *app, struct epc_error *error);
    void (*stop)(struct epc_app *app); /* May be NULL. If start() fails, no callback follows. */
    const char *replaces;              /* A default app that is then left out, or NULL. */
    void *reserved[8];
};

/* Every plugin has one: EPC_PLUGIN(.name = "mine", .start = start); */
#define EPC_PLUGIN(...)                                                                            \
    __attribute__((weak, visibility("default")))                                                   \
    const struct epc_plugin epc_plugin = {.api_version = EPC_API_VERSION, __VA_ARGS__}

/* One pointer for the app's own state. */
void epc_app_set_state(struct epc_app *app, void *state);
void *epc_app_state(const struct epc_app *app);

/* Settings come from `--set` or the config file, and do not change while the app runs. Read all of
 * them in start(): any other is refused as unknown. '*value' stays as it is if the key is unset. */
const char *epc_setting(struct epc_app *app, const char *key, const char *fallback);
int epc_setting_number(struct epc_app *app, const char *key, uint64_t min, uint64_t max,
                       uint64_t *value, struct epc_error *error);
int epc_setting_flag(struct epc_app *app, const char *key, bool *value, struct epc_error *error);

struct epc_setting {
    const char *key;
    const char *value;
    const char *origin; /* For messages: the flag, or the file and line. */
    uint64_t reserved[2];
};

/* For keys that the user chooses: reads the app's setting number 'index', from 0, or gives false if
 * there are no more. The texts last as long as the app. */
bool epc_setting_at(struct epc_app *app, size_t index, struct epc_setting *setting);

struct epc_timer;
typedef void epc_timer_fn(void *context);

/* A timer starts out stopped, fires once for each epc_timer_start(), and lasts as long as the app
 * unless it is destroyed. A delay of 0 fires after the events that are already waiting. */
struct epc_timer *epc_timer_create(struct epc_app *app, epc_timer_fn *fire, void *context);
void epc_timer_start(struct epc_timer *timer, uint64_t delay_ms);
void epc_timer_stop(struct epc_timer *timer);
void epc_timer_destroy(struct epc_timer *timer);

/* Milliseconds on the monotonic clock. */
uint64_t epc_now_ms(void);

enum epc_log_level {
    EPC_LOG_ERROR,
    EPC_LOG_WARNING,
    EPC_LOG_INFO,
    EPC_LOG_DEBUG,
};

void epc_log(const struct epc_app *app, enum epc_log_level level, const char *format, ...)
    EPC_PRINTF(3, 4);

/* Shows 'value' in `epcctl stats` as {"GROUP": {"NAME": value}}. */
void epc_stat_set(struct epc_app *app, const char *group, const char *name, double value);

/* Whether the graph is still being learned from nodes that an earlier controller has set up. */
bool epc_is_recovering(const struct epc_app *app);

/* The network does not count as settled while any app is busy. 'activity' says with what, and must
 * outlive the call; NULL ends it. */
void epc_set_busy(struct epc_app *app, const char *activity);

#endif
