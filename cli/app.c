#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/app/new.h"
#include "lib/json.h"

static json_t *list(const struct words *words)
{
    return verb_get(words, "/v1/apps");
}

/* The controller opens the file, from a folder of its own. */
static json_t *post(const struct words *words, const char *route)
{
    const char *app = words->operands[0];
    const char *extension = strrchr(app, '.');
    bool is_file = strchr(app, '/') || (extension && !strcmp(extension, ".so"));
    char *folder = is_file && *app != '/' ? getcwd(NULL, 0) : NULL;
    char *text =
        folder ? xasprintf("%s/%s", folder, app + (strncmp(app, "./", 2) ? 0 : 2)) : xstrdup(app);

    json_object_set_new(words->arguments, "app", json_text(text));
    free(text);
    free(folder);
    return verb_post(words, route);
}

static json_t *load(const struct words *words)
{
    return post(words, "/v1/apps/load");
}

static json_t *unload(const struct words *words)
{
    return post(words, "/v1/apps/unload");
}

static void print_list(const json_t *answer)
{
    print_table(json_object_get(answer, "apps"), NULL);
}

static void print_load(const json_t *answer)
{
    fputs("loaded ", stdout);
    print_value(json_object_get(answer, "app"));
    verb_print_outcome(answer);
}

static void print_unload(const json_t *answer)
{
    fputs("un", stdout);
    print_load(answer);
}

static json_t *run(const struct invocation *invocation)
{
    static const struct verb verbs[] = {
        {"list", "", 0, 0, "S", list, print_list},
        {"load", "NAME|FILE.so [--set KEY=VALUE]...", 1, 1, "Skt", load, print_load},
        {"unload", "NAME", 1, 1, "St", unload, print_unload},
        {"new", "NAME", 1, 1, "S", app_new, app_new_print},
        {0},
    };

    return verbs_run(invocation, verbs);
}

const struct command command_app = {
    .name = "app",
    .usage = "  app list | load NAME|FILE.so [--set KEY=VALUE]... | unload NAME  [--timeout S]\n"
             "                changes the apps of the running controller\n"
             "  app new NAME  writes a folder with a small app, ready to build\n",
    .run = run,
};
