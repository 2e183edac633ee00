#include "cli/verbs.h"

static json_t *run(const struct invocation *invocation)
{
    static const struct verb verbs[] = {{0}};

    return verbs_run(invocation, verbs);
}

const struct command command_app = {.name = "app", .usage = "", .run = run};
