/* Runs frames side by side. Each goes as far as a large table and waits there for the others, so
 * that their cache misses overlap. */
#include "pipeline/machine/state.h"

size_t interpreter_batch_size(const struct pipeline *pipeline)
{
    const Pb__Program *model = pipeline->program->model;
    bool has_large_table = false;

    for (size_t i = 0; i < model->n_registers; i++) {
        if (model->registers[i]->use == PB__USE__USE_REGISTER)
            return 1;
    }
    for (size_t i = 0; i < pipeline->n_tables; i++) {
        if (pipeline->tables[i].model->learns)
            return 1;
        has_large_table |= pipeline->tables[i].count >= LARGE_TABLE_ENTRIES;
    }
    return has_large_table ? TABLE_MAX_BATCH : 1;
}

/* Takes the items that wait at one table through it. Returns how many then wait somewhere. */
static size_t pass_table(const struct table *table, struct batch_item **waiting, size_t n_waiting)
{
    struct table_query queries[TABLE_MAX_BATCH];
    struct table_entry *entries[TABLE_MAX_BATCH];
    struct batch_item *passing[TABLE_MAX_BATCH];
    size_t n_passing = 0;
    size_t n_left = 0;

    for (size_t i = 0; i < n_waiting; i++) {
        if (waiting[i]->machine->state.table == table->index) {
            queries[n_passing] = machine_query(waiting[i]->machine);
            passing[n_passing++] = waiting[i];
        } else {
            waiting[n_left++] = waiting[i];
        }
    }
    table_search_batch(table, queries, n_passing, entries);
    for (size_t i = 0; i < n_passing; i++) {
        struct interpreter *machine = passing[i]->machine;
        const struct step *next = machine_take_entry(machine, entries[i]);

        machine->is_waiting = false;
        if (next)
            machine_execute(machine, next);
        if (machine->is_waiting)
            waiting[n_left++] = passing[i];
        else
            copy_frame(passing[i]->frame, &machine->state.frame);
    }
    return n_left;
}

void interpreter_run_batch(struct pipeline *pipeline, struct batch_item *items, size_t n_items)
{
    struct batch_item *waiting[TABLE_MAX_BATCH];
    size_t n_waiting = 0;

    for (struct batch_item *item = items; item < items + n_items; item++) {
        item->machine->is_in_batch = n_items > 1;
        interpreter_run_frame(item->machine, pipeline, &item->arrival, item->frame, &item->verdict);
        if (item->machine->is_waiting)
            waiting[n_waiting++] = item;
    }
    while (n_waiting)
        n_waiting =
            pass_table(&pipeline->tables[waiting[0]->machine->state.table], waiting, n_waiting);
    for (struct batch_item *item = items; item < items + n_items; item++)
        item->machine->is_in_batch = false;
}
