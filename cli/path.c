#include <stdlib.h>

#include "cli/verbs.h"
#include "lib/flags.h"
#include "lib/json.h"

#define USAGE "`path` takes two nodes, as in: epcctl path h1 h16"

static const struct option flags[] = {
    {"shortest", required_argument, NULL, 'k'},
    {"via", required_argument, NULL, 'v'},
    {0},
};

static int take(void *context, int flag, const char *value, struct epc_error *error)
{
    json_t *arguments = context;

    if (flag == 'k')
        return json_object_set_new(arguments, "shortest", json_text(value));
    if (flag == 'v') {
        if (!json_object_get(arguments, "via"))
            json_object_set_new(arguments, "via", json_array());
        return json_array_append_new(json_object_get(arguments, "via"), json_text(value));
    }
    if (json_object_get(arguments, "to"))
        return epc_fail(error, -EINVAL, USAGE);
    return json_object_set_new(arguments, json_object_get(arguments, "from") ? "to" : "from",
                               json_text(value));
}

static json_t *run(const struct invocation *invocation)
{
    struct words words = {.invocation = invocation, .arguments = json_object()};
    struct epc_error error;
    json_t *answer;

    if (flags_parse_with_operands(invocation->argc, invocation->argv, flags, take, words.arguments,
                                  &error))
        answer = answer_error("usage", "%s", error.message);
    else if (!json_object_get(words.arguments, "to"))
        answer = answer_error("usage", USAGE);
    else
        answer = verb_get(&words, "/v1/path");
    json_decref(words.arguments);
    return answer;
}

static void print(const json_t *answer)
{
    print_table(json_object_get(answer, "paths"), NULL);
}

const struct command command_path = {
    .name = "path",
    .usage =
        "  path FROM TO [--shortest K | --via SWITCH [--via SWITCH]...]\n"
        "                the paths in use between two nodes, or those that `pin` would choose\n"
        "  pin [FROM TO through SWITCH... | FROM TO via SWITCH... | FROM TO shortest K]\n"
        "  unpin FROM TO\n"
        "  weight [A B WEIGHT]\n"
        "                choose a pair's paths, or weigh a link; alone, list those chosen\n",
    .run = run,
    .print = print,
};
