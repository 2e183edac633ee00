/* Workers on pinned threads of their own. A thread polls while frames come, and sleeps soon after
 * the last. It shares nothing with the agent's thread but the cells of registers and the counters
 * of entries: all else reaches it by threads_call(), between two of its batches. */
#ifndef AGENT_DATAPATH_USER_THREADS_H
#define AGENT_DATAPATH_USER_THREADS_H

#include "agent/datapath/user/worker.h"

struct threads;

/* Makes config->tuning.n_threads workers. What they punt reaches config->on_punt() on the agent's
 * thread, with a table of the pipeline that 'home' has then. */
int threads_create(const struct datapath_config *config, struct worker *home,
                   struct threads **threads, struct epc_error *error);
void threads_destroy(struct threads *threads);

/* For opening its ports, before threads_start(). */
struct worker *threads_worker(const struct threads *threads, unsigned number);
int threads_start(struct threads *threads, struct epc_error *error);

typedef void threads_fn(struct worker *worker, unsigned number, void *context);

/* Has all threads call 'function' at once, or one after the other, and waits for them. So when it
 * returns, no batch that was under way still is. */
void threads_call(struct threads *threads, threads_fn *function, void *context);
void threads_call_in_turn(struct threads *threads, threads_fn *function, void *context);

/* Gives the threads the agent's record and link of a port. */
void threads_update_port(struct threads *threads, uint8_t port);

#endif
