#include "agent/datapath/fpga/banks.h"

#include "pipeline/try.h"

static struct bank *spare_bank(struct banks *banks)
{
    return &banks->both[!banks->current->number];
}

static void collect_drops(struct bank *bank, uint64_t drops[PROGRAM_MAX_DROP_REASONS])
{
    size_t n_reasons =
        bank->pipeline ? bank->pipeline->program->model->n_drop_reasons : N_BUILT_IN_DROP_REASONS;

    for (size_t i = 0; i < n_reasons; i++) {
        uint64_t counts[2];

        core_read_counter(bank->core, UNIT_DROPS, bank->number, i, counts);
        if (drops)
            drops[i] += counts[0] - bank->drops[i];
        bank->drops[i] = counts[0];
    }
}

void banks_collect_drops(struct banks *banks, uint64_t drops[PROGRAM_MAX_DROP_REASONS])
{
    collect_drops(banks->current, drops);
}

void banks_init(struct banks *banks, struct core *core)
{
    *banks = (struct banks){{{.core = core}, {.core = core, .number = 1}}, banks->both};
    collect_drops(banks->current, NULL);
}

static void forget(struct bank *bank)
{
    if (bank->plan) {
        plan_destroy(bank->plan);
        program_unref(bank->program);
    }
}

void banks_destroy(struct banks *banks)
{
    forget(&banks->both[0]);
    forget(&banks->both[1]);
}

static void store(void *context, uint32_t address, const uint32_t words[ROW_WORDS])
{
    struct bank *bank = context;

    core_store(bank->core, address | bank->number * ADDRESS_BANK, words);
}

static void read_record(const struct bank *bank, const struct entries *entries, uint32_t record,
                        uint64_t counts[2])
{
    core_read_counter(bank->core, entries->position, bank->number, record, counts);
}

int banks_prepare(struct banks *banks, struct pipeline *pipeline, struct epc_error *error)
{
    struct bank *bank = spare_bank(banks);
    struct plan *plan;

    if (!core_wait_for_bank(bank->core, bank->number))
        return epc_fail(error, -EBUSY, "frames are stuck in the circuit: its outputs take nothing");
    TRY(plan_create(pipeline, &bank->core->circuit, &plan, error));
    image_diff(bank->plan ? &bank->plan->image : &(struct image){0}, &plan->image, store, bank);
    plan->image.on_change = store;
    plan->image.context = bank;
    forget(bank);
    bank->plan = plan;
    bank->program = program_ref(pipeline->program);
    bank->pipeline = pipeline;

    collect_drops(bank, NULL);
    for (size_t i = 0; i < pipeline->n_tables; i++) {
        if (!plan->tables[i])
            continue;
        HMAP_FOR_EACH (struct resident, resident, node, &plan->tables[i]->residents)
            read_record(bank, plan->tables[i], resident->record, resident->bases);
    }
    return 0;
}

void banks_abandon(struct banks *banks)
{
    spare_bank(banks)->pipeline = NULL;
}

/* An entry's own counters hold what it had counted before it came to this bank. */
void banks_count_hits(struct banks *banks, const struct table *table,
                      const struct table_entry *entry, uint64_t counts[2])
{
    const struct entries *entries = banks->current->plan->tables[table->index];
    const struct resident *resident = entries ? entries_find(entries, entry) : NULL;
    uint64_t now[2];

    counts[0] = entry->packets;
    counts[1] = entry->bytes;
    if (resident) {
        read_record(banks->current, entries, resident->record, now);
        counts[0] += now[0] - resident->bases[0];
        counts[1] += now[1] - resident->bases[1];
    }
}

static void settle_counters(struct banks *banks, const struct table *table)
{
    for (struct table_entry *entry = table_next(table, NULL); entry;
         entry = table_next(table, entry)) {
        uint64_t counts[2];

        banks_count_hits(banks, table, entry, counts);
        entry->packets = counts[0];
        entry->bytes = counts[1];
    }
}

void banks_commit(struct banks *banks, uint64_t drops[PROGRAM_MAX_DROP_REASONS])
{
    struct bank *old = banks->current, *new = spare_bank(banks);

    core_use_bank(new->core, new->number);
    core_wait_for_bank(old->core, old->number);
    collect_drops(old, drops);
    if (old->pipeline) {
        for (size_t i = 0; i < old->pipeline->n_tables; i++)
            settle_counters(banks, &old->pipeline->tables[i]);
        pipeline_take_counters(new->pipeline, old->pipeline);
    }
    old->pipeline = NULL;
    banks->current = new;
}

int banks_put_entry(struct banks *banks, const struct table *table, const struct table_entry *entry,
                    struct epc_error *error)
{
    struct entries *entries = banks->current->plan->tables[table->index];
    uint64_t bases[2];

    if (!entries)
        return 0;
    if (entries_find(entries, entry))
        return entries_put(entries, entry, error);

    /* Before the entry is there, so that its first frames count. */
    read_record(banks->current, entries, entries_next_record(entries) % entries->circuit->records,
                bases);
    TRY(entries_put(entries, entry, error));

    struct resident *resident = entries_find(entries, entry);
    resident->bases[0] = bases[0];
    resident->bases[1] = bases[1];
    return 0;
}

void banks_remove_entry(struct banks *banks, const struct table *table,
                        const struct table_entry *entry)
{
    if (banks->current->plan->tables[table->index])
        entries_remove(banks->current->plan->tables[table->index], entry);
}
