#include "controller/entries.h"

#include <stdlib.h>

#include "controller/app_entries.h"
#include "controller/controller.h"
#include "controller/sync.h"
#include "pipeline/compiler/entry.h"

int entries_put(struct node *node, struct table *table, const Pb__Entry *entry,
                struct table_entry **replaced, struct epc_error *error)
{
    bool has_timeouts = entry->idle_timeout_ms || entry->hard_timeout_ms;
    struct table_entry *added = NULL;
    int status = table_entry_from_message(table, entry, &added, error);

    *replaced = NULL;
    if (!status)
        status = table_insert(table, added, replaced, error);
    if (status) {
        free(added);
        return status;
    }
    if (node)
        app_entries_unmark(node, entry);
    /* The same entry again still starts its timeouts anew. */
    if (node && (has_timeouts || !*replaced || !table_entry_same_choices(added, *replaced))) {
        changes_add_entry(sync_changes(node->sync), true, entry);
        leases_start(&node->leases, entry, has_timeouts ? time_now_ms() : 0);
    }
    return 0;
}

struct table_entry *entries_remove(struct node *node, struct table *table, const Pb__Entry *entry)
{
    struct table_entry *found = table_find(table, entry);

    if (!found)
        return NULL;
    table_remove(table, found);
    if (node) {
        changes_add_entry(sync_changes(node->sync), false, entry);
        leases_end(&node->leases, entry);
        app_entries_unmark(node, entry);
    }
    return found;
}

/* The entry has a lease. */
static void expire(struct node *node, const Pb__ExpiredEntry *expired)
{
    const Pb__Entry *identity = expired->entry;
    struct table *table = pipeline_find_table(node->pipeline, identity->table);
    struct table_entry *entry = table_find(table, identity);
    struct epc_event event = {
        .type = EPC_EVENT_ENTRY_EXPIRED,
        .node = &node->public,
        .table = identity->table,
        .priority = identity->priority,
        .was_idle = expired->was_idle,
        .packets = expired->packets,
        .bytes = expired->bytes,
    };
    struct epc_value *key = entry_describe_key(table->model, entry->key, entry->mask, &event.n_key);
    /* The key's names are the program's, which a callback might replace. */
    struct program *program = program_ref(node->pipeline->program);

    /* What the agent has prepared may have the entry again. */
    if (sync_is_prepared(node->sync))
        changes_add_entry(sync_changes(node->sync), false, identity);
    table_remove(table, entry);
    free(entry);
    leases_end(&node->leases, identity);
    app_entries_unmark(node, identity);
    event.key = key;
    events_deliver(&event);
    program_unref(program);
    free(key);
}

int entries_receive_expired(struct node *node, const Pb__Expired *expired, struct epc_error *error)
{
    for (size_t i = 0; i < expired->n_entries; i++) {
        if (!expired->entries[i]->entry)
            return epc_fail(error, -EPROTO, "an expiry with no entry");

        /* Otherwise a put or a removal has crossed this message, and that stands. */
        const struct lease *lease = leases_find(&node->leases, expired->entries[i]->entry);
        if (lease && lease->state == LEASE_CONFIRMED)
            expire(node, expired->entries[i]);
    }
    return 0;
}

/* An agent that has started again lost its entries; they did not expire. */
static bool has_run_out(const struct lease *lease, bool is_same_agent, uint64_t now)
{
    return lease && !lease->is_held &&
           (now >= lease->hard_end || (is_same_agent && lease->state == LEASE_CONFIRMED));
}

void entries_expire_missing(struct node *node, Pb__Inventory *const *parts, size_t n_parts)
{
    bool is_same_agent = parts[0]->program_digest;
    struct changes missing = {0};
    uint64_t now = time_now_ms();

    HMAP_FOR_EACH (struct lease, lease, tag.node, &node->leases.by_entry)
        lease->is_held = false;
    for (size_t i = 0; i < n_parts; i++) {
        for (size_t j = 0; j < parts[i]->n_entries; j++) {
            struct lease *lease = leases_find(&node->leases, parts[i]->entries[j]);

            if (lease)
                lease->is_held = true;
        }
    }
    /* A list of their own, because the apps may change the leases. */
    HMAP_FOR_EACH (struct lease, lease, tag.node, &node->leases.by_entry) {
        if (has_run_out(lease, is_same_agent, now))
            changes_add_entry(&missing, false, &lease->tag.identity);
    }
    for (size_t i = 0; i < missing.count; i++) {
        const struct lease *lease = leases_find(&node->leases, missing.list[i]->remove);
        Pb__ExpiredEntry expired = PB__EXPIRED_ENTRY__INIT;

        if (!has_run_out(lease, is_same_agent, now))
            continue;
        expired.entry = missing.list[i]->remove;
        expired.was_idle = now < lease->hard_end;
        expire(node, &expired);
    }
    changes_destroy(&missing);
}
