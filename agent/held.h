/* Frames that missed in a table and wait for the controller to fill it. The controller is asked
 * once for each key, however many frames come. This does no I/O of its own and reads no clock. */
#ifndef AGENT_HELD_H
#define AGENT_HELD_H

#include "agent/forwarder.h"

#define HELD_MAX_KEYS 4096
#define HELD_MAX_FRAMES 256 /* For one key. */
#define HELD_MAX_BYTES (4u << 20)
#define HELD_TIMEOUT_MS 3000 /* After this, the next frame asks again. */

/* Returns NULL, or if the question could not be sent, the reason to drop the frame under. */
typedef const char *held_ask_fn(void *context, uint64_t id, const struct punt *first);

struct held *held_create(struct forwarder *forwarder, held_ask_fn *ask, void *context);
void held_destroy(struct held *held);

void held_add(struct held *held, const struct punt *punt, uint64_t now);

/* Runs the frames again, in order, if their key now has an entry; otherwise drops them. */
void held_release(struct held *held, uint64_t id);

/* Drops the frames whose question has timed out. */
void held_expire(struct held *held, uint64_t now);

/* Drops every frame, because no answer will come. */
void held_clear(struct held *held);

#endif
