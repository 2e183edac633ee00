#include "agent/forwarder.h"

#include <stdlib.h>
#include <string.h>

#include "lib/log.h"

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

void forwarder_count_drops(struct forwarder *forwarder, const char *reason, uint64_t count)
{
    add_drops(&forwarder->drops, reason, count);
}

void forwarder_read_counters(const struct forwarder *forwarder, struct datapath_counters *counters,
                             struct drop_counts *drops)
{
    *drops = (struct drop_counts){0};
    for (size_t i = 0; i < forwarder->drops.n_counts; i++)
        add_drops(drops, forwarder->drops.counts[i].reason, forwarder->drops.counts[i].count);

    *counters = (struct datapath_counters){0};
    forwarder->datapath->class->read_counters(forwarder->datapath, counters);
    if (!forwarder->pipeline)
        return;

    const Pb__Program *model = forwarder->pipeline->program->model;
    for (size_t i = 0; i < model->n_drop_reasons; i++)
        add_drops(drops, model->drop_reasons[i], counters->drops[i]);
}

void forwarder_destroy(struct forwarder *forwarder)
{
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

static void change_ports(struct forwarder *forwarder, const Pb__Batch *part)
{
    for (size_t i = 0; i < part->n_changes; i++) {
        if (part->changes[i]->kind_case == PB__CHANGE__KIND_PORT) {
            const Pb__PortSettings *settings = part->changes[i]->port;

            forwarder->node.ports[settings->index].floods = settings->floods;
            forwarder->datapath->class->update_port(forwarder->datapath, settings->index);
        }
    }
}

static int prepare_pipeline(const struct forwarder *forwarder, ProtobufCBinaryData packed,
                            struct pipeline **pipeline, struct epc_error *error)
{
    struct program *program;
    int status = program_unpack(packed.data, packed.len, &program, error);

    if (status)
        return status;
    status = pipeline_create(program, forwarder->pipeline, pipeline, error);
    program_unref(program);
    return status;
}

static int take_over(struct forwarder *forwarder, struct pipeline *pipeline,
                     struct epc_error *error)
{
    struct datapath_counters counters;
    struct drop_counts drops;

    /* The data plane counts drops by the program's own numbers, and starts again with each. */
    forwarder_read_counters(forwarder, &counters, &drops);

    int status = forwarder->datapath->class->load(forwarder->datapath, pipeline, error);
    if (status) {
        drop_counts_destroy(&drops);
        return status;
    }
    drop_counts_destroy(&forwarder->drops);
    forwarder->drops = drops;
    if (forwarder->pipeline)
        pipeline_destroy(forwarder->pipeline);
    forwarder->pipeline = pipeline;
    return 0;
}

int forwarder_apply(struct forwarder *forwarder, Pb__Batch *const *parts, size_t n_parts,
                    struct epc_error *error)
{
    struct transaction transaction = {forwarder->pipeline, forwarder->datapath, NULL, 0};
    bool has_program = parts[0]->program.len;
    int status = 0;

    if (has_program) {
        transaction.datapath = NULL;
        status = prepare_pipeline(forwarder, parts[0]->program, &transaction.pipeline, error);
        if (status)
            return status;
    }
    for (size_t i = 0; !status && i < n_parts; i++)
        status = change_tables(forwarder, &transaction, parts[i], error);
    if (!status && has_program)
        status = take_over(forwarder, transaction.pipeline, error);
    if (status) {
        roll_back(&transaction);
        if (has_program)
            pipeline_destroy(transaction.pipeline);
    }
    for (size_t i = 0; i < transaction.n_steps; i++)
        free(transaction.steps[i].removed);
    free(transaction.steps);
    for (size_t i = 0; !status && i < n_parts; i++)
        change_ports(forwarder, parts[i]);
    return status;
}
