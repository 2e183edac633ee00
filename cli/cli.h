/* What epcctl's commands share. To add one, define a struct command in a file of its own and give
 * it a row in commands.h. */
#ifndef CLI_CLI_H
#define CLI_CLI_H

#include <jansson.h>

#include "lib/util.h"

struct invocation {
    const char *lab; /* NULL: find it. */
    const char *api; /* A URL, or NULL for the lab's Unix socket. */
    const char *certs;
    const char *api_token; /* A file. */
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

/* Sends a GET, and copies the answer to stdout as it comes. Gives NULL, or an error. */
json_t *client_stream(const struct invocation *invocation, const char *path);

/* The same, to another file. */
json_t *client_stream_to(const struct invocation *invocation, const char *path, FILE *output);

/* Percent-encodes 'text'. Free the result. */
char *client_escape(const char *text);

/* "" or 0 if there is no such thing. */
const char *text_at(const json_t *object, const char *key);
json_int_t number_at(const json_t *object, const char *key);

/* In characters, which is columns for most alphabets. */
int width_of(const char *text);

/* Prints any value, with no quotes, and with '?' for what would drive the terminal. */
void print_value(const json_t *value);

/* Prints a list of objects, with a column for each key but 'hidden', which may be NULL. */
void print_table(const json_t *rows, const char *hidden);

/* A list of names, or of objects that have one, as short text such as "s1-s20 h3". */
json_t *summarize_names(const json_t *names);

void print_stats(const json_t *answer);
void print_status(const json_t *answer);
void print_rows(const json_t *answer);

#endif
