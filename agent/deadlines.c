#include "agent/deadlines.h"

#include <stdlib.h>

static void put_at(struct deadlines *deadlines, struct deadline *deadline, size_t place)
{
    deadlines->heap[place] = deadline;
    deadline->place = place;
}

/* Moves a deadline from its place to where it belongs. */
static void sift(struct deadlines *deadlines, struct deadline *deadline)
{
    struct deadline **heap = deadlines->heap;
    size_t place = deadline->place;

    for (; place && heap[(place - 1) / 2]->due > deadline->due; place = (place - 1) / 2)
        put_at(deadlines, heap[(place - 1) / 2], place);
    for (size_t child; (child = 2 * place + 1) < deadlines->count; place = child) {
        child += child + 1 < deadlines->count && heap[child + 1]->due < heap[child]->due;
        if (heap[child]->due >= deadline->due)
            break;
        put_at(deadlines, heap[child], place);
    }
    put_at(deadlines, deadline, place);
}

static void schedule(struct deadlines *deadlines, struct deadline *deadline, uint64_t now)
{
    uint64_t idle = deadline->idle_timeout_ms;
    uint64_t next_check = now + MAX(idle / DEADLINE_IDLE_CHECKS, DEADLINE_MIN_CHECK_MS);

    deadline->due = deadline->hard_end;
    if (idle)
        deadline->due = MIN(deadline->due, MIN(next_check, deadline->active_at + idle));
    sift(deadlines, deadline);
}

void deadlines_cancel(struct deadlines *deadlines, const Pb__Entry *entry)
{
    struct deadline *deadline = entry_tag_find(&deadlines->by_entry, entry);

    if (!deadline)
        return;

    struct deadline *last = deadlines->heap[--deadlines->count];
    if (last != deadline) {
        last->place = deadline->place;
        sift(deadlines, last);
    }
    entry_tag_remove(&deadlines->by_entry, &deadline->tag);
}

void deadlines_start(struct deadlines *deadlines, const Pb__Entry *entry, uint64_t now)
{
    deadlines_cancel(deadlines, entry);
    if (!entry->idle_timeout_ms && !entry->hard_timeout_ms)
        return;

    struct deadline *deadline = entry_tag_add(&deadlines->by_entry, entry, sizeof *deadline);
    deadline->hard_end = entry->hard_timeout_ms ? now + entry->hard_timeout_ms : DEADLINE_NEVER;
    deadline->idle_timeout_ms = entry->idle_timeout_ms;
    deadline->active_at = now;
    deadline->place = deadlines->count;
    *ARRAY_APPEND(deadlines->heap, deadlines->count) = deadline;
    schedule(deadlines, deadline, now);
}

struct deadline *deadlines_first(const struct deadlines *deadlines)
{
    return deadlines->count ? deadlines->heap[0] : NULL;
}

enum deadline_outcome deadlines_review(struct deadlines *deadlines, struct deadline *deadline,
                                       uint64_t hits, uint64_t now)
{
    if (now >= deadline->hard_end)
        return DEADLINE_HARD;
    if (hits != deadline->hits)
        deadline->active_at = now;
    deadline->hits = hits;
    if (deadline->idle_timeout_ms && now >= deadline->active_at + deadline->idle_timeout_ms)
        return DEADLINE_IDLE;
    schedule(deadlines, deadline, now);
    return DEADLINE_GOES_ON;
}

void deadlines_destroy(struct deadlines *deadlines)
{
    for (size_t i = 0; i < deadlines->count; i++)
        free(deadlines->heap[i]);
    free(deadlines->heap);
    hmap_destroy(&deadlines->by_entry);
    *deadlines = (struct deadlines){0};
}
