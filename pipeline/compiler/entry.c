#include "pipeline/compiler/entry.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "lib/yaml.h"
#include "pipeline/bits.h"
#include "pipeline/compiler/value.h"
#include "pipeline/try.h"

const char *const entry_words[] = {"do", "priority", "group", "idle_timeout", "hard_timeout", NULL};
const char *const entry_groups[] = {"select", "all", "failover", NULL};

/* What an entry may give for a key or a parameter. */
enum accepts {
    ONE_VALUE,
    PREFIX,
    MASK,
    RANGE,
};

struct item {
    const Pb__Table *table;
    const Pb__Key *key; /* NULL for a parameter. */
    const char *name;
    struct value_type type;
    enum accepts accepts;
    uint16_t offset; /* In bytes. */
    bool given;
};

/* The keys of a table or the parameters of an action, which are laid out alike. */
struct layout {
    const char *what;
    size_t count;
    struct item items[PROGRAM_MAX_PARAMETERS];
    size_t size;
    const char **culprit;
};

static bool find_name(Pb__Name *const *names, size_t n_names, const char *name, uint64_t *number)
{
    for (size_t i = 0; i < n_names; i++) {
        if (!strcmp(names[i]->name, name)) {
            *number = names[i]->value;
            return true;
        }
    }
    return false;
}

static int resolve_name(const void *context, const char *name, uint64_t *number,
                        struct epc_error *error)
{
    const struct item *item = context;
    const Pb__Table *table = item->table;
    const Pb__Key *key = item->key;

    if (find_name(table->names, table->n_names, name, number) ||
        (key && find_name(key->names, key->n_names, name, number)))
        return 0;

    struct spelling spelling = {.name = name};
    for (size_t i = 0; key && i < key->n_names; i++)
        spelling_offer(&spelling, key->names[i]->name);
    for (size_t i = 0; i < table->n_names; i++)
        spelling_offer(&spelling, table->names[i]->name);
    spelling_explain(&spelling, "constant", error);
    return -EINVAL;
}

static void layout_start(struct layout *layout, const char *what, const char **culprit)
{
    layout->what = what;
    layout->count = 0;
    layout->size = 0;
    layout->culprit = culprit;
}

static void layout_add(struct layout *layout, struct item item)
{
    struct item *added = &layout->items[layout->count++];

    *added = item;
    added->offset = layout->size;
    added->type.is_prefix = item.accepts == PREFIX;
    added->type.resolve = resolve_name;
    added->type.context = added;
    layout->size += (size_t)DIV_ROUND_UP(item.type.bits, 8) * (item.accepts == RANGE ? 2 : 1);
}

static int layout_find(const struct layout *layout, const char *name, size_t *index,
                       struct epc_error *error)
{
    *layout->culprit = name;
    for (*index = 0; *index < layout->count; ++*index) {
        if (!strcmp(layout->items[*index].name, name))
            return 0;
    }

    struct spelling spelling = {.name = name};
    for (size_t i = 0; i < layout->count; i++)
        spelling_offer(&spelling, layout->items[i].name);
    spelling_explain(&spelling, layout->what, error);
    return -EINVAL;
}

static int put_bytes(const struct epc_value *value, uint32_t bits, uint8_t *bytes,
                     struct epc_error *error)
{
    size_t size = DIV_ROUND_UP(bits, 8);

    if (value->size > size || (value->size < size && bits <= PROGRAM_MAX_WIDE_BITS))
        return epc_fail(error, -EINVAL, "it takes %zu bytes, not %zu", size, value->size);
    if (value->size)
        memcpy(bytes, value->bytes, value->size);
    if (bits % 8 && bytes[0] >> bits % 8)
        return epc_fail(error, -EINVAL, "the value does not fit in %" PRIu32 " bits", bits);
    return 0;
}

static int put_range(const struct item *item, const char *text, uint8_t *bytes,
                     struct epc_error *error)
{
    uint32_t bits = item->type.bits;
    uint64_t low;
    uint64_t high;

    TRY(value_parse_range(text, &item->type, &low, &high, error));
    bits_put(bytes, -bits % 8, bits, low);
    bits_put(bytes + DIV_ROUND_UP(bits, 8), -bits % 8, bits, high);
    return 0;
}

static int put_masked(const struct item *item, const char *text, uint8_t *bytes, uint8_t *mask,
                      struct epc_error *error)
{
    uint8_t prefix[PROGRAM_MAX_WIDE_BITS / 8];
    size_t size = DIV_ROUND_UP(item->type.bits, 8);
    uint32_t length = 0;

    TRY(value_parse_masked(text, &item->type, bytes, mask, error));
    if (item->accepts == MASK)
        return 0;
    for (size_t i = 0; i < size; i++)
        length += __builtin_popcount(mask[i]);
    value_prefix_mask(item->type.bits, length, prefix);
    if (memcmp(mask, prefix, size) != 0)
        return epc_fail(error, -EINVAL, "%.64s is not a prefix; other masks need 'lookup: masked'",
                        text);
    return 0;
}

/* 'key' and 'mask' are those of all the items. 'mask' is NULL if none of them takes one. */
static int put_value(const struct item *item, const struct epc_value *value, uint8_t *key,
                     uint8_t *mask, struct epc_error *error)
{
    const struct value_type *type = &item->type;
    size_t size = DIV_ROUND_UP(type->bits, 8);
    uint8_t *bytes = key + item->offset;

    if (mask) {
        mask += item->offset;
        value_prefix_mask(type->bits, type->bits, mask);
        if (item->accepts == RANGE)
            memcpy(mask + size, mask, size);
    }
    if (!value->text) {
        TRY(put_bytes(value, type->bits, bytes, error));
        if (item->accepts == RANGE)
            memcpy(bytes + size, bytes, size);
        return 0;
    }
    if (item->accepts == RANGE)
        return put_range(item, value->text, bytes, error);
    if (value_is_range(value->text, type))
        return epc_fail(error, -EINVAL, "'%.64s' needs a key that is declared as {%s: range}",
                        value->text, item->key ? item->name : "KEY");
    if (mask && item->accepts != ONE_VALUE)
        return put_masked(item, value->text, bytes, mask, error);
    if (value_is_masked(value->text, type))
        return epc_fail(error, -EINVAL,
                        "only a key with a 'prefix' or 'masked' lookup takes '%.64s'", value->text);
    return value_parse(value->text, type, bytes, error);
}

static int layout_fill(struct layout *layout, const struct epc_value *values, size_t n_values,
                       uint8_t *bytes, uint8_t *mask, struct epc_error *error)
{
    static const struct epc_value anything = {.text = "any"};

    memset(bytes, 0, layout->size);
    for (const struct epc_value *value = values; n_values--; value++) {
        size_t i;

        TRY(layout_find(layout, value->name, &i, error));
        if (layout->items[i].given)
            return epc_fail(error, -EINVAL, "%s '%s' is given twice", layout->what, value->name);
        layout->items[i].given = true;
        *layout->culprit = value->text;

        int status = put_value(&layout->items[i], value, bytes, mask, error);
        if (status)
            return error_prefix(error, status, "%s '%s'", layout->what, value->name);
    }
    *layout->culprit = NULL;
    for (const struct item *item = layout->items; item < layout->items + layout->count; item++) {
        if (!item->given && item->accepts == ONE_VALUE)
            return epc_fail(error, -EINVAL, "%s '%s' needs a value", layout->what, item->name);
        if (!item->given)
            TRY(put_value(item, &anything, bytes, mask, error));
    }
    return 0;
}

static int find_action(const Pb__Table *table, const char *name, uint32_t *index,
                       struct epc_error *error)
{
    for (*index = 0; *index < table->n_actions; ++*index) {
        if (!strcmp(table->actions[*index]->name, name))
            return 0;
    }

    struct spelling spelling = {.name = name};
    for (size_t i = 0; i < table->n_actions; i++)
        spelling_offer(&spelling, table->actions[i]->name);
    spelling_explain(&spelling, "action", error);
    return -EINVAL;
}

int entry_compile_choice(const Pb__Table *table, const struct epc_action *action,
                         Pb__Choice *choice, uint8_t *buffer, const char **culprit,
                         struct epc_error *error)
{
    struct layout layout;

    pb__choice__init(choice);
    *culprit = action->name;
    TRY(find_action(table, action->name, &choice->action, error));

    const Pb__Action *model = table->actions[choice->action];
    layout_start(&layout, "parameter", culprit);
    for (size_t i = 0; i < model->n_parameters; i++) {
        const Pb__Parameter *parameter = model->parameters[i];

        layout_add(&layout,
                   (struct item){.table = table,
                                 .name = parameter->name,
                                 .type = {.bits = parameter->bits, .format = parameter->format}});
    }

    int status =
        layout_fill(&layout, action->parameters, action->n_parameters, buffer, NULL, error);
    if (status)
        return error_prefix(error, status, "action '%s'", model->name);
    choice->parameters = (ProtobufCBinaryData){layout.size, buffer};
    while (choice->parameters.len && !buffer[choice->parameters.len - 1])
        choice->parameters.len--;
    choice->weight = action->weight;
    choice->watch = action->watch;
    return 0;
}

static enum accepts key_accepts(const Pb__Table *table, size_t index)
{
    if (table->keys[index]->match != PB__MATCH__MATCH_BITS)
        return table->keys[index]->match == PB__MATCH__MATCH_RANGE ? RANGE : ONE_VALUE;
    if (table->lookup == PB__LOOKUP__LOOKUP_PREFIX && index + 1 == table->n_keys)
        return PREFIX;
    return table->lookup == PB__LOOKUP__LOOKUP_MASKED ? MASK : ONE_VALUE;
}

static int compile_match(const Pb__Table *table, const struct epc_entry *entry, Pb__Entry *message,
                         const char **culprit, struct epc_error *error)
{
    struct layout layout;

    if (!table->n_keys)
        return epc_fail(error, -EINVAL, "it has no keys, and so no entries");
    if (entry->priority && table->lookup != PB__LOOKUP__LOOKUP_MASKED)
        return epc_fail(error, -EINVAL, "only a table with 'lookup: masked' takes a priority");
    message->priority = entry->priority;
    layout_start(&layout, "key", culprit);
    for (size_t i = 0; i < table->n_keys; i++) {
        const Pb__Key *key = table->keys[i];

        layout_add(&layout, (struct item){.table = table,
                                          .key = key,
                                          .name = key->name,
                                          .type = {.bits = key->bits, .format = key->format},
                                          .accepts = key_accepts(table, i)});
    }
    return layout_fill(&layout, entry->match, entry->n_match, message->key.data, message->mask.data,
                       error);
}

/* Gives each choice 'parameters_size' bytes, at which its parameters point. */
static Pb__Entry *allocate_message(const Pb__Table *table, size_t n_choices, size_t parameters_size)
{
    size_t key_size = program_key_size(table->keys, table->n_keys);
    size_t choice_size = sizeof(Pb__Choice *) + sizeof(Pb__Choice) + parameters_size;
    Pb__Entry *message = xcalloc(1, sizeof *message + n_choices * choice_size + 2 * key_size);

    pb__entry__init(message);
    message->table = table->name;
    message->n_choices = n_choices;
    message->choices = (Pb__Choice **)(message + 1);

    Pb__Choice *choices = (Pb__Choice *)(message->choices + n_choices);
    uint8_t *bytes = (uint8_t *)(choices + n_choices);
    message->key = (ProtobufCBinaryData){key_size, bytes};
    if (table->lookup == PB__LOOKUP__LOOKUP_MASKED || table->lookup == PB__LOOKUP__LOOKUP_PREFIX)
        message->mask = (ProtobufCBinaryData){key_size, bytes + key_size};
    for (size_t i = 0; i < n_choices; i++) {
        message->choices[i] = &choices[i];
        choices[i].parameters.data = bytes + 2 * key_size + i * parameters_size;
    }
    return message;
}

static int check_group(const Pb__Table *table, const struct epc_entry *entry,
                       struct epc_error *error)
{
    uint32_t max_choices = MAX(table->max_choices, 1);

    if (entry->n_actions > max_choices)
        return epc_fail(error, -EINVAL, "an entry has %zu actions, and 'choices' allows %" PRIu32,
                        entry->n_actions, max_choices);
    if ((unsigned)entry->group > EPC_GROUP_FAILOVER)
        return epc_fail(error, -EINVAL, "there is no group %d", entry->group);
    if (entry->group != EPC_GROUP_SELECT && !table->has_groups)
        return epc_fail(error, -EINVAL, "group '%s' needs a table with 'groups: true'",
                        entry_groups[entry->group]);
    if (entry->group == EPC_GROUP_SELECT && entry->n_actions > 1 && !table->n_spread)
        return epc_fail(error, -EINVAL,
                        "an entry with several actions needs 'group: all', 'group: failover', or a "
                        "table with 'spread'");
    for (size_t i = 0; i < entry->n_actions; i++) {
        if (entry->actions[i].watch && entry->group != EPC_GROUP_FAILOVER)
            return epc_fail(error, -EINVAL, "'watch' needs 'group: failover'");
    }
    return 0;
}

int entry_compile_and_blame(const Pb__Table *table, const struct epc_entry *entry,
                            Pb__Entry **message, const char **culprit, struct epc_error *error)
{
    size_t parameters_size = 0;
    int status = check_group(table, entry, error);

    *culprit = NULL;
    if (status)
        return error_prefix(error, status, "table '%s'", table->name);
    for (size_t i = 0; i < table->n_actions; i++)
        parameters_size = MAX(parameters_size, program_parameters_size(table->actions[i]));

    Pb__Entry *made = allocate_message(table, entry->n_actions, parameters_size);
    made->group = (Pb__Group)entry->group;
    made->idle_timeout_ms = entry->idle_timeout_ms;
    made->hard_timeout_ms = entry->hard_timeout_ms;
    status = compile_match(table, entry, made, culprit, error);
    for (size_t i = 0; i < entry->n_actions && !status; i++)
        status = entry_compile_choice(table, &entry->actions[i], made->choices[i],
                                      made->choices[i]->parameters.data, culprit, error);
    if (status) {
        free(made);
        return error_prefix(error, status, "table '%s'", table->name);
    }
    *message = made;
    return 0;
}

int entry_compile(const Pb__Table *table, const struct epc_entry *entry, Pb__Entry **message,
                  struct epc_error *error)
{
    const char *culprit;

    return entry_compile_and_blame(table, entry, message, &culprit, error);
}

int entry_set_property(struct epc_entry *entry, const char *word, const char *text,
                       struct epc_error *error)
{
    uint64_t priority;

    if (!strcmp(word, "idle_timeout"))
        return value_parse_timeout(text, &entry->idle_timeout_ms, error);
    if (!strcmp(word, "hard_timeout"))
        return value_parse_timeout(text, &entry->hard_timeout_ms, error);
    if (!strcmp(word, "priority")) {
        if (!parse_number(text, UINT32_MAX, &priority))
            return epc_fail(error, -EINVAL, "expected a number from 0 to %u, found '%.64s'",
                            UINT32_MAX, text);
        entry->priority = priority;
        return 0;
    }

    struct spelling spelling = {.name = text};
    for (entry->group = 0; entry_groups[entry->group]; entry->group++) {
        if (!strcmp(entry_groups[entry->group], text))
            return 0;
        spelling_offer(&spelling, entry_groups[entry->group]);
    }
    spelling_explain(&spelling, "group", error);
    return -EINVAL;
}
