#include "agent/datapath/user/replicas.h"

#include <stdlib.h>

struct change {
    uint32_t table;
    struct table_entry *identity;
};

struct replicas {
    struct threads *threads;
    struct installation original;
    struct change *changes;
    size_t n_changes;
    bool is_shared;
    size_t n_copies;
    struct pipeline *copies[];
};

/* Cannot fail: the original has the entry, and the copy has no other that the original lacks. */
static void put_copy(struct table *table, const struct table_entry *entry)
{
    struct table_entry *replaced;

    if (table_insert(table, table_entry_copy(table, entry), &replaced, NULL))
        abort();
    free(replaced);
}

static struct pipeline *copy_pipeline(const struct pipeline *original)
{
    struct pipeline *copy = pipeline_create_empty(original->program);

    for (size_t i = 0; i < original->n_tables; i++) {
        const struct table *table = &original->tables[i];

        for (size_t place = 0; !table->model->learns && place < table->count; place++)
            put_copy(&copy->tables[i], table->entries[place]);
    }
    return copy;
}

struct replicas *replicas_create(struct threads *threads, const struct datapath_tuning *tuning,
                                 const struct installation *original)
{
    struct replicas *replicas =
        xcalloc(1, sizeof *replicas + tuning->n_threads * sizeof(struct pipeline *));

    replicas->threads = threads;
    replicas->is_shared = tuning->shares_tables;
    for (size_t i = 0; i < original->pipeline->n_tables; i++)
        replicas->is_shared &= !original->pipeline->tables[i].model->learns;
    replicas->original = *original;
    replicas->original.is_shared = replicas->is_shared && tuning->n_threads > 1;
    replicas->n_copies = replicas->is_shared ? 1 : tuning->n_threads;
    for (size_t i = 0; i < replicas->n_copies; i++)
        replicas->copies[i] = copy_pipeline(original->pipeline);
    return replicas;
}

static void move_counters(struct table *original, struct table *copy)
{
    for (struct table_entry *entry = NULL; (entry = table_next(copy, entry));) {
        if (!entry->packets)
            continue;

        struct table_entry *same = original->model->learns ? table_learn(original, entry->key)
                                                           : table_find_same(original, entry);
        if (same) {
            same->packets += entry->packets;
            same->bytes += entry->bytes;
        }
        entry->packets = entry->bytes = 0;
    }
}

static void forget_changes(struct replicas *replicas)
{
    for (size_t i = 0; i < replicas->n_changes; i++)
        free(replicas->changes[i].identity);
    free(replicas->changes);
    replicas->changes = NULL;
    replicas->n_changes = 0;
}

void replicas_destroy(struct replicas *replicas)
{
    if (!replicas)
        return;
    for (size_t i = 0; i < replicas->n_copies; i++) {
        for (size_t table = 0; table < replicas->copies[i]->n_tables; table++)
            move_counters(&replicas->original.pipeline->tables[table],
                          &replicas->copies[i]->tables[table]);
        pipeline_destroy(replicas->copies[i]);
    }
    forget_changes(replicas);
    free(replicas);
}

struct installing {
    struct replicas *replicas;
    struct datapath_counters *total;
};

static void install(struct worker *worker, unsigned number, void *context)
{
    const struct installing *installing = context;
    const struct replicas *replicas = installing->replicas;

    worker_take_counters(worker, installing->total);
    worker->installation = replicas->original;
    worker->installation.pipeline = replicas->copies[number % replicas->n_copies];
}

void replicas_install(struct replicas *replicas, struct datapath_counters *total)
{
    threads_call_in_turn(replicas->threads, install, &(struct installing){replicas, total});
}

void replicas_note(struct replicas *replicas, const struct table *table,
                   const struct table_entry *entry)
{
    *ARRAY_APPEND(replicas->changes, replicas->n_changes) =
        (struct change){table->index, table_entry_copy(table, entry)};
}

/* Removals come first, because they may make the room that the rest needs. */
static void apply_changes(const struct replicas *replicas, struct pipeline *copy)
{
    const struct table *originals = replicas->original.pipeline->tables;
    const struct change *end = replicas->changes + replicas->n_changes;

    for (const struct change *change = replicas->changes; change < end; change++) {
        struct table_entry *entry = table_find_same(&copy->tables[change->table], change->identity);

        if (entry && !table_find_same(&originals[change->table], entry)) {
            table_remove(&copy->tables[change->table], entry);
            free(entry);
        }
    }
    for (const struct change *change = replicas->changes; change < end; change++) {
        const struct table_entry *entry =
            table_find_same(&originals[change->table], change->identity);

        if (entry)
            put_copy(&copy->tables[change->table], entry);
    }
}

static void change_own_copy(struct worker *worker, unsigned number UNUSED, void *replicas)
{
    apply_changes(replicas, worker->installation.pipeline);
}

static void turn_to(struct worker *worker, unsigned number UNUSED, void *pipeline)
{
    worker->installation.pipeline = pipeline;
}

void replicas_flush(struct replicas *replicas)
{
    if (!replicas->n_changes)
        return;
    if (replicas->is_shared) {
        threads_call(replicas->threads, turn_to, replicas->original.pipeline);
        apply_changes(replicas, replicas->copies[0]);
        threads_call(replicas->threads, turn_to, replicas->copies[0]);
    } else {
        threads_call(replicas->threads, change_own_copy, replicas);
    }
    forget_changes(replicas);
}

static void give_learned(struct worker *worker, unsigned number UNUSED, void *context)
{
    struct table *original = context;

    move_counters(original, &worker->installation.pipeline->tables[original->index]);
}

void replicas_gather_learned(struct replicas *replicas, const struct table *table)
{
    threads_call_in_turn(replicas->threads, give_learned,
                         &replicas->original.pipeline->tables[table->index]);
}

void replicas_count(const struct replicas *replicas, const struct table *table,
                    const struct table_entry *entry, struct entry_counters *counters)
{
    for (size_t i = 0; i < replicas->n_copies; i++) {
        const struct table_entry *copy =
            table_find_same(&replicas->copies[i]->tables[table->index], entry);

        if (copy) {
            counters->packets += __atomic_load_n(&copy->packets, __ATOMIC_RELAXED);
            counters->bytes += __atomic_load_n(&copy->bytes, __ATOMIC_RELAXED);
        }
    }
}
