/* Keeps a connected node's copy equal to the intent. It begins by waiting for the agent's inventory
 * and sending the difference; from then on it sends changes as they are made. Whenever the two may
 * have parted, it goes back to the beginning. Other messages wait behind the changes. */
#ifndef CONTROLLER_SYNC_H
#define CONTROLLER_SYNC_H

#include "controller/changes.h"
#include "controller/network.h"

#define SYNC_MAX_WAITING 65536 /* Messages. */
#define SYNC_FIRST_RETRY_MS 1000
#define SYNC_MAX_RETRY_MS 60000

/* The welcome, which asks for the first inventory, has been sent. */
struct sync *sync_create(struct node *node, struct channel *channel);
void sync_destroy(struct sync *sync);

/* The next three take a NULL 'sync', for a node with no agent. */

/* Where to add a change to the intent; NULL if the next inventory will show it anyway. */
struct changes *sync_changes(struct sync *sync);

/* Call it before the node's pipeline is replaced. */
void sync_restart(struct sync *sync);

/* Copies 'message', to be sent after the changes. Gives -ENOTCONN or -ENOBUFS. */
int sync_send(struct sync *sync, const Pb__ToAgent *message);

void sync_flush(struct sync *sync);

int sync_receive_inventory(struct sync *sync, const Pb__Inventory *part, struct epc_error *error);
int sync_receive_ack(struct sync *sync, const Pb__Ack *ack, struct epc_error *error);

/* Why the copy is not known to equal the intent, or NULL if it is. */
const char *sync_obstacle(const struct sync *sync);

#endif
