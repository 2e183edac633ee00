#include "controller/reload.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "controller/app_change.h"
#include "controller/doors.h"
#include "controller/lineup.h"
#include "controller/openflow/openflow.h"
#include "lib/json.h"
#include "lib/log.h"
#include "lib/loop.h"
#include "pipeline/try.h"

#define DEFAULT_LEVEL "info"

/* The settings that the controller reads for itself, once. */
static const char *const own_groups[] = {"hosts", "openflow", "tiers"};

struct reload {
    struct app_change change;
    struct options options;
    struct strings lineup;
    struct given_files given;
    struct credentials credentials;
};

static void report(struct reload *reload, const char *list, const char *format, ...)
    EPC_PRINTF(3, 4);

static void report(struct reload *reload, const char *list, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    char *text = xvasprintf(format, args);
    va_end(args);
    json_array_append_new(json_object_get(reload->change.job->answer, list), json_text(text));
    free(text);
}

static bool same_text(const char *a, const char *b)
{
    return a && b ? !strcmp(a, b) : a == b;
}

static const char *level_of(const struct options *options)
{
    return options->log_level ? options->log_level : DEFAULT_LEVEL;
}

static bool names_are_among(const struct options *some, const struct options *others)
{
    for (size_t i = 0; i < some->n_host_names; i++) {
        uint64_t mac = some->host_names[i].mac;

        if (!same_text(options_host_name(some, mac), options_host_name(others, mac)))
            return false;
    }
    return true;
}

static void compare_keys(struct reload *reload, const struct options *old)
{
    const struct options *new = &reload->options;
    const struct {
        const char *key, *old, *new;
    } fixed[] = {
        {"listen", old->listen, new->listen}, {"run-dir", old->run_dir, new->run_dir},
        {"state", old->state, new->state},    {"api", old->api, new->api},
        {"etcd", old->etcd, new->etcd},       {"cluster", old->cluster, new->cluster},
    };
    bool same_openflow = old->openflow.count == new->openflow.count;

    for (size_t i = 0; i < ARRAY_SIZE(fixed); i++) {
        if (!same_text(fixed[i].old, fixed[i].new))
            report(reload, "needs_restart", "%s", fixed[i].key);
    }
    for (size_t i = 0; i < new->openflow.count; i++)
        same_openflow &= strings_contain(&old->openflow, new->openflow.list[i]);
    if (!same_openflow)
        report(reload, "needs_restart", "openflow");
    if (strcasecmp(level_of(old), level_of(new)) != 0)
        report(reload, "changed", "set log-level to %s", level_of(new));
    if (!names_are_among(old, new) || !names_are_among(new, old))
        report(reload, "changed", "changed host-name");
}

/* Whether 'others' lacks the setting, or has another value for it. */
static bool differs(const struct setting *setting, const struct options *others)
{
    const struct setting *other = options_find_setting(others, setting->name);

    return !other || strcmp(other->value, setting->value) != 0;
}

static bool is_own(const struct setting *setting)
{
    for (size_t i = 0; i < ARRAY_SIZE(own_groups); i++) {
        if (setting_is_for(setting, own_groups[i]))
            return true;
    }
    return false;
}

/* Makes the new settings those that will be in force: with the stored ones, and with the
 * controller's own as they were. */
static void merge_settings(struct reload *reload, const struct options *old)
{
    struct options *new = &reload->options;
    struct options merged = {0};

    for (size_t i = 0; i < old->n_settings + new->n_settings; i++) {
        bool is_old = i < old->n_settings;
        const struct setting *each =
            is_old ? &old->settings[i] : &new->settings[i - old->n_settings];
        bool is_dropped =
            is_old && !state_has_given(each) && !options_find_setting(new, each->name);

        if (is_own(each) && (is_old ? is_dropped : differs(each, old)))
            report(reload, "needs_restart", "%s", each->name);
        if (is_own(each) ? is_old : !is_dropped)
            options_put_setting(&merged, xstrdup(each->name), xstrdup(each->value),
                                xstrdup(each->origin));
    }
    SWAP(struct setting *, new->settings, merged.settings);
    SWAP(size_t, new->n_settings, merged.n_settings);
    options_destroy(&merged);
}

/* A setting that the app was loaded with hides the config's. */
static bool has_other_settings(const struct epc_app *app, const struct options *some,
                               const struct options *others)
{
    for (size_t i = 0; i < some->n_settings; i++) {
        const struct setting *setting = &some->settings[i];

        if (setting_is_for(setting, app->name) && differs(setting, others) &&
            !json_object_get(app->given, setting->name + strlen(app->name) + 1))
            return true;
    }
    return false;
}

static int plan_running_app(struct reload *reload, struct epc_app *app, struct epc_error *error)
{
    struct app_change *change = &reload->change;
    const struct options *old = change->controller->options;
    struct epc_app *heir;

    if (app->given ? strings_contain(&reload->options.left_out, app->name) &&
                         !strings_contain(&old->left_out, app->name)
                   : !strings_contain(&reload->lineup, app->file->source)) {
        change->leaving.list[change->leaving.count++] = app;
        report(reload, "changed", "unloaded the app %s", app->name);
    } else if (has_other_settings(app, old, &reload->options) ||
               has_other_settings(app, &reload->options, old)) {
        TRY(app_clone(change->controller, app, &heir, error));
        TRY(app_change_add(change, heir));
        change->leaving.list[change->leaving.count++] = app;
        report(reload, "changed", "restarted the app %s", app->name);
    }
    return 0;
}

static int plan_new_app(struct reload *reload, const char *source, json_t *given,
                        struct epc_error *error)
{
    struct app_change *change = &reload->change;
    struct plugin_file *file;

    if (plugin_file_open(source, &file, error))
        return options_blame(&reload->options, source, -EINVAL, error);

    const char *name = file->plugin->name;
    const struct epc_app *twin = app_list_find(&change->coming, name);
    if (!twin && !app_list_find(&change->leaving, name))
        twin = apps_find(&change->controller->apps, name);
    if (!twin) {
        report(reload, "changed", "loaded the app %s", name);
        return app_change_add(change, app_create(change->controller, file, given));
    }

    int status = strcmp(twin->file->path, file->path) != 0
                     ? epc_fail(error, -EEXIST,
                                "%s: another app is already called '%s'; rename one", source, name)
                     : 0;
    plugin_file_close(file);
    return status;
}

/* What an app does not know of its own is found when it starts. */
static int check_new_settings(const struct reload *reload, struct epc_error *error)
{
    const struct app_change *change = &reload->change;

    for (size_t i = 0; i < reload->options.n_settings; i++) {
        const struct setting *setting = &reload->options.settings[i];
        char *app = xasprintf("%.*s", (int)strcspn(setting->name, "."), setting->name);
        bool goes = app_list_find(&change->leaving, app);
        bool will_run = app_list_find(&change->coming, app) ||
                        (!goes && apps_find(&change->controller->apps, app));

        free(app);
        if (!will_run && !state_has_given(setting) &&
            (goes || differs(setting, change->controller->options)))
            return epc_fail(error, -EINVAL, "%s: no running app has the setting '%s'",
                            setting->origin, setting->name);
    }
    return 0;
}

/* The config's own choice has seen to this, but users may have loaded either app. */
static int check_replaced(const struct app_change *change, struct epc_error *error)
{
    const struct apps *apps = &change->controller->apps;

    for (size_t i = 0; i < apps->count; i++) {
        const struct epc_app *staying = apps->list[i];

        for (size_t j = 0;
             !app_list_find(&change->leaving, staying->name) && j < change->coming.count; j++) {
            const struct epc_app *coming = change->coming.list[j];

            if (same_text(coming->plugin->replaces, staying->name) ||
                same_text(staying->plugin->replaces, coming->name))
                return epc_fail(error, -EEXIST,
                                "%s cannot run beside %s; `epcctl app unload %s` first",
                                coming->name, staying->name, staying->name);
        }
    }
    return 0;
}

/* An app that a user has unloaded stays so while the config's word on it is the same. */
static int plan_apps(struct reload *reload, struct epc_error *error)
{
    const struct apps *apps = &reload->change.controller->apps;

    TRY(lineup_choose(reload->change.controller, &reload->options, &reload->lineup, error));
    for (size_t i = 0; i < apps->count; i++)
        TRY(plan_running_app(reload, apps->list[i], error));
    for (size_t i = 0; i < reload->lineup.count; i++) {
        if (!strings_contain(&apps->lineup, reload->lineup.list[i]))
            TRY(plan_new_app(reload, reload->lineup.list[i], NULL, error));
    }
    for (size_t i = 0; i < json_array_size(apps->loaded); i++) {
        const json_t *stored = json_array_get(apps->loaded, i);
        const char *name = json_string_value(json_object_get(stored, "name"));

        if (strings_contain(&reload->change.controller->options->left_out, name) &&
            !strings_contain(&reload->options.left_out, name))
            TRY(plan_new_app(reload, json_string_value(json_object_get(stored, "source")),
                             json_object_get(stored, "settings"), error));
    }
    TRY(check_replaced(&reload->change, error));
    return check_new_settings(reload, error);
}

/* Likewise, a file that is the same on disk does not undo what users have done since. */
static int plan_files(struct reload *reload, struct epc_error *error)
{
    struct app_change *change = &reload->change;
    const struct given_files *before = &change->controller->intent.given;

    TRY(given_files_read(&reload->options.pipelines, &reload->given, error));
    for (size_t i = 0; i < before->count; i++) {
        const char *name = before->list[i].name;

        if (given_files_find(&reload->given, name))
            continue;
        strings_add(&change->dropped_files, xstrdup(name));
        report(reload, "changed", "unloaded the file %s", name);
    }
    for (size_t i = 0; i < reload->given.count; i++) {
        const struct given_file *file = &reload->given.list[i];
        const struct given_file *old = given_files_find(before, file->name);

        if (old && old->size == file->size && !memcmp(old->yaml, file->yaml, file->size))
            continue;
        *ARRAY_APPEND(change->new_files, change->n_new_files) = file;
        report(reload, "changed", "%s the file %s", old ? "replaced" : "loaded", file->name);
    }
    return 0;
}

static int plan_credentials(struct reload *reload, struct epc_error *error)
{
    const struct credentials *old = &reload->change.controller->credentials;

    TRY(credentials_read(&reload->options, &reload->credentials, error));
    if (credentials_bring_token(old, &reload->credentials))
        report(reload, "changed", "changed api-token");
    if (credentials_bring_certificates(old, &reload->credentials))
        report(reload, "changed", "changed certs");
    return 0;
}

/* What takes effect only at the next start must not keep that from happening. */
static int check_for_restart(struct options *options, struct event_base *loop,
                             struct epc_error *error)
{
    struct controller *stage = xcalloc(1, sizeof *stage);
    struct doors doors = {0};

    stage->loop = loop;
    stage->options = options;
    events_init(stage);

    bool fails = doors_prepare(stage, &doors, error) || hosts_init(stage, error) ||
                 feed_init(stage, error) || openflow_create(stage, error);
    for (size_t i = 0; !fails && i < options->n_settings; i++) {
        const struct setting *setting = &options->settings[i];

        if (is_own(setting) && !setting->is_read)
            fails = epc_fail(error, -EINVAL, "%s: no running app has the setting '%s'",
                             setting->origin, setting->name);
    }
    feed_destroy(&stage->feed);
    openflow_destroy(stage);
    hosts_destroy(&stage->hosts);
    events_destroy(&stage->events);
    doors_close(&doors);
    free(stage);
    return fails ? -EINVAL : 0;
}

static int plan(struct app_change *change)
{
    struct reload *reload = (struct reload *)change;
    const struct controller *controller = change->controller;
    struct epc_error *error = &change->job->error;
    int status = options_read(controller->argc, controller->argv, &reload->options, error);

    /* Reading a config sets the level. */
    log_set_level(level_of(controller->options), NULL);
    if (!status)
        status = check_for_restart(&reload->options, controller->loop, error);
    if (!status) {
        change->options = &reload->options;
        compare_keys(reload, controller->options);
        merge_settings(reload, controller->options);
    }
    if (status || plan_credentials(reload, error) || plan_apps(reload, error) ||
        plan_files(reload, error))
        return job_fail(change->job, -EINVAL, "bad_config");
    return 0;
}

static void note(struct app_change *change)
{
    struct state *state = &change->controller->state;

    state_note_settings(state, change->options);
    for (size_t i = 0; i < change->dropped_files.count; i++)
        state_forget_given_file(state, change->dropped_files.list[i]);
    for (size_t i = 0; i < change->n_new_files; i++) {
        const struct given_file *file = change->new_files[i];

        state_note_given_file(state, file->name, file->yaml, file->size);
    }
}

static void commit(struct app_change *change)
{
    struct reload *reload = (struct reload *)change;
    struct controller *controller = change->controller;
    struct options *old = controller->options;
    struct options *new = &reload->options;

    /* The controller's parts point into these. */
    for (size_t i = 0; i < old->n_settings; i++) {
        if (is_own(&old->settings[i]))
            SWAP(char *, old->settings[i].value,
                 options_find_setting(new, old->settings[i].name)->value);
    }
    SWAP(struct setting *, old->settings, new->settings);
    SWAP(size_t, old->n_settings, new->n_settings);
    SWAP(struct host_name *, old->host_names, new->host_names);
    SWAP(size_t, old->n_host_names, new->n_host_names);
    SWAP(char *, old->log_level, new->log_level);
    SWAP(struct strings, old->left_out, new->left_out);
    SWAP(struct strings, controller->apps.lineup, reload->lineup);
    SWAP(struct given_files, controller->intent.given, reload->given);
    credentials_renew(&controller->credentials, &reload->credentials);
    log_set_level(level_of(old), NULL);
    hosts_rename(controller);
}

static void log_outcome(const struct job *job)
{
    const json_t *changed = json_object_get(job->answer, "changed");
    json_t *text;
    size_t i;

    if (job->status) {
        log_error("cannot reload, and keeps the old config: %s", job->error.message);
        return;
    }
    json_array_foreach (json_object_get(job->answer, "needs_restart"), i, text)
        log_warning("'%s' has changed, which needs a restart", json_string_value(text));
    json_array_foreach (changed, i, text)
        log_info("reload: %s", json_string_value(text));
    log_info("has reloaded%s", json_array_size(changed) ? "" : ", and nothing has changed");
}

static void destroy(struct app_change *change)
{
    struct reload *reload = (struct reload *)change;

    if (change->job->done)
        log_outcome(change->job);
    options_destroy(&reload->options);
    strings_destroy(&reload->lineup);
    given_files_destroy(&reload->given);
    credentials_destroy(&reload->credentials);
}

struct job *reload_create(struct controller *controller)
{
    static const struct app_change_class class = {plan, note, commit, destroy};
    struct app_change *change = app_change_create(controller, sizeof(struct reload), &class);

    json_object_set_new(change->job->answer, "changed", json_array());
    json_object_set_new(change->job->answer, "needs_restart", json_array());
    return change->job;
}

static void on_reloaded(const struct job *job UNUSED, void *context UNUSED)
{
}

static void on_hangup(evutil_socket_t number UNUSED, short what UNUSED, void *controller)
{
    if (job_submit(reload_create(controller), on_reloaded, NULL))
        log_error("cannot reload: %d changes are waiting", JOBS_MAX_QUEUED);
}

struct event *reload_on_hangup(struct controller *controller)
{
    struct event *hangup = or_abort(evsignal_new(controller->loop, SIGHUP, on_hangup, controller));

    event_add(hangup, NULL);
    return hangup;
}
