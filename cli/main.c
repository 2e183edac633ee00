#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli/cli.h"
#include "lib/log.h"

static const char usage[] =
    "usage: epcctl [--json] [--lab NAME] COMMAND [ARGUMENT]...\n\n"
    "  topology      the switches, hosts and links that have been discovered\n"
    "  path FROM TO  the paths between two nodes, with their labels\n"
    "  stats         counters: discovery, drops by reason, and with --json every port\n"
    "  status        whether the network has settled, and if not what it waits for\n"
    "  commands      what the running apps add to this list, such as `flows HOST`\n"
    "  cert DIR [--switch NAME]... [--host NAME]... [--days N] [--renew]\n"
    "                makes a CA and certificates for the controller and these nodes\n\n"
    "  --json        print JSON, also for an error\n"
    "  --lab NAME    which one, if several are running\n"
    "  --help, --version\n";

static json_t *get_by_name(const struct invocation *invocation)
{
    if (invocation->argc != 1)
        return answer_error("usage", "`%s` takes no arguments; see --help", invocation->argv[0]);

    char *path = xasprintf("/v1/%s", invocation->argv[0]);
    json_t *answer = client_request(invocation, path, NULL);
    free(path);
    return answer;
}

static json_t *get_paths(const struct invocation *invocation)
{
    if (invocation->argc != 3)
        return answer_error("usage", "`path` takes two nodes, as in: epcctl path h1 h16");

    char *from = client_escape(invocation->argv[1]);
    char *to = client_escape(invocation->argv[2]);
    char *path = xasprintf("/v1/path?from=%s&to=%s", from, to);
    json_t *answer = client_request(invocation, path, NULL);
    free(path);
    free(to);
    free(from);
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

static const struct command {
    const char *name;
    json_t *(*run)(const struct invocation *invocation);
    void (*print)(const json_t *answer);
} commands[] = {
    {"topology", get_by_name, print_topology}, {"path", get_paths, print_paths},
    {"stats", get_by_name, print_stats},       {"status", get_by_name, print_status},
    {"commands", get_by_name, print_rows},     {"cert", cert_command, print_rows},
    {NULL, run_app_command, print_rows},
};

static const struct command *find_command(const char *name)
{
    const struct command *command = commands;

    while (command->name && strcmp(command->name, name) != 0)
        command++;
    return command;
}

struct global_flags {
    bool json;
    bool help;
    bool version;
    bool lacks_lab;
};

/* They may stand anywhere, so this takes them out and leaves the rest to the command. */
static struct global_flags take_global_flags(int argc, char **argv, struct invocation *invocation)
{
    struct global_flags flags = {0};

    *invocation = (struct invocation){.argv = argv};
    for (int i = 1; i < argc; i++) {
        if (!strcmp(argv[i], "--json")) {
            flags.json = true;
        } else if (!strcmp(argv[i], "--help") || !strcmp(argv[i], "-h")) {
            flags.help = true;
        } else if (!strcmp(argv[i], "--version")) {
            flags.version = true;
        } else if (!strncmp(argv[i], "--lab=", strlen("--lab="))) {
            invocation->lab = argv[i] + strlen("--lab=");
        } else if (!strcmp(argv[i], "--lab")) {
            invocation->lab = argv[++i];
            flags.lacks_lab = !invocation->lab;
        } else {
            argv[invocation->argc++] = argv[i];
        }
    }
    argv[invocation->argc] = NULL;
    return flags;
}

int main(int argc, char **argv)
{
    struct invocation invocation;
    struct global_flags flags = take_global_flags(argc, argv, &invocation);
    const char *name = invocation.argc ? invocation.argv[0] : "";
    const struct command *command = find_command(name);
    json_t *answer;

    log_set_name("epcctl");
    if (flags.help || flags.version || !strcmp(name, "help")) {
        fputs(flags.version ? "epcctl " EPC_VERSION "\n" : usage, stdout);
        return 0;
    }
    if (flags.lacks_lab)
        answer = answer_error("usage", "--lab needs a value; see --help");
    else if (!*name)
        answer = answer_error("usage", "give a command, such as `topology`; see --help");
    else if (*name == '-')
        answer = answer_error("usage", "unknown option '%s'; see --help", name);
    else
        answer = command->run(&invocation);

    const json_t *error = json_object_get(answer, "error");
    if (flags.json) {
        json_dumpf(answer, stdout, JSON_COMPACT | JSON_REAL_PRECISION(9));
        putchar('\n');
    } else if (error) {
        log_error("%s", json_string_value(json_object_get(error, "message")));
    } else {
        command->print(answer);
    }

    int status = error || fflush(stdout) ? 1 : 0;
    json_decref(answer);
    return status;
}
