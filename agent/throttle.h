/* A token bucket for the frames that one port sends to the controller. A zeroed one is full. */
#ifndef AGENT_THROTTLE_H
#define AGENT_THROTTLE_H

#include "lib/util.h"

struct throttle_limit {
    uint32_t per_second;
    uint32_t burst;
};

struct throttle {
    uint64_t time_ms;
    uint64_t spent; /* At that time, in thousandths of a frame. */
};

/* Whether one more frame may pass. While 'is_crowded', a port may use only an eighth of its burst,
 * which leaves the room that there is to the quiet ones. */
static inline bool throttle_admits(struct throttle *throttle, struct throttle_limit limit,
                                   bool is_crowded, uint64_t now)
{
    uint64_t earned = (now - throttle->time_ms) * limit.per_second;
    uint64_t burst = is_crowded ? limit.burst / 8 : limit.burst;

    throttle->time_ms = now;
    throttle->spent -= MIN(throttle->spent, earned);
    throttle->spent += 1000;

    /* Refused frames count too, up to the burst, or a flooding port would soon look quiet. */
    bool admits = throttle->spent <= burst * 1000;
    if (throttle->spent > (uint64_t)limit.burst * 1000)
        throttle->spent -= 1000;
    return admits;
}

#endif
