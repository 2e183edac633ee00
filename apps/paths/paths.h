/* Paths of the user's choosing: link weights, and pairs of hosts that are pinned. Both are kept by
 * the nodes' names, so they outlast the links and hosts that they are about. */
#ifndef APPS_PATHS_PATHS_H
#define APPS_PATHS_PATHS_H

#include <epc/epc.h>

#define PATHS_MAX_PINS 16384
#define PATHS_MAX_WEIGHTS 65536

/* A command's words, which are also what is stored. The first two are its key. */
struct record {
    char *text; /* The words, each with its zero. */
    size_t size;
    const char **words;
    size_t n_words;
};

/* In order of their keys. */
struct records {
    const char *kind; /* Begins the keys in the store. */
    size_t limit;
    struct record *list;
    size_t count;
};

struct paths {
    struct epc_app *app;
    struct records pins;    /* FROM TO HOW ARGUMENT... */
    struct records weights; /* NODE PORT WEIGHT */
    struct epc_timer *catch_up;
    bool is_stale;
    uint64_t rest_ms;
};

const struct record *records_lookup(const struct records *records, const char *first,
                                    const char *second);

/* Adds or replaces a record, or with only two words removes it. The first is for the store's next
 * commit, and the second for memory. */
void records_stage(const struct records *records, struct epc_app *app, const char *const *words,
                   size_t n_words);
void records_keep(struct records *records, const char *const *words, size_t n_words);
int records_check_room(const struct records *records, const char *const *words,
                       struct epc_error *error);
int records_restore(struct records *records, struct epc_app *app, struct epc_error *error);
void records_destroy(struct records *records);

/* Reads all of 'text' as a decimal number from 1 to 'max'. Gives 0 for anything else. */
uint32_t paths_number(const char *text, uint32_t max);

/* Reads NAME, or NAME:PORT for which '*port' is set. Gives NULL, and the cause, for neither. */
const struct epc_node *paths_read_end(const struct epc_app *app, const char *text,
                                      const struct epc_port **port, struct epc_error *error);

/* Ends a request when 'node', which may be NULL, has taken the changes so far. */
void paths_reply_when_in_force(struct epc_app *app, const struct epc_node *node,
                               struct epc_request *request);

epc_command_fn pins_pin;
epc_command_fn pins_unpin;
void pins_revise(struct paths *paths);

epc_command_fn weights_command;
int weights_read_settings(struct paths *paths, struct epc_error *error);
void weights_apply(const struct paths *paths, const struct epc_port *port);

#endif
