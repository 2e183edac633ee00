#include "controller/store/state.h"

#include <stdlib.h>
#include <string.h>

#include "controller/controller.h"
#include "controller/rollout.h"
#include "controller/session.h"
#include "lib/log.h"
#include "lib/loop.h"
#include "pipeline/try.h"

#define SETTINGS "setting\t"
#define FILES "file\t"
#define GIVEN_FILES "given\t"
#define APPS "apps\t"
#define STORED_ORIGIN "the stored state (`--unset "
#define WATCH_MS 100

/* A leader in doubt goes on serving its agents, since nobody else may be able to. They leave it by
 * themselves when they find a later one. */
static void on_watch(evutil_socket_t fd UNUSED, short what UNUSED, void *argument)
{
    struct controller *controller = argument;
    struct state *state = &controller->state;
    enum store_standing standing = state->store->class->standing(state->store);
    bool is_in_doubt = standing == STORE_IN_DOUBT;

    if (is_in_doubt && !state->was_in_doubt)
        log_warning("etcd has no quorum, or is out of reach; changes are refused");
    state->was_in_doubt = is_in_doubt;

    /* One more turn lets the refusal of a change reach its user. */
    if (state->must_stand_again)
        event_base_loopbreak(controller->loop);
    if (!state->must_stand_again &&
        (standing == STORE_DEPOSED || (is_in_doubt && sessions_are_empty(controller->sessions)))) {
        log_warning("no longer leads");
        state->must_stand_again = true;
    }
    loop_timer_start(state->watch, WATCH_MS);
}

static int restore_setting(void *context, const char *key, const char *value, size_t size UNUSED,
                           struct epc_error *error UNUSED)
{
    struct options *options = context;
    const char *name = key + strlen(SETTINGS);

    if (options_find_setting(options, name) || strings_contain(&options->unset, name))
        return 0;
    options_put_setting(options, xstrdup(name), xstrdup(value),
                        xasprintf(STORED_ORIGIN "%s` drops it)", name));

    /* Its app may not be running this time. */
    options_find_setting(options, name)->is_read = true;
    return 0;
}

bool state_has_given(const struct setting *setting)
{
    return !strncmp(setting->origin, STORED_ORIGIN, strlen(STORED_ORIGIN));
}

static bool is_app_record(json_t *record, const char **name)
{
    const char *text;
    json_t *settings;
    json_t *value;

    if (json_unpack(record, "{ssssso}", "name", name, "source", &text, "settings", &settings))
        return false;
    json_object_foreach (settings, text, value) {
        if (!json_is_string(value))
            return false;
    }
    return true;
}

static int restore_apps(void *context, const char *key UNUSED, const char *value, size_t size,
                        struct epc_error *error)
{
    struct controller *controller = context;
    json_t *records = json_loadb(value, size, 0, NULL);
    bool is_whole = json_is_array(records);

    for (size_t i = 0; is_whole && i < json_array_size(records); i++) {
        const char *name;

        is_whole = is_app_record(json_array_get(records, i), &name);
        if (is_whole && strings_contain(&controller->options->unset, name))
            controller->state.has_dropped_apps = true;
        else if (is_whole)
            json_array_append(controller->apps.loaded, json_array_get(records, i));
    }
    json_decref(records);
    return is_whole ? 0 : epc_fail(error, -EBADMSG, "the record of the stored apps is damaged");
}

void state_note_apps(struct state *state, const json_t *loaded)
{
    char *text = or_abort(json_dumps(loaded, JSON_COMPACT));

    store_change_put(&state->change, APPS, text, strlen(text));
    free(text);
}

int state_open(struct controller *controller, struct epc_error *error)
{
    struct options *options = controller->options;
    struct state *state = &controller->state;

    if (options->task != CONTROLLER_RUN || !(options->state || options->etcd))
        return 0;
    TRY(options->state
            ? store_open_sqlite(options->state, &state->store, error)
            : store_open_etcd(options->etcd, options->cluster ? options->cluster : "default",
                              &state->store, error));
    controller->election = state->store->election;
    if (state->store->class->standing) {
        state->watch = loop_timer(controller->loop, on_watch, controller);
        loop_timer_start(state->watch, WATCH_MS);
    }
    TRY(store_read(state->store, APPS, restore_apps, controller, error));
    return store_read(state->store, SETTINGS, restore_setting, options, error);
}

bool state_is_cut_off(const struct state *state, int status)
{
    return status && state->watch &&
           (status == -ENOLINK || state->store->class->standing(state->store) != STORE_LEADS);
}

void state_close(struct state *state)
{
    store_change_clear(&state->change);
    if (state->watch)
        event_free(state->watch);
    if (state->store)
        state->store->class->close(state->store);
    if (state->memory)
        state->memory->class->close(state->memory);
}

int state_commit(struct state *state, struct epc_error *error)
{
    int status = store_commit(state->store, &state->change, error);

    return status ? error_prefix(error, status, "cannot store the change") : 0;
}

struct tally {
    const struct options *options;
    size_t n_same;
    size_t n_others;
};

static int compare_setting(void *context, const char *key, const char *value, size_t size UNUSED,
                           struct epc_error *error UNUSED)
{
    struct tally *tally = context;
    const struct setting *setting = options_find_setting(tally->options, key + strlen(SETTINGS));

    ++*(setting && !strcmp(setting->value, value) ? &tally->n_same : &tally->n_others);
    return 0;
}

void state_note_settings(struct state *state, const struct options *options)
{
    store_change_remove(&state->change, SETTINGS);
    for (size_t i = 0; i < options->n_settings; i++) {
        const struct setting *setting = &options->settings[i];
        char *key = xasprintf(SETTINGS "%s", setting->name);

        store_change_put(&state->change, key, setting->value, strlen(setting->value));
        free(key);
    }
}

int state_save_settings(struct controller *controller, struct epc_error *error)
{
    const struct options *options = controller->options;
    struct state *state = &controller->state;
    struct tally tally = {.options = options};

    if (!state->store)
        return 0;

    /* A start with nothing new must work on a full disk. */
    TRY(store_read(state->store, SETTINGS, compare_setting, &tally, error));
    if (tally.n_others || tally.n_same != options->n_settings)
        state_note_settings(state, options);
    if (state->has_dropped_apps)
        state_note_apps(state, controller->apps.loaded);
    return state_commit(state, error);
}

struct known_file {
    const char *text;
    size_t size;
    bool is_known;
};

static int compare_given_file(void *context, const char *key UNUSED, const char *value, size_t size,
                              struct epc_error *error UNUSED)
{
    struct known_file *file = context;

    file->is_known = size == file->size && !memcmp(value, file->text, size);
    return 0;
}

bool state_note_given_file(struct state *state, const char *name, const char *text, size_t size)
{
    struct known_file file = {text, size, false};
    char *key = xasprintf(GIVEN_FILES "%s\t", name);

    store_read(state->store, key, compare_given_file, &file, NULL);
    if (!file.is_known)
        store_change_put(&state->change, key, text, size);
    free(key);
    return !file.is_known;
}

void state_forget_given_file(struct state *state, const char *name)
{
    char *key = xasprintf(GIVEN_FILES "%s\t", name);

    store_change_remove(&state->change, key);
    free(key);
}

/* The value is lines: "only" or "except", each of those nodes, and an empty one; the path, a zero
 * and the file. */
void state_note_files(struct state *state, const struct files *files)
{
    store_change_remove(&state->change, FILES);
    for (size_t i = 0; i < files->count; i++) {
        const struct file *file = &files->list[i];
        char key[sizeof FILES "00"];
        char *value;
        size_t size;

        if (file->app)
            continue;

        FILE *stream = or_abort(open_memstream(&value, &size));
        fprintf(stream, "%s\n", file->has_own_nodes ? "only" : "except");
        for (size_t j = 0; j < file->nodes.count; j++)
            fprintf(stream, "%s\n", file->nodes.list[j]);
        fprintf(stream, "\n%s%c", source_name(file->source), 0);
        fwrite(file->yaml, 1, file->size, stream);
        fclose(stream);
        snprintf(key, sizeof key, FILES "%02u", (unsigned)(i % 100));
        store_change_put(&state->change, key, value, size);
        free(value);
    }
}

static int restore_file(void *files, const char *key UNUSED, const char *value, size_t size,
                        struct epc_error *error)
{
    size_t header_size = strlen(value) + 1;
    char *header = xstrdup(value);
    char *rest = header;
    bool has_own_nodes = !strcmp(strsep(&rest, "\n"), "only");
    struct strings nodes = {0};
    int status;

    for (const char *name; (name = strsep(&rest, "\n")) && *name;)
        strings_add(&nodes, xstrdup(name));
    if (!rest || header_size > size)
        status = epc_fail(error, -EBADMSG, "a record is damaged");
    else
        status = files_append(files, rest, value + header_size, size - header_size, &nodes,
                              has_own_nodes, error);
    strings_destroy(&nodes);
    free(header);
    return status;
}

int state_restore(struct controller *controller, struct epc_error *error)
{
    if (!controller->state.store)
        return 0;

    struct files *files = xmalloc(sizeof *files);
    files_copy(files, &controller->intent.files);

    int status = store_read(controller->state.store, FILES, restore_file, files, error);
    if (!status)
        status = rollout_restore(controller, files, error);
    files_destroy(files);
    free(files);
    if (status)
        return error_prefix(error, status, "the stored pipeline files do not load with these apps");
    return state_restore_entries(controller, error);
}
