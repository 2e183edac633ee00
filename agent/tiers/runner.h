/* Runs the rest of the pipeline, in the agent, on a frame that has missed a fast tier. It shares
 * the data plane's registers, and counts in the agent's own copy of the later tables. */
#ifndef AGENT_TIERS_RUNNER_H
#define AGENT_TIERS_RUNNER_H

#include "agent/forwarder.h"
#include "agent/tiers/questions.h"

struct runner {
    struct forwarder *forwarder;
    void (*on_punt)(void *context, const struct punt *punt);
    void *context;

    struct interpreter *machine;
    volatile uint64_t *cells[PROGRAM_MAX_REGISTERS];
    struct arrival arrival;
};

/* After each change of program. */
void runner_prepare(struct runner *runner);

/* Returns the point that has missed, which lasts until the next call; or NULL for a bad frame. */
const uint8_t *runner_take_up(struct runner *runner, uint32_t table, struct missed_frame *frame);

/* Sends the frame that was taken up on its way, as if it had hit 'entry'. */
void runner_go_on(struct runner *runner, struct table_entry *entry);

#endif
