#include <stdio.h>

#include "cli/verbs.h"
#include "lib/flags.h"

static int take_timeout(void *body, int flag UNUSED, const char *value, struct epc_error *error)
{
    return verb_take_timeout(body, value, error);
}

static json_t *run(const struct invocation *invocation)
{
    static const struct option flags[] = {{"timeout", required_argument, NULL, 't'}, {0}};
    struct epc_error error;
    json_t *body = json_object();
    json_t *answer =
        flags_parse(invocation->argc, invocation->argv, flags, take_timeout, body, &error)
            ? answer_error("usage", "%s", error.message)
            : client_request(invocation, "/v1/reload", body);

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
    .usage = "  reload [--timeout S]\n"
             "                has the controller read its config and files again, as SIGHUP does\n",
    .run = run,
    .print = print,
};
