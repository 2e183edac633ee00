#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli/cli.h"
#include "lib/log.h"

static const struct command *const commands[] = {
#define COMMAND(name) &command_##name,
#include "cli/commands.h"
#undef COMMAND
};

static const struct command *find_command(const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        if (!strcmp(commands[i]->name, name))
            return commands[i];
    }
    return &command_of_app;
}

/* Of all commands, unless 'command' has its own. */
static void print_usage(const struct command *command)
{
    puts("usage: epcctl [--json] [--lab NAME | --api URL] COMMAND [ARGUMENT]...\n");
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        if (!command->usage || commands[i] == command)
            fputs(commands[i]->usage, stdout);
    }
    puts("\n  --json        print JSON, also for an error\n"
         "  --lab NAME    which one, if several are running\n"
         "  --api URL     a controller's --api, such as https://HOST:PORT\n"
         "  --certs DIR   for that: ca.pem, and perhaps one operator's certificate and key\n"
         "  --api-token FILE\n"
         "                for that: the token to bring\n"
         "  --help, --version");
}

struct global_flags {
    bool help;
    bool version;
    const char *unfinished; /* One that lacks its value. */
};

/* Where the value of "--NAME" or "--NAME=VALUE" belongs, or NULL if it is not a global flag. */
static const char **find_value(const char *argument, struct invocation *invocation)
{
    const struct {
        const char *name;
        const char **value;
    } flags[] = {
        {"--lab", &invocation->lab},
        {"--api", &invocation->api},
        {"--certs", &invocation->certs},
        {"--api-token", &invocation->api_token},
    };
    size_t length = strcspn(argument, "=");

    for (size_t i = 0; i < ARRAY_SIZE(flags); i++) {
        if (length == strlen(flags[i].name) && !strncmp(argument, flags[i].name, length))
            return flags[i].value;
    }
    return NULL;
}

/* They may stand anywhere, so this takes them out and leaves the rest to the command. */
static struct global_flags take_global_flags(int argc, char **argv, struct invocation *invocation)
{
    struct global_flags flags = {0};

    *invocation = (struct invocation){.argv = argv};
    for (int i = 1; i < argc; i++) {
        const char **value = find_value(argv[i], invocation);

        if (!strcmp(argv[i], "--json")) {
            invocation->json = true;
        } else if (!strcmp(argv[i], "--help") || !strcmp(argv[i], "-h")) {
            flags.help = true;
        } else if (!strcmp(argv[i], "--version")) {
            flags.version = true;
        } else if (value && strchr(argv[i], '=')) {
            *value = strchr(argv[i], '=') + 1;
        } else if (value && i + 1 == argc) {
            flags.unfinished = argv[i];
        } else if (value) {
            *value = argv[++i];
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
    if (flags.version) {
        puts("epcctl " EPC_VERSION);
        return 0;
    }
    if (flags.help || !strcmp(name, "help")) {
        print_usage(command);
        return 0;
    }
    if (flags.unfinished)
        answer = answer_error("usage", "%s needs a value; see --help", flags.unfinished);
    else if (invocation.api && invocation.lab)
        answer = answer_error("usage", "give --lab or --api, not both");
    else if (!invocation.api && (invocation.certs || invocation.api_token))
        answer = answer_error("usage", "--certs and --api-token need --api URL");
    else if (!*name)
        answer = answer_error("usage", "give a command, such as `topology`; see --help");
    else if (*name == '-')
        answer = answer_error("usage", "unknown option '%s'; see --help", name);
    else
        answer = command->run(&invocation);

    const json_t *error = json_object_get(answer, "error");
    if (invocation.json && answer) {
        json_dumpf(answer, stdout, JSON_COMPACT | JSON_REAL_PRECISION(9));
        putchar('\n');
    } else if (error) {
        log_error("%s", json_string_value(json_object_get(error, "message")));
    } else if (answer) {
        command->print(answer);
    }

    int status = error || fflush(stdout) || ferror(stdout) ? 1 : 0;
    json_decref(answer);
    return status;
}
