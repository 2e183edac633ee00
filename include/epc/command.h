/* An app's own commands: `epcctl NAME ARGUMENT...`, or POST /v1/commands/NAME. */
#ifndef EPC_COMMAND_H
#define EPC_COMMAND_H

#include <epc/graph.h>

/* A command that is waiting for its answer. */
struct epc_request;

/* Must lead to one call of epc_reply_done() or epc_reply_fail(), now or from a later callback.
 * 'argv' leaves out the command's name, and is valid until this returns. */
typedef void epc_command_fn(struct epc_request *request, int argc, const char *const *argv,
                            void *context);

/* 'help' is one line, starting with the arguments. Fails if the name is taken. */
int epc_command_add(struct epc_app *app, const char *name, const char *help, epc_command_fn *run,
                    void *context, struct epc_error *error);

#define EPC_MAX_FILE (112u << 20) /* Bytes. */

struct epc_file {
    const char *name; /* As the user gave it. */
    const char *bytes;
    size_t size;
};

/* The file that came with the request, or NULL. It is valid for as long as 'argv' is. */
const struct epc_file *epc_request_file(const struct epc_request *request);

/* An answer is a list of rows, which epcctl prints as a table or as {"rows": [{COLUMN: value}]}.
 * epc_reply_row() starts one, and the next two add a cell to it. */
void epc_reply_row(struct epc_request *request);
void epc_reply_text(struct epc_request *request, const char *column, const char *format, ...)
    EPC_PRINTF(3, 4);
void epc_reply_number(struct epc_request *request, const char *column, uint64_t value);

/* Both end the request. 'code' is a word for programs to test, such as "no_such_node". */
void epc_reply_done(struct epc_request *request);
void epc_reply_fail(struct epc_request *request, const char *code, const char *format, ...)
    EPC_PRINTF(3, 4);

/* Writes what is to stand beside the path at 'place' among those that epc_route_get() gives. */
typedef void epc_path_column_fn(const struct epc_node *from, const struct epc_node *to,
                                size_t place, char *text, size_t size, void *context);

/* Adds a column to what `epcctl path` says of two hosts. 'name' must outlive the app. */
void epc_path_column_add(struct epc_app *app, const char *name, epc_path_column_fn *describe,
                         void *context);

#endif
