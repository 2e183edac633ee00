/* What epcctl's commands share. To add one, define a struct command in a file of its own and give
 * it a row in commands.h. */
#ifndef CLI_CLI_H
#define CLI_CLI_H

#include <jansson.h>

#include "lib/util.h"

struct invocation {
    const char *lab; /* NULL: find it. */
    bool json;
    int argc; /* The command's name and its arguments. */
    char **argv;
};

struct command {
    const char *name;
    const char *usage; /* Whole lines for --help: two spaces in, and the text at column 17. */
    /* Gives one JSON answer, which --json prints as it is; or NULL, for success, if it has written
     * its own output to stdout. It may also write some and then give an error. */
    json_t *(*run)(const struct invocation *invocation);
    void (*print)(const json_t *answer); /* Lays out an answer that is not an error. */
};

#define COMMAND(name) extern const struct command command_##name;
#include "cli/commands.h"
#undef COMMAND

/* Takes any other name, as a command of a running app. */
extern const struct command command_of_app;

/* An answer of the form {"error": {"code", "message"}}. */
json_t *answer_error(const char *code, const char *format, ...) EPC_PRINTF(2, 3);

/* Sends a GET, or with a 'body' a POST. Always gives an answer, if only an error. */
json_t *client_request(const struct invocation *invocation, const char *path, const json_t *body);

/* Percent-encodes 'text'. Free the result. */
char *client_escape(const char *text);

void print_topology(const json_t *answer);
void print_paths(const json_t *answer);
void print_stats(const json_t *answer);
void print_status(const json_t *answer);
void print_rows(const json_t *answer);

#endif
