#include "agent/forwarder.h"

#include <stdlib.h>
#include <string.h>

#include "lib/channel.h"
#include "lib/log.h"
#include "pipeline/tiers/fast.h"

/* One change to a table. Either entry may be NULL. */
struct step {
    struct table *table;
    struct table_entry *added;
    struct table_entry *removed;
};

struct transaction {
    struct pipeline *pipeline;
    struct datapath *datapath; /* NULL while the pipeline is not the one in force. */
    struct step *steps;
    size_t n_steps;
};

struct prepared {
    struct pipeline *pipeline;
    struct deadlines renewed; /* Only as a set: the entries with timeouts that the batch puts. */
    Pb__PortSettings *ports;
    size_t n_ports;
};

static void add_drops(struct drop_counts *drops, const char *reason, uint64_t count)
{
    if (!count)
        return;
    for (size_t i = 0; i < drops->n_counts; i++) {
        if (!strcmp(drops->counts[i].reason, reason)) {
            drops->counts[i].count += count;
            return;
        }
    }
    *ARRAY_APPEND(drops->counts, drops->n_counts) = (struct drop_count){xstrdup(reason), count};
}

void drop_counts_destroy(struct drop_counts *drops)
{
    for (size_t i = 0; i < drops->n_counts; i++)
        free(drops->counts[i].reason);
    free(drops->counts);
    *drops = (struct drop_counts){0};
}

void forwarder_drop_punted(struct forwarder *forwarder, const char *reason, uint64_t count)
{
    add_drops(&forwarder->drops, reason, count);
    forwarder->n_punts_dropped += count;
}

void forwarder_drop_made(struct forwarder *forwarder, const char *reason)
{
    add_drops(&forwarder->drops, reason, 1);
    forwarder->n_made_dropped++;
}

void forwarder_read_counters(const struct forwarder *forwarder, struct datapath_counters *counters,
                             struct drop_counts *drops)
{
    *drops = (struct drop_counts){0};
    for (size_t i = 0; i < forwarder->drops.n_counts; i++)
        add_drops(drops, forwarder->drops.counts[i].reason, forwarder->drops.counts[i].count);

    *counters = (struct datapath_counters){0};
    forwarder->datapath->class->read_counters(forwarder->datapath, counters);
    counters->made += forwarder->n_made_dropped + forwarder->n_punts_made;
    counters->punted += forwarder->n_punts_made - forwarder->n_punts_dropped;
    if (!forwarder->pipeline) {
        for (size_t i = 0; i < N_BUILT_IN_DROP_REASONS; i++)
            add_drops(drops, program_built_in_drop_reasons[i], counters->drops[i]);
        return;
    }

    const Pb__Program *model = forwarder->pipeline->program->model;
    for (size_t i = 0; i < model->n_drop_reasons; i++)
        add_drops(drops, model->drop_reasons[i], counters->drops[i]);
}

uint64_t forwarder_count_received(struct forwarder *forwarder, uint8_t port)
{
    struct datapath_counters counters = {0};

    forwarder->datapath->class->read_counters(forwarder->datapath, &counters);
    return counters.ports[port].rx_packets;
}

void forwarder_destroy(struct forwarder *forwarder)
{
    forwarder_abandon(forwarder);
    deadlines_destroy(&forwarder->deadlines);
    if (forwarder->datapath)
        forwarder->datapath->class->close(forwarder->datapath);
    if (forwarder->pipeline)
        pipeline_destroy(forwarder->pipeline);
    drop_counts_destroy(&forwarder->drops);
}

struct table *forwarder_find_table(const struct forwarder *forwarder, const char *name)
{
    return forwarder->pipeline ? pipeline_find_table(forwarder->pipeline, name) : NULL;
}

/* Tells the data plane that 'now' has taken the place of 'before'. */
static int publish(struct datapath *datapath, const struct table *table,
                   const struct table_entry *before, const struct table_entry *now,
                   struct epc_error *error)
{
    if (!datapath)
        return 0;
    return now ? datapath->class->put_entry(datapath, table, now, error)
               : datapath->class->remove_entry(datapath, table, before, error);
}

static int change_entry(struct transaction *transaction, const Pb__Entry *message, bool is_put,
                        struct epc_error *error)
{
    struct step step = {0};

    if (transaction->pipeline)
        step.table = pipeline_find_table(transaction->pipeline, message->table);
    if (!step.table)
        return is_put ? epc_fail(error, -ENOENT, "no table '%s'", message->table) : 0;
    if (step.table->model->tiers)
        return epc_fail(error, -EPERM, "table '%s' takes its entries from a table server",
                        message->table);
    if (is_put) {
        int status = table_entry_from_message(step.table, message, &step.added, error);

        if (!status)
            status = table_insert(step.table, step.added, &step.removed, error);
        if (status) {
            free(step.added);
            return status;
        }
    } else {
        step.removed = step.table->model->learns ? NULL : table_find(step.table, message);
        if (!step.removed)
            return 0;
        table_remove(step.table, step.removed);
    }
    *ARRAY_APPEND(transaction->steps, transaction->n_steps) = step;
    return publish(transaction->datapath, step.table, step.removed, step.added, error);
}

static void roll_back(struct transaction *transaction)
{
    while (transaction->n_steps) {
        const struct step *step = &transaction->steps[--transaction->n_steps];
        struct table_entry *replaced;
        struct epc_error error;

        if (step->added)
            table_remove(step->table, step->added);
        /* Cannot fail: the table is back in a state that had room for this entry. */
        if (step->removed)
            table_insert(step->table, step->removed, &replaced, NULL);
        if (publish(transaction->datapath, step->table, step->added, step->removed, &error))
            log_warning("while undoing a batch: %s", error.message);
        free(step->added);
    }
}

static int change_tables(const struct forwarder *forwarder, struct transaction *transaction,
                         const Pb__Batch *part, struct epc_error *error)
{
    int status = 0;

    for (size_t i = 0; !status && i < part->n_changes; i++) {
        const Pb__Change *change = part->changes[i];

        if (change->kind_case == PB__CHANGE__KIND_PUT)
            status = change_entry(transaction, change->put, true, error);
        else if (change->kind_case == PB__CHANGE__KIND_REMOVE)
            status = change_entry(transaction, change->remove, false, error);
        else if (change->kind_case == PB__CHANGE__KIND__NOT_SET)
            status = epc_fail(error, -ENOTSUP, "a kind of change that this agent does not know");
        else if (change->kind_case == PB__CHANGE__KIND_PORT &&
                 (!change->port->index || change->port->index >= forwarder->node.n_ports))
            status = epc_fail(error, -ENOENT, "no port with index %u", change->port->index);
    }
    return status;
}

/* Applies the changes to the transaction's tables, or none of them. */
static int transact(const struct forwarder *forwarder, struct transaction *transaction,
                    Pb__Batch *const *parts, size_t n_parts, struct epc_error *error)
{
    int status = 0;

    for (size_t i = 0; !status && i < n_parts; i++)
        status = change_tables(forwarder, transaction, parts[i], error);
    if (status)
        roll_back(transaction);
    datapath_flush_entries(transaction->datapath);
    for (size_t i = 0; i < transaction->n_steps; i++)
        free(transaction->steps[i].removed);
    free(transaction->steps);
    return status;
}

static void change_port(struct forwarder *forwarder, const Pb__PortSettings *settings)
{
    forwarder->node.ports[settings->index].floods = settings->floods;
    forwarder->datapath->class->update_port(forwarder->datapath, settings->index);
}

/* The rest of a part, which cannot fail. While a batch is only prepared, that is noted for later.
 */
static void follow_up(struct forwarder *forwarder, const Pb__Batch *part, uint64_t now)
{
    struct prepared *prepared = forwarder->prepared;
    struct deadlines *deadlines = prepared ? &prepared->renewed : &forwarder->deadlines;

    for (size_t i = 0; i < part->n_changes; i++) {
        const Pb__Change *change = part->changes[i];

        if (change->kind_case == PB__CHANGE__KIND_PUT)
            deadlines_start(deadlines, change->put, now);
        else if (change->kind_case == PB__CHANGE__KIND_REMOVE)
            deadlines_cancel(deadlines, change->remove);
        else if (change->kind_case == PB__CHANGE__KIND_PORT && prepared)
            *ARRAY_APPEND(prepared->ports, prepared->n_ports) = *change->port;
        else if (change->kind_case == PB__CHANGE__KIND_PORT)
            change_port(forwarder, change->port);
    }
}

static int make_pipeline(const struct forwarder *forwarder, Pb__Batch *const *parts, size_t n_parts,
                         struct pipeline **pipeline, struct epc_error *error)
{
    struct program *program;
    struct program *fast = NULL;
    size_t size;
    uint8_t *packed = channel_join_program(parts, n_parts, &size);
    int status = program_shelf_unpack(forwarder->shelf, packed, size, &program, error);

    free(packed);
    if (status)
        return status;
    status = tiers_derive_program(program, &fast, error);
    if (!status)
        status = pipeline_create(fast, forwarder->pipeline, pipeline, error);
    program_unref(fast);
    program_unref(program);
    return status;
}

static int prepare(struct forwarder *forwarder, Pb__Batch *const *parts, size_t n_parts,
                   uint64_t now, struct epc_error *error)
{
    struct datapath *datapath = forwarder->datapath;
    struct transaction transaction = {0};
    int status = make_pipeline(forwarder, parts, n_parts, &transaction.pipeline, error);

    if (status)
        return status;
    status = transact(forwarder, &transaction, parts, n_parts, error);
    if (!status)
        status = datapath->class->prepare(datapath, transaction.pipeline, error);
    if (status) {
        pipeline_destroy(transaction.pipeline);
        return status;
    }
    forwarder->prepared = xcalloc(1, sizeof *forwarder->prepared);
    forwarder->prepared->pipeline = transaction.pipeline;
    for (size_t i = 0; i < n_parts; i++)
        follow_up(forwarder, parts[i], now);
    return 0;
}

static void forget_prepared(struct forwarder *forwarder)
{
    struct prepared *prepared = forwarder->prepared;

    pipeline_destroy(prepared->pipeline);
    deadlines_destroy(&prepared->renewed);
    free(prepared->ports);
    free(prepared);
    forwarder->prepared = NULL;
}

void forwarder_abandon(struct forwarder *forwarder)
{
    if (!forwarder->prepared)
        return;
    forwarder->datapath->class->abandon(forwarder->datapath);
    forget_prepared(forwarder);
}

static bool has_timeouts(const struct table_entry *entry)
{
    return entry && (entry->idle_timeout_ms || entry->hard_timeout_ms);
}

/* Under a new program, the entries that have merely stayed keep their deadlines. */
static void adopt_deadlines(struct forwarder *forwarder, const struct hmap *renewed, uint64_t now)
{
    struct deadlines *deadlines = &forwarder->deadlines;

    HMAP_FOR_EACH (struct entry_tag, tag, node, &deadlines->by_entry) {
        const struct table *table = forwarder_find_table(forwarder, tag->identity.table);

        if (!table || !has_timeouts(table_find(table, &tag->identity)) ||
            entry_tag_find(renewed, &tag->identity))
            deadlines_cancel(deadlines, &tag->identity);
    }
    for (size_t i = 0; i < forwarder->pipeline->n_tables; i++) {
        const struct table *table = &forwarder->pipeline->tables[i];

        for (const struct table_entry *entry = NULL; (entry = table_next(table, entry));) {
            Pb__Entry *message = has_timeouts(entry) ? table_entry_to_message(table, entry) : NULL;

            if (message && !entry_tag_find(&deadlines->by_entry, message))
                deadlines_start(deadlines, message, now);
            free(message);
        }
    }
}

static int commit(struct forwarder *forwarder, uint64_t now, struct epc_error *error)
{
    struct prepared *prepared = forwarder->prepared;
    struct pipeline *old = forwarder->pipeline;
    struct datapath_counters counters;
    struct drop_counts drops;

    if (!prepared)
        return epc_fail(error, -EINVAL, "nothing is prepared");

    /* The data plane counts drops by the program's own numbers, and starts again with each. */
    forwarder_read_counters(forwarder, &counters, &drops);
    forwarder->datapath->class->commit(forwarder->datapath);
    drop_counts_destroy(&forwarder->drops);
    forwarder->drops = drops;
    forwarder->pipeline = prepared->pipeline;
    prepared->pipeline = old;
    for (size_t i = 0; i < prepared->n_ports; i++)
        change_port(forwarder, &prepared->ports[i]);
    adopt_deadlines(forwarder, &prepared->renewed.by_entry, now);
    forget_prepared(forwarder);
    return 0;
}

int forwarder_apply(struct forwarder *forwarder, Pb__Batch *const *parts, size_t n_parts,
                    uint64_t now, struct epc_error *error)
{
    struct transaction transaction = {forwarder->pipeline, forwarder->datapath, NULL, 0};
    Pb__Step step = parts[0]->step;
    int status;

    if (step == PB__STEP__STEP_COMMIT)
        return commit(forwarder, now, error);
    if (step == PB__STEP__STEP_ABANDON) {
        forwarder_abandon(forwarder);
        return 0;
    }
    if (step != PB__STEP__STEP_APPLY && step != PB__STEP__STEP_PREPARE)
        return epc_fail(error, -ENOTSUP, "a step that this agent does not know");
    if (forwarder->prepared)
        return epc_fail(error, -EBUSY, "another batch is prepared");
    if (step == PB__STEP__STEP_PREPARE || parts[0]->program.len) {
        status = prepare(forwarder, parts, n_parts, now, error);
        return status || step == PB__STEP__STEP_PREPARE ? status : commit(forwarder, now, error);
    }
    status = transact(forwarder, &transaction, parts, n_parts, error);
    for (size_t i = 0; !status && i < n_parts; i++)
        follow_up(forwarder, parts[i], now);
    return status;
}
