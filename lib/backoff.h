/* How long to wait before trying again: twice as long after each failure, up to a limit, and
 * shortened at random so that many agents do not return at the same moment. */
#ifndef LIB_BACKOFF_H
#define LIB_BACKOFF_H

#include "lib/util.h"

struct backoff {
    uint32_t first_ms;
    uint32_t max_ms;
    uint32_t current_ms; /* 0 after a success. */
};

/* Counts a failure. The result is from half to all of the current delay, chosen by 'random'. */
static inline uint32_t backoff_next(struct backoff *backoff, uint32_t random)
{
    backoff->current_ms =
        backoff->current_ms ? MIN(2 * backoff->current_ms, backoff->max_ms) : backoff->first_ms;
    return backoff->current_ms - random % (backoff->current_ms / 2 + 1);
}

static inline void backoff_reset(struct backoff *backoff)
{
    backoff->current_ms = 0;
}

#endif
