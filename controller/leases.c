#include "controller/leases.h"

#include <stdlib.h>

void leases_init(struct leases *leases)
{
    *leases = (struct leases){0};
    TAILQ_INIT(&leases->in_flight);
}

void leases_destroy(struct leases *leases)
{
    HMAP_FOR_EACH (struct entry_tag, tag, node, &leases->by_entry)
        entry_tag_remove(&leases->by_entry, tag);
    hmap_destroy(&leases->by_entry);
}

struct lease *leases_find(const struct leases *leases, const Pb__Entry *entry)
{
    return entry_tag_find(&leases->by_entry, entry);
}

static void land(struct leases *leases, struct lease *lease, enum lease_state state)
{
    if (lease->state == LEASE_UNSENT || lease->state == LEASE_SENT)
        TAILQ_REMOVE(&leases->in_flight, lease, in_flight);
    lease->state = state;
}

void leases_end(struct leases *leases, const Pb__Entry *entry)
{
    struct lease *lease = leases_find(leases, entry);

    if (!lease)
        return;
    land(leases, lease, LEASE_CONFIRMED);
    entry_tag_remove(&leases->by_entry, &lease->tag);
}

void leases_start(struct leases *leases, const Pb__Entry *entry, uint64_t now)
{
    leases_end(leases, entry);
    if (!entry->idle_timeout_ms && !entry->hard_timeout_ms)
        return;

    struct lease *lease = entry_tag_add(&leases->by_entry, entry, sizeof *lease);
    lease->hard_end = entry->hard_timeout_ms ? now + entry->hard_timeout_ms : UINT64_MAX;
    TAILQ_INSERT_TAIL(&leases->in_flight, lease, in_flight);
}

void leases_resend(struct leases *leases, Pb__Entry *entry, uint64_t now)
{
    struct lease *lease = leases_find(leases, entry);

    if (!lease)
        return;
    land(leases, lease, LEASE_UNSENT);
    TAILQ_INSERT_TAIL(&leases->in_flight, lease, in_flight);
    if (entry->hard_timeout_ms)
        entry->hard_timeout_ms =
            MIN(entry->hard_timeout_ms, lease->hard_end > now ? lease->hard_end - now : 1);
}

static bool has_timeouts(const struct table_entry *entry)
{
    return entry && (entry->idle_timeout_ms || entry->hard_timeout_ms);
}

static void adopt_table(struct leases *leases, const struct table *table, struct changes *changes,
                        uint64_t now)
{
    for (const struct table_entry *entry = NULL; (entry = table_next(table, entry));) {
        if (!has_timeouts(entry))
            continue;

        Pb__Entry *message = table_entry_to_message(table, entry);
        const struct lease *lease = leases_find(leases, message);
        if (!lease)
            leases_start(leases, message, now);
        else if (lease->state == LEASE_UNSENT)
            changes_add_entry(changes, true, message);
        free(message);
    }
}

void leases_adopt(struct leases *leases, const struct pipeline *pipeline, struct changes *changes,
                  uint64_t now)
{
    HMAP_FOR_EACH (struct entry_tag, tag, node, &leases->by_entry) {
        const struct table *table = pipeline_find_table(pipeline, tag->identity.table);

        if (!table || !has_timeouts(table_find(table, &tag->identity)))
            leases_end(leases, &tag->identity);
    }
    for (size_t i = 0; i < pipeline->n_tables; i++)
        adopt_table(leases, &pipeline->tables[i], changes, now);
}

void leases_sent(struct leases *leases, uint64_t batch)
{
    for (struct lease *lease = TAILQ_LAST(&leases->in_flight, lease_list);
         lease && lease->state == LEASE_UNSENT; lease = TAILQ_PREV(lease, lease_list, in_flight)) {
        lease->state = LEASE_SENT;
        lease->batch = batch;
    }
}

void leases_answered(struct leases *leases, uint64_t batch, bool accepted)
{
    for (struct lease *lease; (lease = TAILQ_FIRST(&leases->in_flight)) &&
                              lease->state == LEASE_SENT && lease->batch <= batch;)
        land(leases, lease, accepted ? LEASE_CONFIRMED : LEASE_REFUSED);
}
