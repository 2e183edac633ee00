#include "controller/lineup.h"

#include <string.h>

#include "controller/controller.h"
#include "pipeline/try.h"

static const char *const default_apps[] = {"topo", "routing", "paths"};

static const char *text_of(const json_t *record, const char *key)
{
    return json_string_value(json_object_get(record, key));
}

size_t lineup_find_loaded(const json_t *loaded, const char *name)
{
    for (size_t i = 0; i < json_array_size(loaded); i++) {
        if (!strcmp(text_of(json_array_get(loaded, i), "name"), name))
            return i;
    }
    return SIZE_MAX;
}

static int check_left_out(const struct apps *apps, const struct options *options,
                          struct epc_error *error)
{
    for (size_t i = 0; i < options->left_out.count; i++) {
        const char *name = options->left_out.list[i];
        bool is_known = strings_contain(&options->apps, name) ||
                        lineup_find_loaded(apps->loaded, name) != SIZE_MAX;

        for (size_t j = 0; j < ARRAY_SIZE(default_apps); j++)
            is_known |= !strcmp(name, default_apps[j]);
        if (!is_known)
            return options_blame(
                options, name,
                epc_fail(
                    error, -ENOENT,
                    "--no-app %s: no such app would run; the defaults are topo, routing and paths",
                    name),
                error);
    }
    return 0;
}

static void note_replaced(const struct epc_plugin *plugin, struct strings *replaced)
{
    if (plugin->replaces)
        strings_add(replaced, xstrdup(plugin->replaces));
}

/* A file that cannot be opened is reported when its turn comes. */
static void find_replaced(const struct apps *apps, const char *source, struct strings *replaced)
{
    struct plugin_file *file;

    for (size_t i = 0; i < apps->count; i++) {
        if (!strcmp(apps->list[i]->file->source, source)) {
            note_replaced(apps->list[i]->plugin, replaced);
            return;
        }
    }
    if (!plugin_file_open(source, &file, NULL)) {
        note_replaced(file->plugin, replaced);
        plugin_file_close(file);
    }
}

static void add_source(const struct options *options, const char *source, struct strings *sources)
{
    if (!strings_contain(&options->left_out, source) && !strings_contain(sources, source))
        strings_add(sources, xstrdup(source));
}

int lineup_choose(const struct controller *controller, const struct options *options,
                  struct strings *sources, struct epc_error *error)
{
    const struct apps *apps = &controller->apps;
    struct strings replaced = {0};
    json_t *record;
    size_t i;

    TRY(check_left_out(apps, options, error));
    for (i = 0; i < options->apps.count; i++) {
        if (!strings_contain(&options->left_out, options->apps.list[i]))
            find_replaced(apps, options->apps.list[i], &replaced);
    }
    json_array_foreach (apps->loaded, i, record) {
        if (!strings_contain(&options->left_out, text_of(record, "name")))
            find_replaced(apps, text_of(record, "source"), &replaced);
    }
    for (i = 0; i < ARRAY_SIZE(default_apps); i++) {
        if (!strings_contain(&replaced, default_apps[i]))
            add_source(options, default_apps[i], sources);
    }
    for (i = 0; i < options->apps.count; i++)
        add_source(options, options->apps.list[i], sources);
    strings_destroy(&replaced);
    return 0;
}

/* Takes over 'file'. The same one again is not an error. */
static int start_file(struct controller *controller, struct plugin_file *file, json_t *given,
                      struct epc_error *error)
{
    struct epc_app *app = app_create(controller, file, given);
    const struct epc_app *twin = apps_find(&controller->apps, app->name);
    int status = twin && !strcmp(twin->file->path, file->path)
                     ? 0
                     : app_start(app, controller->options, error);

    if (!app->is_running)
        app_destroy(app);
    return status;
}

/* One that a user has since loaded again keeps the settings that it was given then. */
static int start_source(struct controller *controller, const char *source, struct epc_error *error)
{
    const json_t *loaded = controller->apps.loaded;
    struct plugin_file *file;

    if (plugin_file_open(source, &file, error))
        return options_blame(controller->options, source, -EINVAL, error);

    const json_t *record = json_array_get(loaded, lineup_find_loaded(loaded, file->plugin->name));
    return start_file(controller, file, json_object_get(record, "settings"), error);
}

static int start_stored(struct controller *controller, bool is_last_try, struct epc_error *error)
{
    json_t *record;
    size_t i;

    json_array_foreach (controller->apps.loaded, i, record) {
        const char *name = text_of(record, "name");
        struct plugin_file *file;

        if (apps_find(&controller->apps, name) ||
            strings_contain(&controller->options->left_out, name))
            continue;
        if (plugin_file_open(text_of(record, "source"), &file, error) ||
            (start_file(controller, file, json_object_get(record, "settings"), error) &&
             is_last_try))
            return error_prefix(error, -EINVAL, "the stored app '%s' (`--unset %s` drops it)", name,
                                name);
    }
    return 0;
}

int lineup_start(struct controller *controller, struct epc_error *error)
{
    struct strings *lineup = &controller->apps.lineup;

    TRY(lineup_choose(controller, controller->options, lineup, error));
    for (size_t i = 0; i < lineup->count; i++)
        TRY(start_source(controller, lineup->list[i], error));
    return start_stored(controller, false, error);
}

int lineup_finish(struct controller *controller, struct epc_error *error)
{
    const struct options *options = controller->options;

    TRY(start_stored(controller, true, error));
    for (size_t i = 0; i < options->n_settings; i++) {
        const struct setting *setting = &options->settings[i];
        bool is_known = setting->is_read;

        for (size_t j = 0; j < controller->apps.count; j++)
            is_known |= setting_is_for(setting, controller->apps.list[j]->name);
        if (!is_known)
            return epc_fail(error, -EINVAL, "%s: no running app has the setting '%s'",
                            setting->origin, setting->name);
    }
    return 0;
}
