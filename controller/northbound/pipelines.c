/* The routes for pipeline files. */
#include <stdlib.h>

#include "controller/northbound/call.h"
#include "controller/rollout.h"

static const char *const change_arguments[] = {"files", "nodes", "timeout_ms", NULL};

void route_list_pipelines(struct controller *controller, struct evhttp_request *request)
{
    const struct files *files = &controller->intent.files;
    struct call call;

    call_open(&call, controller, request, (const char *const[]){"nodes", NULL});

    const struct node **nodes = call_nodes(&call);
    json_t *list = json_array();
    for (const struct file *file = files->list; file < files->list + files->count; file++) {
        json_t *names = json_array();

        for (const struct node **node = nodes; *node; node++) {
            if (file_is_for(file, (*node)->public.is_host, (*node)->name))
                json_array_append_new(names, json_string((*node)->name));
        }
        if (json_array_size(names) || !json_object_get(call.arguments, "nodes"))
            json_array_append_new(list, json_pack("{sososs?sO}", "name", json_text(file->name),
                                                  "path", json_text(source_name(file->source)),
                                                  "app", file->app, "nodes", names));
        json_decref(names);
    }
    if (!call.code)
        respond(request, json_pack("{sO}", "files", list));
    json_decref(list);
    free(nodes);
    call_close(&call);
}

void route_load_pipelines(struct controller *controller, struct evhttp_request *request)
{
    struct rollout *rollout = rollout_create(controller, NULL);
    struct call call;

    call_open(&call, controller, request, change_arguments);

    const json_t *files = json_object_get(call.arguments, "files");
    if (!json_array_size(files) || json_array_size(files) > FILES_MAX)
        call_fail(&call, "bad_request", "'files' must list 1 to %d files", FILES_MAX);
    for (size_t i = 0; !call.code && i < json_array_size(files); i++) {
        const char *name;
        size_t size;
        char *text = call_file(&call, json_array_get(files, i), SOURCE_MAX_SIZE, &name, &size);

        if (text)
            rollout_add_file(rollout, name, text, size);
        free(text);
    }
    call_submit(&call, rollout_job(rollout));
    call_close(&call);
}

void route_unload_pipelines(struct controller *controller, struct evhttp_request *request)
{
    struct rollout *rollout = rollout_create(controller, NULL);
    struct strings names = {0};
    struct call call;

    call_open(&call, controller, request, change_arguments);
    call_list(&call, "files", &names);
    if (!names.count)
        call_fail(&call, "bad_request", "'files' must list the names of files");
    for (size_t i = 0; i < names.count; i++)
        rollout_add_file(rollout, names.list[i], NULL, 0);
    strings_destroy(&names);
    call_submit(&call, rollout_job(rollout));
    call_close(&call);
}
