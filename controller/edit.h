/* A user's change to one table on many nodes, as a job. If any node cannot take it, it is undone on
 * all. The job's answer also has "added", "replaced" and "deleted": the most on any one node. */
#ifndef CONTROLLER_EDIT_H
#define CONTROLLER_EDIT_H

#include "controller/jobs.h"

#define EDIT_TIMEOUT_MS 60000

enum edit_kind {
    EDIT_ADD,
    EDIT_DELETE,
    EDIT_CLEAR,
};

/* 'text' holds the entries, and 'file' is its name in messages: NULL for one line that was typed.
 * All are copied. */
struct job *edit_create(struct controller *controller, enum edit_kind kind, const char *table,
                        const char *file, const char *text, size_t size);

/* Fills 'error' for a table that 'node', or with NULL any node, does not have. */
void edit_explain_missing_table(const struct controller *controller, const struct node *node,
                                const char *table, struct epc_error *error);

#endif
