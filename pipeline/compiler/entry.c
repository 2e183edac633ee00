#include "pipeline/compiler/entry.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "lib/yaml.h"
#include "pipeline/compiler/value.h"
#include "pipeline/try.h"

/* The keys of a table or the parameters of an action, which are laid out alike. */
struct layout {
    const char *what;
    size_t count;
    struct {
        const char *name;
        uint32_t bits;
        uint16_t offset; /* In bytes. */
        bool given;
    } items[PROGRAM_MAX_PARAMETERS];
    size_t size;
};

static void layout_start(struct layout *layout, const char *what)
{
    layout->what = what;
    layout->count = 0;
    layout->size = 0;
}

static void layout_add(struct layout *layout, const char *name, uint32_t bits)
{
    layout->items[layout->count].name = name;
    layout->items[layout->count].bits = bits;
    layout->items[layout->count].offset = layout->size;
    layout->items[layout->count++].given = false;
    layout->size += DIV_ROUND_UP(bits, 8);
}

static int layout_find(const struct layout *layout, const char *name, size_t *index,
                       struct epc_error *error)
{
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

static int put_value(const struct epc_value *value, uint32_t bits, uint8_t *bytes, uint8_t *mask,
                     struct epc_error *error)
{
    if (!value->text) {
        if (mask)
            value_full_mask(bits, mask);
        return put_bytes(value, bits, bytes, error);
    }
    if (mask)
        return value_parse_masked(value->text, bits, bytes, mask, error);
    if (strchr(value->text, '/') || !strcmp(value->text, "any"))
        return epc_fail(error, -EINVAL, "only a key of a table with 'lookup: masked' takes '%.64s'",
                        value->text);
    return value_parse(value->text, bits, bytes, error);
}

/* Without a 'mask', every item needs a value. */
static int layout_fill(struct layout *layout, const struct epc_value *values, size_t n_values,
                       uint8_t *bytes, uint8_t *mask, struct epc_error *error)
{
    memset(bytes, 0, layout->size);
    for (const struct epc_value *value = values; n_values--; value++) {
        size_t i;

        TRY(layout_find(layout, value->name, &i, error));
        if (layout->items[i].given)
            return epc_fail(error, -EINVAL, "%s '%s' is given twice", layout->what, value->name);
        layout->items[i].given = true;

        size_t offset = layout->items[i].offset;
        int status = put_value(value, layout->items[i].bits, bytes + offset,
                               mask ? mask + offset : NULL, error);
        if (status)
            return error_prefix(error, status, "%s '%s'", layout->what, value->name);
    }
    for (size_t i = 0; i < layout->count && !mask; i++) {
        if (!layout->items[i].given)
            return epc_fail(error, -EINVAL, "%s '%s' needs a value", layout->what,
                            layout->items[i].name);
    }
    return 0;
}

static int find_action(const Pb__Table *table, const char *name, uint32_t *index,
                       struct epc_error *error)
{
    struct layout actions;
    size_t found;

    layout_start(&actions, "action");
    for (size_t i = 0; i < table->n_actions; i++)
        layout_add(&actions, table->actions[i]->name, 0);
    TRY(layout_find(&actions, name, &found, error));
    *index = found;
    return 0;
}

int entry_compile_choice(const Pb__Table *table, const struct epc_action *action,
                         Pb__Choice *choice, uint8_t *buffer, struct epc_error *error)
{
    struct layout layout;

    pb__choice__init(choice);
    TRY(find_action(table, action->name, &choice->action, error));

    const Pb__Action *model = table->actions[choice->action];
    layout_start(&layout, "parameter");
    for (size_t i = 0; i < model->n_parameters; i++)
        layout_add(&layout, model->parameters[i]->name, model->parameters[i]->bits);

    int status =
        layout_fill(&layout, action->parameters, action->n_parameters, buffer, NULL, error);
    if (status)
        return error_prefix(error, status, "action '%s'", model->name);
    choice->parameters = (ProtobufCBinaryData){layout.size, buffer};
    while (choice->parameters.len && !buffer[choice->parameters.len - 1])
        choice->parameters.len--;
    choice->weight = action->weight;
    return 0;
}

static int compile_match(const Pb__Table *table, const struct epc_entry *entry, Pb__Entry *message,
                         struct epc_error *error)
{
    struct layout layout;

    if (!table->n_keys)
        return epc_fail(error, -EINVAL, "it has no keys, and so no entries");
    if (entry->priority && !message->mask.len)
        return epc_fail(error, -EINVAL, "only a table with 'lookup: masked' takes a priority");
    message->priority = entry->priority;
    layout_start(&layout, "key");
    for (size_t i = 0; i < table->n_keys; i++)
        layout_add(&layout, table->keys[i]->name, table->keys[i]->bits);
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
    if (table->lookup == PB__LOOKUP__LOOKUP_MASKED)
        message->mask = (ProtobufCBinaryData){key_size, bytes + key_size};
    for (size_t i = 0; i < n_choices; i++) {
        message->choices[i] = &choices[i];
        choices[i].parameters.data = bytes + 2 * key_size + i * parameters_size;
    }
    return message;
}

int entry_compile(const Pb__Table *table, const struct epc_entry *entry, Pb__Entry **message,
                  struct epc_error *error)
{
    uint32_t max_choices = MAX(table->max_choices, 1);
    size_t parameters_size = 0;

    if (entry->n_actions > max_choices)
        return epc_fail(error, -EINVAL,
                        "table '%s': an entry has %zu actions, and 'choices' allows %" PRIu32,
                        table->name, entry->n_actions, max_choices);
    for (size_t i = 0; i < table->n_actions; i++)
        parameters_size = MAX(parameters_size, program_parameters_size(table->actions[i]));

    Pb__Entry *made = allocate_message(table, entry->n_actions, parameters_size);
    int status = compile_match(table, entry, made, error);
    for (size_t i = 0; i < entry->n_actions && !status; i++)
        status = entry_compile_choice(table, &entry->actions[i], made->choices[i],
                                      made->choices[i]->parameters.data, error);
    if (status) {
        free(made);
        return error_prefix(error, status, "table '%s'", table->name);
    }
    *message = made;
    return 0;
}

struct epc_value *entry_describe_key(const Pb__Table *table, const uint8_t *key,
                                     const uint8_t *mask, size_t *n_values)
{
    static const uint8_t zeros[PROGRAM_MAX_KEY];
    size_t key_size = program_key_size(table->keys, table->n_keys);
    struct epc_value *values =
        xmalloc(table->n_keys * (sizeof *values + VALUE_MAX_TEXT) + key_size);
    char *text = (char *)(values + table->n_keys);
    const uint8_t *bytes = memcpy(text + table->n_keys * VALUE_MAX_TEXT, key, key_size);

    *n_values = 0;
    for (size_t i = 0; i < table->n_keys; i++) {
        const Pb__Key *model = table->keys[i];
        size_t size = DIV_ROUND_UP(model->bits, 8);

        if (!mask || memcmp(mask, zeros, size) != 0) {
            value_format(bytes, mask, model->bits, model->format, text);
            values[(*n_values)++] = (struct epc_value){model->name, text, bytes, size};
            text += VALUE_MAX_TEXT;
        }
        bytes += size;
        mask = mask ? mask + size : NULL;
    }
    return values;
}
