/* For the commands that have verbs, as in `epcctl table add`, and that work on chosen nodes. */
#ifndef CLI_VERBS_H
#define CLI_VERBS_H

#include "cli/cli.h"

#define VERB_ANY_NUMBER 4096

/* What follows the verb. */
struct words {
    const struct invocation *invocation;
    const char **operands;
    size_t n_operands;
    json_t *arguments; /* For the route. The options are in it already. */
};

struct verb {
    const char *name;
    const char *operands; /* As the usage has them. */
    size_t min_operands;
    size_t max_operands;
    /* 't' for --timeout, 'p' for --offset and --limit, 'k' for --set, 'S' for no --switch. */
    const char *options;
    json_t *(*run)(const struct words *words);
    void (*print)(const json_t *answer);
};

/* As a command's run(), but it also prints. 'verbs' ends with a NULL name. */
json_t *verbs_run(const struct invocation *invocation, const struct verb *verbs);

/* Adds the value of --timeout to a route's arguments. */
int verb_take_timeout(json_t *arguments, const char *value, struct epc_error *error);

/* The path with the arguments as its query. Free it. */
char *verb_query(const char *path, const json_t *arguments);

/* Each sends the arguments to a route. */
json_t *verb_get(const struct words *words, const char *path);
json_t *verb_post(const struct words *words, const char *path);

/* A file as the routes take it, or an error. A 'path' of "-" is standard input. */
json_t *verb_read_file(const char *path, size_t limit);
json_t *verb_pack_file(const char *name, const char *bytes, size_t size);

/* Ends the line that says what a change has done with where and how fast, and gives its warnings.
 */
void verb_print_outcome(const json_t *answer);

#endif
