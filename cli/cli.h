/* What epcctl's commands share. A command makes one JSON answer; --json prints that as it is, and
 * otherwise the command's printer lays it out. */
#ifndef CLI_CLI_H
#define CLI_CLI_H

#include <jansson.h>

#include "lib/util.h"

struct invocation {
    const char *lab; /* NULL: find it. */
    int argc;        /* The command's name and its arguments. */
    char **argv;
};

/* An answer of the form {"error": {"code", "message"}}. */
json_t *answer_error(const char *code, const char *format, ...) EPC_PRINTF(2, 3);

/* Sends a GET, or with a 'body' a POST. Always gives an answer, if only an error. */
json_t *client_request(const struct invocation *invocation, const char *path, const json_t *body);

/* Percent-encodes 'text'. Free the result. */
char *client_escape(const char *text);

json_t *cert_command(const struct invocation *invocation);

void print_topology(const json_t *answer);
void print_paths(const json_t *answer);
void print_stats(const json_t *answer);
void print_status(const json_t *answer);
void print_rows(const json_t *answer);

#endif
