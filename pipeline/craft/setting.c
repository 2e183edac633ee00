/* Reads "HEADER", "HEADER.FIELD=VALUE" and "HEADER[2].FIELD[3]=VALUE". */
#include <stdlib.h>
#include <string.h>

#include "lib/yaml.h"
#include "pipeline/compiler/value.h"
#include "pipeline/craft/craft.h"
#include "pipeline/describe.h"
#include "pipeline/try.h"

/* Cuts "[N]" off the end of 'name' and returns N, or 0 if there is none. */
static uint64_t cut_index(char *name)
{
    char *open = strrchr(name, '[');
    size_t length = strlen(name);
    uint64_t index = 0;

    if (!open || name[length - 1] != ']')
        return 0;
    name[length - 1] = '\0';
    if (parse_number(open + 1, UINT16_MAX, &index))
        *open = '\0';
    else
        name[length - 1] = ']';
    return index;
}

static bool is_slot(const Pb__Program *program, const char *name, uint32_t *slot)
{
    for (*slot = 0; *slot < program->n_slots; ++*slot) {
        if (!strcmp(program->slots[*slot], name))
            return true;
    }
    return false;
}

/* By the slot's own name, or as one of the slots that hold a header of that name. */
static int find_slot(const Pb__Program *program, char *name, uint32_t *slot,
                     struct epc_error *error)
{
    if (is_slot(program, name, slot))
        return 0;

    uint64_t index = cut_index(name);
    struct spelling spelling = {.name = name};
    uint64_t count = 0;
    for (*slot = 0; *slot < program->n_slots; ++*slot) {
        const Pb__HeaderFormat *format = describe_slot(program, *slot);

        if (format && !strcmp(format->name, name) && count++ == index)
            return 0;
        spelling_offer(&spelling, program->slots[*slot]);
    }
    if (count)
        return epc_fail(error, -ENOENT, "the parser takes '%s' at most %d times", name, (int)count);
    spelling_explain(&spelling, "header", error);
    return -ENOENT;
}

static int find_field(const Pb__HeaderFormat *format, const char *name,
                      const Pb__FieldFormat **field, struct epc_error *error)
{
    struct spelling spelling = {.name = name};

    for (size_t i = 0; format && i < format->n_fields; i++) {
        *field = format->fields[i];
        if (!strcmp((*field)->name, name))
            return 0;
        spelling_offer(&spelling, (*field)->name);
    }
    spelling_explain(&spelling, "field", error);
    return -ENOENT;
}

static int read_setting(const Pb__Program *program, char *text, struct setting *setting,
                        struct epc_error *error)
{
    char *value = strchr(text, '=');
    const Pb__FieldFormat *field;

    if (!value)
        return find_slot(program, text, &setting->slot, error);
    *value++ = '\0';

    char *name = strrchr(text, '.');
    if (!name)
        return epc_fail(error, -EINVAL, "write HEADER.FIELD=VALUE, as in ipv4.ttl=3");
    *name++ = '\0';

    uint64_t index = cut_index(name);
    TRY(find_slot(program, text, &setting->slot, error));
    TRY(find_field(describe_slot(program, setting->slot), name, &field, error));
    if (index >= MAX(field->count, 1))
        return epc_fail(error, -ERANGE, "'%s' has no element %d", name, (int)index);
    setting->offset = field->offset + index * field->bits;
    setting->bits = field->bits;
    if (field->bits > 8 * sizeof setting->value ||
        setting->offset + field->bits > 8 * PROGRAM_PARSE_DEPTH)
        return epc_fail(error, -ERANGE, "'%s' is too long to be set", name);
    return value_parse(value, &(struct value_type){.bits = field->bits, .format = field->format},
                       setting->value, error);
}

int craft_read_setting(const Pb__Program *program, const char *text, struct setting *setting,
                       struct epc_error *error)
{
    *setting = (struct setting){.is_default = *text == '?'};

    char *copy = xstrdup(text + setting->is_default);
    int status = read_setting(program, copy, setting, error);

    free(copy);
    return status ? error_prefix(error, status, "'%s'", text + setting->is_default) : 0;
}

const struct setting *craft_find_setting(const struct recipe *recipe, uint32_t slot,
                                         uint32_t offset, uint32_t bits)
{
    for (size_t i = recipe->n_settings; i-- > 0;) {
        const struct setting *setting = &recipe->settings[i];

        if (!setting->is_default && setting->slot == slot && setting->offset < offset + bits &&
            offset < setting->offset + setting->bits)
            return setting;
    }
    return NULL;
}
