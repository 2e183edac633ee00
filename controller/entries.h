/* Changes one entry of the intent, and sees that the node's copy follows. */
#ifndef CONTROLLER_ENTRIES_H
#define CONTROLLER_ENTRIES_H

#include "controller/network.h"

/* In these two, 'node' is NULL for a table of an absent node. What leaves the table goes to the
 * caller, and is NULL if nothing does. */
int entries_put(struct node *node, struct table *table, const Pb__Entry *entry,
                struct table_entry **replaced, struct epc_error *error);
struct table_entry *entries_remove(struct node *node, struct table *table, const Pb__Entry *entry);

/* Both tell the apps, so never call them from inside an API function. */

int entries_receive_expired(struct node *node, const Pb__Expired *expired, struct epc_error *error);

/* Takes out the entries that have expired with no word of it, as the inventory shows. */
void entries_expire_missing(struct node *node, Pb__Inventory *const *parts, size_t n_parts);

#endif
