/* Entries by themselves: to and from messages. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "pipeline/bits.h"
#include "pipeline/spread.h"
#include "pipeline/table/lookup.h"
#include "pipeline/try.h"

int table_check_choice(const Pb__Table *model, const Pb__Choice *choice, struct epc_error *error)
{
    if (choice->action >= model->n_actions)
        return epc_fail(error, -EINVAL, "there is no action %" PRIu32, choice->action);

    const Pb__Action *action = model->actions[choice->action];
    size_t size = program_parameters_size(action);
    if (choice->parameters.len > size)
        return epc_fail(error, -EINVAL, "action '%s' takes %zu bytes of parameters, not %zu",
                        action->name, size, choice->parameters.len);
    return 0;
}

/* The number of ones at the top of a value of 'bits', or -1 if any other bit is set. */
static int prefix_length(const uint8_t *mask, uint32_t bits)
{
    uint32_t first = -bits % 8;
    uint32_t length = 0;

    for (uint32_t bit = 0; bit < first + bits; bit++) {
        if (!bits_get(mask, bit, 1))
            continue;
        if (bit != first + length++)
            return -1;
    }
    return length;
}

static int check_mask(const Pb__Table *model, const uint8_t *mask, struct epc_error *error)
{
    bool is_prefix = model->lookup == PB__LOOKUP__LOOKUP_PREFIX;

    for (size_t i = 0; i < model->n_keys; i++) {
        const Pb__Key *key = model->keys[i];
        size_t size = DIV_ROUND_UP(key->bits, 8);
        const uint8_t *end = mask + program_key_size(&model->keys[i], 1);

        for (; mask < end; mask += size) {
            if (is_prefix && i + 1 == model->n_keys) {
                if (prefix_length(mask, key->bits) < 0)
                    return epc_fail(error, -EINVAL, "the mask of '%s' is not a prefix", key->name);
            } else if (is_prefix || key->match != PB__MATCH__MATCH_BITS) {
                if (prefix_length(mask, key->bits) != (int)key->bits)
                    return epc_fail(error, -EINVAL, "'%s' needs a value, and takes no mask",
                                    key->name);
            }
        }
    }
    return 0;
}

static int check_masked(const struct table *table, const Pb__Entry *message,
                        struct epc_error *error)
{
    if (message->mask.len != table->key_size)
        return epc_fail(error, -EINVAL, "its mask has %zu bytes, not %zu", table->key_size,
                        message->mask.len);
    for (size_t i = 0; i < table->key_size; i++) {
        if (message->key.data[i] & ~message->mask.data[i])
            return epc_fail(error, -EINVAL, "a key has bits outside its mask");
    }
    if (table->model->lookup == PB__LOOKUP__LOOKUP_PREFIX && message->priority)
        return epc_fail(error, -EINVAL, "the longest prefix wins, so it takes no priority");
    return check_mask(table->model, message->mask.data, error);
}

static int check_identity(const struct table *table, const Pb__Entry *message,
                          struct epc_error *error)
{
    const Pb__Table *model = table->model;

    if (!table->key_size)
        return epc_fail(error, -EINVAL, "it has no keys, and so no entries");
    if (message->key.len != table->key_size)
        return epc_fail(error, -EINVAL, "its key has %zu bytes, not %zu", table->key_size,
                        message->key.len);
    if (table_has_masks(model))
        return check_masked(table, message, error);
    if (message->mask.len || message->priority)
        return epc_fail(error, -EINVAL, "it is exact, and takes no mask or priority");
    if (model->lookup == PB__LOOKUP__LOOKUP_INDEX) {
        uint64_t index = bits_get(message->key.data, 0, 8 * table->key_size);

        if (index >= model->size)
            return epc_fail(error, -EINVAL, "index %" PRIu64 " is not below its size, %" PRIu32,
                            index, model->size);
    }
    return 0;
}

static int check_message(const struct table *table, const Pb__Entry *message,
                         struct epc_error *error)
{
    uint32_t max_choices = MAX(table->model->max_choices, 1);

    TRY(check_identity(table, message, error));
    if (!message->n_choices && !table->model->learns)
        return epc_fail(error, -EINVAL, "an entry needs an action");
    if (message->n_choices > max_choices)
        return epc_fail(error, -EINVAL, "an entry has %zu choices, and the limit is %" PRIu32,
                        message->n_choices, max_choices);
    if (!protobuf_c_enum_descriptor_get_value(&pb__group__descriptor, message->group))
        return epc_fail(error, -EINVAL, "group %d is unknown to this version", message->group);
    if (message->group != PB__GROUP__GROUP_SELECT && !table->model->has_groups)
        return epc_fail(error, -EINVAL, "it takes no groups but those that select");
    if (table->model->tiers && (message->idle_timeout_ms || message->hard_timeout_ms))
        return epc_fail(error, -EINVAL, "it has tiers, and so its entries take no timeouts");
    for (size_t i = 0; i < message->n_choices; i++)
        TRY(table_check_choice(table->model, message->choices[i], error));
    return 0;
}

static size_t size_without_end_zeros(ProtobufCBinaryData bytes)
{
    while (bytes.len && !bytes.data[bytes.len - 1])
        bytes.len--;
    return bytes.len;
}

/* Copies 'size' bytes to '*tail' and moves that past them. */
static const uint8_t *append(uint8_t **tail, const uint8_t *bytes, size_t size)
{
    uint8_t *start = *tail;

    if (size)
        memcpy(start, bytes, size);
    *tail += size;
    return start;
}

static const uint8_t *append_padded(uint8_t **tail, ProtobufCBinaryData bytes)
{
    const uint8_t *start = append(tail, bytes.data, bytes.len);

    *tail += -bytes.len % sizeof(uint64_t);
    return start;
}

static void append_ranges(uint8_t **tail, const Pb__Table *model, const uint8_t *key)
{
    for (size_t i = 0; i < model->n_keys; i++) {
        unsigned bits = 8 * DIV_ROUND_UP(model->keys[i]->bits, 8);

        if (model->keys[i]->match == PB__MATCH__MATCH_RANGE) {
            uint64_t low = bits_get(key, 0, bits);
            struct range range = {low, bits_get(key, bits, bits) - low};

            append(tail, (const uint8_t *)&range, sizeof range);
        }
        key += program_key_size(&model->keys[i], 1);
    }
}

/* Behind the entry lie its choices, ranges, key, mask and parameters. */
static struct table_entry *make_entry(const struct table *table, const Pb__Entry *message)
{
    size_t n_words = DIV_ROUND_UP(table->key_size, sizeof(uint64_t)) * (message->mask.len ? 2 : 1);
    size_t size = sizeof(struct table_entry) + table->n_ranges * sizeof(struct range) +
                  n_words * sizeof(uint64_t);
    uint64_t total_weight = 0;
    uint64_t weight_so_far = 0;

    for (size_t i = 0; i < message->n_choices; i++) {
        size += sizeof(struct table_choice);
        size += size_without_end_zeros(message->choices[i]->parameters);
        total_weight += MAX(message->choices[i]->weight, 1);
    }

    struct table_entry *entry = xcalloc(1, size);
    uint8_t *tail = (uint8_t *)&entry->choices[message->n_choices];
    append_ranges(&tail, table->model, message->key.data);
    entry->key = append_padded(&tail, message->key);
    if (message->mask.len)
        entry->mask = append_padded(&tail, message->mask);
    entry->priority = message->priority;
    entry->idle_timeout_ms = message->idle_timeout_ms;
    entry->hard_timeout_ms = message->hard_timeout_ms;
    entry->group = message->group;
    entry->n_choices = message->n_choices;
    for (size_t i = 0; i < message->n_choices; i++) {
        const Pb__Choice *given = message->choices[i];
        struct table_choice *choice = &entry->choices[i];

        choice->parameters_size = size_without_end_zeros(given->parameters);
        choice->parameters = append(&tail, given->parameters.data, choice->parameters_size);
        choice->action = given->action;
        choice->watch = given->watch;
        choice->weight = MAX(given->weight, 1);
        weight_so_far += choice->weight;
        choice->limit = spread_limit(weight_so_far, total_weight);
    }
    return entry;
}

int table_entry_from_message(const struct table *table, const Pb__Entry *message,
                             struct table_entry **entry, struct epc_error *error)
{
    int status = check_message(table, message, error);

    if (status)
        return error_prefix(error, status, "table '%s'", table->model->name);
    *entry = make_entry(table, message);
    return 0;
}

Pb__Entry *table_entry_to_message(const struct table *table, const struct table_entry *entry)
{
    size_t n_choices = entry->n_choices;
    Pb__Entry *message =
        xmalloc(sizeof *message + n_choices * (sizeof(Pb__Choice *) + sizeof(Pb__Choice)));
    Pb__Choice **pointers = (Pb__Choice **)(message + 1);
    Pb__Choice *choices = (Pb__Choice *)(pointers + n_choices);

    pb__entry__init(message);
    message->table = table->model->name;
    message->key = (ProtobufCBinaryData){table->key_size, (uint8_t *)entry->key};
    if (entry->mask)
        message->mask = (ProtobufCBinaryData){table->key_size, (uint8_t *)entry->mask};
    message->priority = entry->priority;
    message->idle_timeout_ms = entry->idle_timeout_ms;
    message->hard_timeout_ms = entry->hard_timeout_ms;
    message->group = entry->group;
    message->n_choices = n_choices;
    message->choices = pointers;
    for (size_t i = 0; i < n_choices; i++) {
        const struct table_choice *choice = &entry->choices[i];

        pointers[i] = &choices[i];
        pb__choice__init(&choices[i]);
        choices[i].action = choice->action;
        choices[i].parameters.len = choice->parameters_size;
        choices[i].parameters.data = (uint8_t *)choice->parameters;
        choices[i].weight = choice->weight;
        choices[i].watch = choice->watch;
    }
    return message;
}

struct table_entry *table_entry_copy(const struct table *table, const struct table_entry *entry)
{
    Pb__Entry *message = table_entry_to_message(table, entry);
    struct table_entry *copy = make_entry(table, message);

    free(message);
    return copy;
}

bool table_entry_same_choices(const struct table_entry *a, const struct table_entry *b)
{
    if (a->n_choices != b->n_choices || a->group != b->group ||
        a->idle_timeout_ms != b->idle_timeout_ms || a->hard_timeout_ms != b->hard_timeout_ms)
        return false;
    for (size_t i = 0; i < a->n_choices; i++) {
        const struct table_choice *x = &a->choices[i];
        const struct table_choice *y = &b->choices[i];

        if (x->action != y->action || x->weight != y->weight || x->watch != y->watch ||
            x->parameters_size != y->parameters_size ||
            memcmp(x->parameters, y->parameters, x->parameters_size) != 0)
            return false;
    }
    return true;
}
