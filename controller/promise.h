/* A callback that the controller owes an app. If the app ends first, the promise is broken: the
 * callback is made at once with -ECANCELED, and the answer finds nobody when it comes. */
#ifndef CONTROLLER_PROMISE_H
#define CONTROLLER_PROMISE_H

#include <stdbool.h>
#include <sys/queue.h>

struct promise;

/* 'may_call' is false for an app whose start() has failed, and so has freed its state. */
typedef void promise_break_fn(struct promise *promise, bool may_call);

/* The first member of whatever holds the callback. */
struct promise {
    LIST_ENTRY(promise) in_app;
    promise_break_fn *on_break; /* NULL once it has been kept or broken. */
};

LIST_HEAD(promises, promise);

static inline void promise_make(struct promise *promise, struct promises *promises,
                                promise_break_fn *on_break)
{
    promise->on_break = on_break;
    LIST_INSERT_HEAD(promises, promise, in_app);
}

/* Ends it, and says whether the callback is still to be made. */
static inline bool promise_keep(struct promise *promise)
{
    if (!promise->on_break)
        return false;
    LIST_REMOVE(promise, in_app);
    promise->on_break = NULL;
    return true;
}

static inline void promises_break(struct promises *promises, bool may_call)
{
    for (struct promise *promise; (promise = LIST_FIRST(promises));) {
        promise_break_fn *on_break = promise->on_break;

        promise_keep(promise);
        on_break(promise, may_call);
    }
}

#endif
