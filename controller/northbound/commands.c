/* Apps' commands: the calls of <epc/command.h> and the routes that reach them. */
#include <stdio.h>
#include <stdlib.h>

#include "controller/northbound/call.h"

#define MAX_ARGUMENTS 256

/* epcctl would never pass these on. */
static const char *const reserved_names[] = {
    "topology", "path",     "stats", "status",  "cert",     "commands", "help",  "trace",  "app",
    "table",    "pipeline", "parse", "compile", "register", "replay",   "audit", "events", "reload",
};

struct epc_request {
    struct promise promise;
    struct evhttp_request *http;
    json_t *rows;
    struct epc_file file;
};

static const struct command *find_command(const struct apps *apps, const char *name)
{
    for (size_t i = 0; i < apps->n_commands; i++) {
        if (!strcmp(apps->commands[i].name, name))
            return &apps->commands[i];
    }
    return NULL;
}

int epc_command_add(struct epc_app *app, const char *name, const char *help, epc_command_fn *run,
                    void *context, struct epc_error *error)
{
    struct apps *apps = &app->controller->apps;
    bool is_taken = find_command(apps, name);

    if (!*name || *name == '-' || name[strspn(name, "abcdefghijklmnopqrstuvwxyz0123456789-_")])
        return epc_fail(error, -EINVAL, "the command '%s' must be a lower-case word", name);
    for (size_t i = 0; i < ARRAY_SIZE(reserved_names); i++)
        is_taken |= !strcmp(name, reserved_names[i]);
    if (is_taken)
        return epc_fail(error, -EEXIST, "there is already a command '%s'", name);
    *ARRAY_APPEND(apps->commands, apps->n_commands) =
        (struct command){xstrdup(name), xstrdup(help ? help : ""), run, context, app};
    return 0;
}

const struct epc_file *epc_request_file(const struct epc_request *request)
{
    return request->file.bytes ? &request->file : NULL;
}

void epc_reply_row(struct epc_request *request)
{
    json_array_append_new(request->rows, json_object());
}

static void add_cell(struct epc_request *request, const char *column, json_t *value)
{
    if (!json_array_size(request->rows))
        epc_reply_row(request);
    json_object_set_new(json_array_get(request->rows, json_array_size(request->rows) - 1), column,
                        value);
}

void epc_reply_text(struct epc_request *request, const char *column, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    char *text = xvasprintf(format, args);
    va_end(args);
    add_cell(request, column, json_text(text));
    free(text);
}

void epc_reply_number(struct epc_request *request, const char *column, uint64_t value)
{
    add_cell(request, column, value > INT64_MAX ? json_real(value) : json_integer(value));
}

void epc_reply_done(struct epc_request *request)
{
    promise_keep(&request->promise);
    respond(request->http, json_pack("{so}", "rows", request->rows));
    free(request);
}

void epc_reply_fail(struct epc_request *request, const char *code, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    char *message = xvasprintf(format, args);
    va_end(args);
    promise_keep(&request->promise);
    respond_error(request->http, call_status_of(code, HTTP_BADREQUEST), code, "%s", message);
    free(message);
    json_decref(request->rows);
    free(request);
}

static void abandon(struct promise *promise, bool may_call UNUSED)
{
    struct epc_request *request = (struct epc_request *)promise;

    respond_error(request->http, HTTP_CONFLICT, "unloaded", "the app stopped before it answered");
    json_decref(request->rows);
    free(request);
}

void route_list_commands(struct controller *controller, struct evhttp_request *request)
{
    json_t *rows = json_array();

    for (size_t i = 0; i < controller->apps.n_commands; i++) {
        const struct command *command = &controller->apps.commands[i];

        json_array_append_new(
            rows, json_pack("{ssso}", "command", command->name, "help", json_text(command->help)));
    }
    respond(request, json_pack("{so}", "rows", rows));
}

/* Gives how many there are, or -1. They point into 'body'. */
static int read_arguments(const json_t *body, const char *argv[MAX_ARGUMENTS + 1])
{
    const json_t *arguments = json_object_get(body, "arguments");
    size_t count = json_array_size(arguments);

    if (!json_is_object(body) || (arguments && !json_is_array(arguments)) || count > MAX_ARGUMENTS)
        return -1;
    for (size_t i = 0; i < count; i++) {
        argv[i] = json_string_value(json_array_get(arguments, i));
        if (!argv[i])
            return -1;
    }
    argv[count] = NULL;
    return count;
}

void route_run_command(struct controller *controller, struct evhttp_request *http)
{
    const char *name =
        evhttp_uri_get_path(evhttp_request_get_evhttp_uri(http)) + strlen(ROUTE_COMMANDS "/");
    const struct command *command = find_command(&controller->apps, name);
    const char *argv[MAX_ARGUMENTS + 1];
    struct epc_file file = {0};
    struct call call;

    if (!command) {
        respond_error(http, HTTP_NOTFOUND, "no_such_command",
                      "no command '%s'; see `epcctl --help` and `epcctl commands`", name);
        return;
    }
    call_open(&call, controller, http, (const char *const[]){"arguments", "file", NULL});

    const json_t *attached = json_object_get(call.arguments, "file");
    int argc = read_arguments(call.arguments, argv);
    if (argc < 0)
        call_fail(&call, "bad_request",
                  "the body must be {\"arguments\": [...]}, with at most %d strings",
                  MAX_ARGUMENTS);
    if (attached)
        file.bytes = call_file(&call, attached, EPC_MAX_FILE, &file.name, &file.size);
    if (!call.code) {
        struct epc_request *request = xmalloc(sizeof *request);

        *request = (struct epc_request){.http = http, .rows = json_array(), .file = file};
        promise_make(&request->promise, &command->app->requests, abandon);
        command->run(request, argc, argv, command->context);
    }
    free((char *)file.bytes);
    call_close(&call);
}
