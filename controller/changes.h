/* The changes of a batch that has not left yet. A zeroed list is empty, and adding to a NULL one
 * throws the change away. */
#ifndef CONTROLLER_CHANGES_H
#define CONTROLLER_CHANGES_H

#include "lib/channel.h"
#include "pipeline/program.h"

struct changes {
    const struct program *program; /* That goes with them, or NULL. Borrowed. */
    Pb__Change **list;
    size_t count;
};

/* Leaves the list empty. */
void changes_destroy(struct changes *changes);

/* These copy what they are given. */
void changes_add_entry(struct changes *changes, bool is_put, const Pb__Entry *entry);
void changes_add_forget(struct changes *changes, const Pb__Entry *entry);
void changes_add_port(struct changes *changes, uint8_t index, bool floods);
void changes_add_host(struct changes *changes, const Pb__HostSettings *settings);

/* Takes out the puts and removals, and returns whether there were any. */
bool changes_drop_entries(struct changes *changes);

static inline bool changes_are_empty(const struct changes *changes)
{
    return !changes->program && !changes->count;
}

/* Sends them as one batch, in as many parts as that takes. Each has all else from 'batch'. */
void changes_send(const struct changes *changes, Pb__Batch batch, struct channel *channel);

#endif
