#include "agent/datapath/ebpf/store.h"

#include <stdlib.h>
#include <string.h>

#include "pipeline/spread.h"

#define FEW_ENTRIES 16
#define FEW_MAX_VALUE_SIZE 512
#define MAX_SHARDS 8

static const struct store_class store_keyless = {.size = sizeof(struct store)};

static size_t round_up(size_t size, size_t unit)
{
    return DIV_ROUND_UP(size, unit) * unit;
}

static struct value_layout lay_out(const Pb__Table *model)
{
    struct value_layout layout = {.n_choices = MAX(model->max_choices, 1)};
    size_t parameters = 0;

    for (size_t i = 0; i < model->n_actions; i++)
        parameters = MAX(parameters, program_parameters_size(model->actions[i]));
    layout.n_limits =
        layout.n_choices > 1 || model->has_groups ? power_of_two_from(layout.n_choices) : 0;
    layout.choices = offsetof(struct kernel_entry, limits) + layout.n_limits * sizeof(uint32_t);
    layout.choice_size =
        round_up(offsetof(struct kernel_choice, parameters) + parameters, sizeof(uint32_t));
    layout.size =
        round_up(layout.choices + layout.n_choices * layout.choice_size, sizeof(uint64_t));
    return layout;
}

/* The gaps at both ends keep them out of the lines of other data, wherever the entry starts. */
static void add_shards(struct value_layout *layout)
{
    layout->n_shards = power_of_two_from(MIN(count_cpus(), MAX_SHARDS));
    layout->shards = layout->size + SHARD_SIZE;
    layout->size = layout->shards + (layout->n_shards + 1) * SHARD_SIZE;
}

static const struct store_class *choose_class(const Pb__Table *model,
                                              const struct value_layout *layout)
{
    if (!model->n_keys)
        return &store_keyless;
    if (model->learns)
        return &store_learning;
    switch (model->lookup) {
    case PB__LOOKUP__LOOKUP_MASKED:
        return &store_masked;
    case PB__LOOKUP__LOOKUP_PREFIX:
        return &store_prefix;
    case PB__LOOKUP__LOOKUP_INDEX:
        return &store_index;
    default:
        return model->size <= FEW_ENTRIES && layout->size <= FEW_MAX_VALUE_SIZE ? &store_few
                                                                                : &store_exact;
    }
}

int store_create(const struct table *table, uint32_t id, const struct store *previous,
                 struct store **store, struct epc_error *error)
{
    struct value_layout layout = lay_out(table->model);
    const struct store_class *class = choose_class(table->model, &layout);
    struct store *made = xcalloc(1, class->size);
    int result;

    if (class == &store_few)
        add_shards(&layout);
    *made = (struct store){class, table, id, 1, layout, .value = xmalloc(layout.size)};
    result = class->init ? class->init(made, previous, error) : 0;
    if (result) {
        store_unref(made);
        return error_prefix(error, result, "table '%s'", table->model->name);
    }
    *store = made;
    return 0;
}

struct store *store_ref(struct store *store)
{
    store->references++;
    return store;
}

void store_unref(struct store *store)
{
    if (!store || --store->references)
        return;
    if (store->class->destroy)
        store->class->destroy(store);
    free(store->value);
    free(store);
}

static const struct table_entry *find_twin(const struct table *table,
                                           const struct table_entry *entry)
{
    Pb__Entry identity = {
        .key = {table->key_size, (uint8_t *)entry->key},
        .mask = {entry->mask ? table->key_size : 0, (uint8_t *)entry->mask},
        .priority = entry->priority,
    };

    return table_find(table, &identity);
}

bool store_hand_over(const struct store *store, const struct table *table)
{
    bool same = table->count == store->table->count;

    if (table->model->learns)
        return true;
    for (struct table_entry *entry = table_next(table, NULL); entry;
         entry = table_next(table, entry)) {
        const struct table_entry *twin = find_twin(store->table, entry);

        if (twin) {
            entry->packets = twin->packets;
            entry->bytes = twin->bytes;
        }
        same = same && twin && table_entry_same_choices(entry, twin);
    }
    return same;
}

void store_inherit(struct store *store, const struct store *previous)
{
    if (store->class == &store_learning) {
        learning_inherit(store, previous);
        return;
    }
    for (struct table_entry *entry = table_next(store->table, NULL); entry;
         entry = table_next(store->table, entry)) {
        struct hit_counters kernel = previous->class->count(previous, entry);

        entry->packets += kernel.packets;
        entry->bytes += kernel.bytes;
    }
}

void store_visit(const struct store *store, entry_counters_fn *visit, void *context)
{
    if (store->class == &store_learning) {
        learning_visit(store, visit, context);
        return;
    }
    for (const struct table_entry *entry = table_next(store->table, NULL); entry;
         entry = table_next(store->table, entry)) {
        struct hit_counters kernel = store->class->count(store, entry);

        visit(context, &(struct entry_counters){entry->key, entry->mask, entry->priority,
                                                entry->packets + kernel.packets,
                                                entry->bytes + kernel.bytes});
    }
}

void store_encode(const struct store *store, const struct table_entry *entry,
                  struct kernel_entry *value)
{
    const struct value_layout *layout = &store->layout;
    uint8_t *choices = (uint8_t *)value + layout->choices;

    value->priority = entry->priority;
    value->group = entry->group;
    value->n_choices = entry->n_choices;
    for (size_t i = 0; i < layout->n_limits; i++) {
        if (i >= entry->n_choices)
            value->limits[i] = SPREAD_RANGE;
        else if (entry->group == PB__GROUP__GROUP_FAILOVER)
            value->limits[i] = entry->choices[i].watch;
        else
            value->limits[i] = entry->choices[i].limit;
    }

    memset(choices, 0, layout->size - layout->choices);
    for (size_t i = 0; i < entry->n_choices; i++, choices += layout->choice_size) {
        const struct table_choice *choice = &entry->choices[i];
        uint32_t action = choice->action;

        memcpy(choices + offsetof(struct kernel_choice, action), &action, sizeof action);
        if (choice->parameters_size)
            memcpy(choices + offsetof(struct kernel_choice, parameters), choice->parameters,
                   choice->parameters_size);
    }
}

int store_fill(struct store *store, struct epc_error *error)
{
    int result = 0;

    for (const struct table_entry *entry = table_next(store->table, NULL); entry && !result;
         entry = table_next(store->table, entry))
        result = store->class->put(store, entry, error);
    return result;
}

void store_gen_found(struct generator *gen, struct label miss)
{
    asm_jump_if_value(gen->as, R0, BPF_JEQ, 0, miss);
    asm_alu(gen->as, BPF_MOV, R_ENTRY, R0);
}
