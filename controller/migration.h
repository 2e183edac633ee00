/* How one node gets from its pipeline to one with another program. This does no I/O.
 *
 * The entries that a table starts with follow the files. Those that were added or changed since
 * move over by their names, as if they were written again, and any that no longer fit are listed.
 */
#ifndef CONTROLLER_MIGRATION_H
#define CONTROLLER_MIGRATION_H

#include "controller/changes.h"
#include "pipeline/pipeline.h"

/* What one table could not keep. */
struct loss {
    char *table;
    size_t n_entries;
    char *example; /* One of them, as a line, */
    char *reason;  /* and why it went. */
};

struct migration {
    struct pipeline *pipeline; /* The new one. */
    struct changes changes;    /* The batch that makes the same of an agent's copy. */
    struct loss *losses;
    size_t n_losses;
};

int migration_create(const struct pipeline *from, struct program *program,
                     struct migration **migration, struct epc_error *error);
void migration_destroy(struct migration *migration);

/* Adds the changes that turn one pipeline into another with the same program. */
void migration_compare(const struct pipeline *from, const struct pipeline *to,
                       struct changes *changes);

#endif
