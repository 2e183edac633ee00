/* The commands that are one plain request. */
#include <stdlib.h>

#include "cli/cli.h"

static json_t *get_by_name(const struct invocation *invocation)
{
    if (invocation->argc != 1)
        return answer_error("usage", "`%s` takes no arguments; see --help", invocation->argv[0]);

    char *path = xasprintf("/v1/%s", invocation->argv[0]);
    json_t *answer = client_request(invocation, path, NULL);
    free(path);
    return answer;
}

static json_t *run_app_command(const struct invocation *invocation)
{
    json_t *body = json_pack("{s[]}", "arguments");

    for (int i = 1; i < invocation->argc; i++) {
        if (json_array_append_new(json_object_get(body, "arguments"),
                                  json_string(invocation->argv[i]))) {
            json_decref(body);
            return answer_error("usage", "argument %d is not UTF-8", i);
        }
    }

    char *name = client_escape(invocation->argv[0]);
    char *path = xasprintf("/v1/commands/%s", name);
    json_t *answer = client_request(invocation, path, body);
    free(path);
    free(name);
    json_decref(body);
    return answer;
}

const struct command command_stats = {
    .name = "stats",
    .usage =
        "  stats         counters: discovery, each node's frames and drops; with --json, ports\n",
    .run = get_by_name,
    .print = print_stats,
};

const struct command command_status = {
    .name = "status",
    .usage = "  status        whether the network has settled, and if not what it waits for\n",
    .run = get_by_name,
    .print = print_status,
};

const struct command command_commands = {
    .name = "commands",
    .usage = "  commands      what the running apps add to this list, such as `flows HOST`\n",
    .run = get_by_name,
    .print = print_rows,
};

const struct command command_of_app = {.run = run_app_command, .print = print_rows};
