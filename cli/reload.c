#include <stdio.h>

#include "cli/cli.h"

static json_t *run(const struct invocation *invocation)
{
    if (invocation->argc > 1)
        return answer_error("usage", "`reload` takes no arguments");

    json_t *body = json_object();
    json_t *answer = client_request(invocation, "/v1/reload", body);
    json_decref(body);
    return answer;
}

/* Gives how many lines it has printed. */
static size_t print_list(const char *heading, const json_t *list)
{
    for (size_t i = 0; i < json_array_size(list); i++) {
        printf("%s: ", heading);
        print_value(json_array_get(list, i));
        putchar('\n');
    }
    return json_array_size(list);
}

static void print(const json_t *answer)
{
    size_t n_lines = print_list("changed", json_object_get(answer, "changed"));

    n_lines += print_list("needs a restart", json_object_get(answer, "needs_restart"));
    if (!n_lines)
        puts("nothing has changed");
}

const struct command command_reload = {
    .name = "reload",
    .usage = "  reload        has the controller read its config and files again, as SIGHUP does\n",
    .run = run,
    .print = print,
};
