#include "lib/loop.h"

#include <signal.h>
#include <sys/resource.h>

struct event_base *loop_create(void)
{
    struct rlimit files;

    signal(SIGPIPE, SIG_IGN);
    if (!getrlimit(RLIMIT_NOFILE, &files)) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
    return or_abort(event_base_new());
}

static void on_signal(evutil_socket_t number UNUSED, short what UNUSED, void *events)
{
    event_base_loopbreak(events);
}

void loop_run(struct event_base *events)
{
    struct event *interrupt = or_abort(evsignal_new(events, SIGINT, on_signal, events));
    struct event *terminate = or_abort(evsignal_new(events, SIGTERM, on_signal, events));

    event_add(interrupt, NULL);
    event_add(terminate, NULL);
    event_base_dispatch(events);
    event_free(terminate);
    event_free(interrupt);
}

struct event *loop_timer(struct event_base *events, event_callback_fn fire, void *argument)
{
    return or_abort(evtimer_new(events, fire, argument));
}

void loop_timer_start(struct event *timer, uint64_t delay_ms)
{
    struct timeval delay = {.tv_sec = delay_ms / 1000, .tv_usec = delay_ms % 1000 * 1000};

    evtimer_add(timer, &delay);
}

void loop_timer_back_off(struct event *timer, struct backoff *backoff)
{
    uint32_t random;

    random_bytes(&random, sizeof random);
    loop_timer_start(timer, backoff_next(backoff, random));
}
