#include <stdio.h>

#include "cli/verbs.h"

static json_t *run(const struct invocation *invocation)
{
    if (invocation->argc > 1)
        return answer_error("usage", "`audit` takes no arguments");

    json_t *body = json_object();
    json_t *answer = client_request(invocation, "/v1/audit", body);
    json_decref(body);
    return answer;
}

static void print(const json_t *answer)
{
    const json_t *mended = json_object_get(answer, "mended");

    print_table(mended, NULL);
    printf(json_array_size(mended) ? "mended those differences from the intent"
                                   : "no difference from the intent");
    verb_print_outcome(answer);
}

const struct command command_audit = {
    .name = "audit",
    .usage = "  audit         compares each agent's tables with the intent, and mends them\n",
    .run = run,
    .print = print,
};
