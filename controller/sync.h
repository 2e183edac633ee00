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

/* The next six take a NULL 'sync', for a node with no agent. */

/* Where to add a change to the intent; NULL if the next inventory will show it anyway. */
struct changes *sync_changes(struct sync *sync);
bool sync_has_changes(const struct sync *sync);

/* Whether the copy will equal the intent once the changes so far have been applied. */
bool sync_is_in_step(const struct sync *sync);
bool sync_is_prepared(const struct sync *sync);

/* The node has a new pipeline. May take over 'changes', which lead there from the old one. */
void sync_replace(struct sync *sync, struct changes *changes);

/* Copies 'message', to be sent after the changes. Gives -ENOTCONN or -ENOBUFS. */
int sync_send(struct sync *sync, const Pb__ToAgent *message);

void sync_flush(struct sync *sync);

/* Flushes changes that the caller will undo if the agent refuses them. */
void sync_propose(struct sync *sync);

/* The changes since the last flush have been undone, and need not be sent. */
void sync_take_back(struct sync *sync);

/* Flushes, and has the agent prepare 'changes'. Until sync_decide(), later changes wait, and with
 * them the messages that follow. */
void sync_prepare(struct sync *sync, const struct changes *changes);
void sync_decide(struct sync *sync, bool commits);

/* Flushes. Returns true if the agent has yet to answer, which jobs_hear() is then told of. */
bool sync_await(struct sync *sync);

/* Takes over 'part'. */
int sync_receive_inventory(struct sync *sync, Pb__ToController *part, struct epc_error *error);
int sync_receive_ack(struct sync *sync, const Pb__Ack *ack, struct epc_error *error);

/* For recovery.c: a part of the inventory that waits, or NULL past the last; and the end of that.
 */
const Pb__Inventory *sync_held_inventory(const struct sync *sync, size_t part);
void sync_release(struct sync *sync);

/* Flushes, and compares the agent's inventory with the intent again. */
void sync_audit(struct sync *sync);

/* Why the copy is not known to equal the intent, or NULL if it is. */
const char *sync_obstacle(const struct sync *sync);

#endif
