/* When the entries that have timeouts must next be looked at. The work is in proportion to those
 * that are due, not to all. This does no I/O and reads no clock. */
#ifndef AGENT_DEADLINES_H
#define AGENT_DEADLINES_H

#include "lib/entry_tag.h"

#define DEADLINE_NEVER UINT64_MAX

/* An entry's hits are counted this often in one idle timeout, so it may last that part longer. */
#define DEADLINE_IDLE_CHECKS 8
#define DEADLINE_MIN_CHECK_MS 10

struct deadline {
    struct entry_tag tag;
    uint64_t due;
    size_t place; /* In the heap. */
    uint64_t hard_end;
    uint32_t idle_timeout_ms;
    uint64_t hits;      /* At the last look. */
    uint64_t active_at; /* When it was put, or 'hits' was last seen to grow. */
};

/* Empty when zeroed. */
struct deadlines {
    struct hmap by_entry;
    struct deadline **heap;
    size_t count;
};

void deadlines_destroy(struct deadlines *deadlines);

/* Starts the entry's timeouts anew, if it has any, and ends those of the one that it replaces. */
void deadlines_start(struct deadlines *deadlines, const Pb__Entry *entry, uint64_t now);

/* Does nothing if the entry has none. */
void deadlines_cancel(struct deadlines *deadlines, const Pb__Entry *entry);

/* The one that is due first, or NULL. */
struct deadline *deadlines_first(const struct deadlines *deadlines);

enum deadline_outcome {
    DEADLINE_GOES_ON,
    DEADLINE_IDLE,
    DEADLINE_HARD,
};

/* Looks at an entry that is due and has had 'hits' in all. If it goes on, it is due again later. */
enum deadline_outcome deadlines_review(struct deadlines *deadlines, struct deadline *deadline,
                                       uint64_t hits, uint64_t now);

#endif
