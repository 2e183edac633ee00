#include "agent/datapath/ebpf/store.h"

#include <stdlib.h>
#include <string.h>

#include "pipeline/spread.h"

/* A hash map's buckets take 16 bytes for each entry that it could hold. */
#define HASH_MIN_CAPACITY 1024
#define HASH_GROWTH 8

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
    layout.n_limits = layout.n_choices > 1 ? power_of_two_from(layout.n_choices) : 0;
    layout.choices = offsetof(struct kernel_entry, limits) + layout.n_limits * sizeof(uint32_t);
    layout.choice_size =
        round_up(offsetof(struct kernel_choice, parameters) + parameters, sizeof(uint32_t));
    layout.size =
        round_up(layout.choices + layout.n_choices * layout.choice_size, sizeof(uint64_t));
    return layout;
}

/* An exact table that may become large starts as a hash map, to spare it an early replacement. */
static const struct store_class *choose_class(const struct table *table,
                                              const struct value_layout *layout)
{
    bool masked = table->model->lookup == PB__LOOKUP__LOOKUP_MASKED;

    if (!table->model->n_keys)
        return &store_keyless;
    if (table->model->learns)
        return &store_learning;
    if ((masked ? table->count : table->model->size) <= ROWS_MAX_ENTRIES &&
        layout->size <= ROWS_MAX_VALUE_SIZE)
        return &store_rows;
    return masked ? &store_tuples : &store_exact;
}

int store_create(const struct table *table, uint32_t id, const struct store *previous,
                 struct store **store, struct epc_error *error)
{
    struct value_layout layout = lay_out(table->model);
    const struct store_class *class = choose_class(table, &layout);
    struct store *made = xcalloc(1, class->size);
    int result;

    *made = (struct store){class, table, id, layout, .value = xmalloc(layout.size)};
    result = class->init ? class->init(made, previous, error) : 0;
    if (result) {
        store_destroy(made);
        return error_prefix(error, result, "table '%s'", table->model->name);
    }
    *store = made;
    return 0;
}

void store_destroy(struct store *store)
{
    if (store->class->destroy)
        store->class->destroy(store);
    free(store->value);
    free(store);
}

static void add_counters(struct table_entry *entry, struct hit_counters counters)
{
    entry->packets += counters.packets;
    entry->bytes += counters.bytes;
}

void store_inherit(struct store *store, const struct store *previous)
{
    if (store->class == &store_learning) {
        learning_inherit(store, previous);
        return;
    }
    for (struct table_entry *entry = table_next(store->table, NULL); entry;
         entry = table_next(store->table, entry))
        add_counters(entry, previous->class->count(previous, entry));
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
    for (size_t i = 0; i < layout->n_limits; i++)
        value->limits[i] = i < entry->n_choices ? entry->choices[i].limit : SPREAD_RANGE;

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

void store_credit(const struct store *store, const uint8_t *key, const uint8_t *mask,
                  uint32_t priority, struct hit_counters counters)
{
    const struct table *table = store->table;
    bool masked = table->model->lookup == PB__LOOKUP__LOOKUP_MASKED;
    Pb__Entry identity = {
        .key = {table->key_size, (uint8_t *)key},
        .mask = {masked ? table->key_size : 0, (uint8_t *)mask},
        .priority = priority,
    };
    struct table_entry *entry = table_find(table, &identity);

    if (entry)
        add_counters(entry, counters);
}

int store_create_hash(struct store *store, size_t key_size, struct epc_error *error)
{
    size_t capacity = HASH_MIN_CAPACITY;

    while (capacity < store->table->count)
        capacity *= HASH_GROWTH;
    store->capacity = MIN(capacity, store->table->model->size);
    return map_create(BPF_MAP_TYPE_HASH, "epc_table", key_size, store->layout.size, store->capacity,
                      error);
}

int store_fill(struct store *store, struct epc_error *error)
{
    int result = 0;

    for (const struct table_entry *entry = table_next(store->table, NULL); entry && !result;
         entry = table_next(store->table, entry))
        result = store->class->put(store, entry, error);
    return result;
}

void store_gen_lookup(struct generator *gen, int fd, struct location key)
{
    asm_map(gen->as, R1, fd);
    asm_address(gen->as, R2, key);
    asm_call(gen->as, BPF_FUNC_map_lookup_elem);
}
