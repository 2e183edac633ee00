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
    if (!datapath->class->counts_in_entries) {
        expired.packets += entry->packets;
        expired.bytes += entry->bytes;
    }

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
    struct deadline *first = forwarder->prepared ? NULL : deadlines_first(&forwarder->deadlines);

    for (unsigned i = 0; first && first->due <= now && i < FORWARDER_MAX_REVIEWS; i++) {
        review(forwarder, first, now, report, context);
        first = deadlines_first(&forwarder->deadlines);
    }
    datapath_flush_entries(forwarder->datapath);
    return first ? first->due : DEADLINE_NEVER;
}
