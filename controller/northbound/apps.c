/* The routes that list, load and unload apps, and that reload the config. */
#include "controller/app_change.h"
#include "controller/northbound/call.h"
#include "controller/reload.h"

#define MAX_SETTINGS 1024

static void list_apps(struct controller *controller, struct evhttp_request *request)
{
    json_t *list = json_array();

    for (size_t i = 0; i < controller->apps.count; i++) {
        const struct epc_app *app = controller->apps.list[i];

        json_array_append_new(list, json_pack("{sssosi}", "name", app->name, "file",
                                              json_text(app->file->path), "api_version",
                                              (int)app->plugin->api_version));
    }
    respond(request, json_pack("{so}", "apps", list));
}

static bool are_settings(json_t *settings)
{
    const char *key;
    json_t *value;

    json_object_foreach (settings, key, value) {
        if (!*key || !json_is_string(value))
            return false;
    }
    return json_is_object(settings) && json_object_size(settings) <= MAX_SETTINGS;
}

static void load_app(struct controller *controller, struct evhttp_request *request)
{
    struct call call;

    call_open(&call, controller, request,
              (const char *const[]){"app", "settings", "timeout_ms", NULL});

    const char *source = call_text(&call, "app", NULL);
    json_t *settings = json_object_get(call.arguments, "settings");
    if (settings && !are_settings(settings))
        call_fail(&call, "bad_request", "'settings' must map at most %d keys to texts",
                  MAX_SETTINGS);
    if (plugin_is_path(source) && *source != '/')
        call_fail(&call, "bad_request", "give the absolute path of %s", source);
    call_submit(&call, app_load_create(controller, source, settings));
    call_close(&call);
}

static void unload_app(struct controller *controller, struct evhttp_request *request)
{
    struct call call;

    call_open(&call, controller, request, (const char *const[]){"app", "timeout_ms", NULL});
    call_submit(&call, app_unload_create(controller, call_text(&call, "app", NULL)));
    call_close(&call);
}

static void reload(struct controller *controller, struct evhttp_request *request)
{
    struct call call;

    call_open(&call, controller, request, (const char *const[]){"timeout_ms", NULL});
    call_submit(&call, reload_create(controller));
    call_close(&call);
}

const struct route app_routes[] = {
    {EVHTTP_REQ_GET, "/v1/apps", list_apps, TAKES_NOTHING},
    {EVHTTP_REQ_POST, "/v1/apps/load", load_app, TAKES_JSON},
    {EVHTTP_REQ_POST, "/v1/apps/unload", unload_app, TAKES_JSON},
    {EVHTTP_REQ_POST, "/v1/reload", reload, TAKES_JSON},
    {0},
};
