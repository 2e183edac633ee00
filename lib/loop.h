/* The event loop of a daemon. */
#ifndef LIB_LOOP_H
#define LIB_LOOP_H

#include <event2/event.h>

#include "lib/backoff.h"

/* Also ignores SIGPIPE and raises the limit on open files as far as allowed. */
struct event_base *loop_create(void);

/* Returns after SIGINT, SIGTERM or event_base_loopbreak(). */
void loop_run(struct event_base *events);

struct event *loop_timer(struct event_base *events, event_callback_fn fire, void *argument);
void loop_timer_start(struct event *timer, uint64_t delay_ms);

/* Starts 'timer' with the next delay of 'backoff'. */
void loop_timer_back_off(struct event *timer, struct backoff *backoff);

#endif
