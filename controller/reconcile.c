#include "controller/reconcile.h"

#include <stdlib.h>

#include "pipeline/pipeline.h"

/* The intended entries that the node already has. */
struct in_place {
    const struct table_entry **entries;
    size_t count;
};

static int compare_pointers(const void *a, const void *b)
{
    uintptr_t left = (uintptr_t) * (const void *const *)a;
    uintptr_t right = (uintptr_t) * (const void *const *)b;

    return (left > right) - (left < right);
}

static bool does_the_same(const struct table *table, const struct table_entry *intended,
                          const Pb__Entry *held)
{
    struct table_entry *entry;

    if (table_entry_from_message(table, held, &entry, NULL))
        return false;

    bool same = table_entry_same_choices(intended, entry);
    free(entry);
    return same;
}

/* 'in_place' is NULL if the entry must be sent again in any case. */
static void judge(const struct node *node, Pb__Entry *held, struct in_place *in_place,
                  struct changes *changes)
{
    const struct table *table = pipeline_find_table(node->pipeline, held->table);
    const struct lease *lease = leases_find(&node->leases, held);
    const struct table_entry *intended = table ? table_find(table, held) : NULL;

    if (!intended)
        changes_add_entry(changes, false, held);
    else if (in_place && (!lease || lease->state == LEASE_CONFIRMED) &&
             does_the_same(table, intended, held))
        *ARRAY_APPEND(in_place->entries, in_place->count) = intended;
}

static void put_missing(struct node *node, const struct in_place *in_place, struct changes *changes)
{
    const struct pipeline *pipeline = node->pipeline;
    uint64_t now = time_now_ms();

    for (size_t i = 0; i < pipeline->n_tables; i++) {
        const struct table *table = &pipeline->tables[i];

        if (table->model->tiers)
            continue;
        for (const struct table_entry *entry = NULL; (entry = table_next(table, entry));) {
            if (in_place->count &&
                bsearch(&entry, in_place->entries, in_place->count, sizeof entry, compare_pointers))
                continue;

            Pb__Entry *message = table_entry_to_message(table, entry);
            leases_resend(&node->leases, message, now);
            changes_add_entry(changes, true, message);
            free(message);
        }
    }
}

static void reconcile_tables(struct node *node, Pb__Inventory *const *parts, size_t n_parts,
                             struct changes *changes)
{
    const struct program *program = node->pipeline->program;
    bool same_program = parts[0]->program_digest == program->digest;
    struct in_place in_place = {0};

    /* Under a new program a table keeps its entries or starts with the program's. Removing what is
     * unwanted from both, and then sending every entry, is right either way. */
    if (!same_program) {
        changes->program = program;
        for (size_t i = 0; i < program->model->n_entries; i++)
            judge(node, program->model->entries[i], NULL, changes);
    }
    for (size_t i = 0; i < n_parts; i++) {
        for (size_t j = 0; j < parts[i]->n_entries; j++)
            judge(node, parts[i]->entries[j], same_program ? &in_place : NULL, changes);
    }
    if (in_place.count)
        qsort(in_place.entries, in_place.count, sizeof *in_place.entries, compare_pointers);
    put_missing(node, &in_place, changes);
    free(in_place.entries);
}

void reconcile(struct node *node, Pb__Inventory *const *parts, size_t n_parts,
               struct changes *changes)
{
    const Pb__Inventory *inventory = parts[0];
    bool floods[EPC_MAX_PORTS + 1] = {false};

    reconcile_tables(node, parts, n_parts, changes);
    for (size_t i = 0; i < inventory->n_flooding_ports; i++) {
        if (inventory->flooding_ports[i] <= EPC_MAX_PORTS)
            floods[inventory->flooding_ports[i]] = true;
    }
    for (unsigned index = 1; index <= node->public.n_ports; index++) {
        if (floods[index] != node->ports[index].public.floods)
            changes_add_port(changes, index, !floods[index]);
    }
    if (inventory->host && (inventory->host->mtu != node->settings.mtu ||
                            inventory->host->no_offloads != node->settings.no_offloads))
        changes_add_host(changes, &node->settings);
}
