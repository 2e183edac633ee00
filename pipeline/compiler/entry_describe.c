/* From entries as tables hold them to values that people read. */
#include <string.h>

#include "pipeline/bits.h"
#include "pipeline/compiler/entry.h"
#include "pipeline/compiler/value.h"

/* Room for 'count' values, then for 'size' zeroed bytes, and then for the values' texts. */
static struct epc_value *allocate_values(size_t count, size_t size, uint8_t **bytes, char **text)
{
    struct epc_value *values = xmalloc(count * (sizeof *values + VALUE_MAX_TEXT) + size + 1);

    *bytes = memset(values + count, 0, size);
    *text = (char *)*bytes + size;
    return values;
}

static bool matches_anything(const Pb__Key *key, const uint8_t *bytes, const uint8_t *mask)
{
    static const uint8_t zeros[PROGRAM_MAX_WIDE_BITS / 8];
    size_t size = DIV_ROUND_UP(key->bits, 8);

    if (key->match != PB__MATCH__MATCH_RANGE)
        return mask && !memcmp(mask, zeros, size);
    return !memcmp(bytes, zeros, size) &&
           bits_get(bytes + size, -key->bits % 8, key->bits) == bits_mask(key->bits);
}

struct epc_value *entry_describe_key(const Pb__Table *table, const uint8_t *key,
                                     const uint8_t *mask, size_t *n_values)
{
    size_t key_size = mask ? program_key_size(table->keys, table->n_keys)
                           : program_frame_key_size(table->keys, table->n_keys);
    uint8_t *bytes;
    char *text;
    struct epc_value *values = allocate_values(table->n_keys, key_size, &bytes, &text);

    if (key_size)
        memcpy(bytes, key, key_size);
    *n_values = 0;
    for (size_t i = 0, offset = 0; offset < key_size; i++) {
        const Pb__Key *model = table->keys[i];
        const uint8_t *value = bytes + offset;
        const uint8_t *own_mask = mask ? mask + offset : NULL;
        size_t size = program_key_size(&table->keys[i], 1);

        offset += size;
        if (matches_anything(model, value, own_mask))
            continue;
        if (model->match == PB__MATCH__MATCH_RANGE)
            value_format_range(value, value + size / 2, model->bits, model->format, text);
        else
            value_format(value, own_mask, model->bits, model->format, text);
        values[(*n_values)++] = (struct epc_value){model->name, text, value, size};
        text += strlen(text) + 1;
    }
    return values;
}

struct epc_value *entry_describe_parameters(const Pb__Table *table, const Pb__Choice *choice,
                                            size_t *n_values)
{
    const Pb__Action *action = table->actions[choice->action];
    size_t total = program_parameters_size(action);
    uint8_t *bytes;
    char *text;
    struct epc_value *values = allocate_values(action->n_parameters, total, &bytes, &text);

    if (choice->parameters.len)
        memcpy(bytes, choice->parameters.data, MIN(choice->parameters.len, total));
    for (size_t i = 0; i < action->n_parameters; i++) {
        const Pb__Parameter *model = action->parameters[i];
        size_t size = DIV_ROUND_UP(model->bits, 8);

        value_format(bytes, NULL, model->bits, model->format, text);
        values[i] = (struct epc_value){model->name, text, bytes, size};
        text += strlen(text) + 1;
        bytes += size;
    }
    *n_values = action->n_parameters;
    return values;
}
