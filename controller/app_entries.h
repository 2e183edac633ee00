/* Which entries an app has set, so that they can go with it. In a table of its own that is taken to
 * be all that a new node would not have. In any other, each is marked. */
#ifndef CONTROLLER_APP_ENTRIES_H
#define CONTROLLER_APP_ENTRIES_H

#include "controller/network.h"

int app_entries_put(const struct epc_app *app, struct node *node, struct table *table,
                    const Pb__Entry *entry, struct epc_error *error);

/* Removes them, and brings back what they had replaced. */
void app_entries_withdraw(const struct epc_app *app);

/* The entry is gone, or is somebody else's now. */
void app_entries_unmark(struct node *node, const Pb__Entry *entry);

/* For a node that is about to be freed: withdraws the marked entries of all apps. */
void app_entries_release(struct node *node);

#endif
