/* The part of the forwarder that removes entries when their time is up. */
#include <stdlib.h>

#include "agent/forwarder.h"
#include "lib/log.h"

static void review(struct forwarder *forwarder, struct deadline *deadline, uint64_t now,
                   forwarder_expired_fn *report, void *context)
{
    struct datapath *datapath = forwarder->datapath;
    struct table *table = forwarder_find_table(forwarder, deadline->tag.identity.table);
    struct table_entry *entry = table_find(table, &deadline->tag.identity);
    Pb__ExpiredEntry expired = PB__EXPIRED_ENTRY__INIT;
    struct epc_error error;

    expired.entry = &deadline->tag.identity;
    expired.packets = datapath->class->count_hits(datapath, table, entry, &expired.bytes);

    enum deadline_outcome outcome =
        deadlines_review(&forwarder->deadlines, deadline, expired.packets, now);
    if (outcome == DEADLINE_GOES_ON)
        return;
    table_remove(table, entry);
    if (datapath->class->remove_entry(datapath, table, entry, &error))
        log_warning("while removing an entry that has expired: %s", error.message);
    free(entry);
    expired.was_idle = outcome == DEADLINE_IDLE;
    report(context, &expired);
    deadlines_cancel(&forwarder->deadlines, expired.entry);
}

uint64_t forwarder_expire(struct forwarder *forwarder, uint64_t now, forwarder_expired_fn *report,
                          void *context)
{
    for (unsigned n_reviews = 0;; n_reviews++) {
        struct deadline *first = deadlines_first(&forwarder->deadlines);

        if (!first || forwarder->prepared)
            return DEADLINE_NEVER;
        if (first->due > now || n_reviews == FORWARDER_MAX_REVIEWS)
            return first->due;
        review(forwarder, first, now, report, context);
    }
}
