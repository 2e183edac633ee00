/* Describes the headers in a program's slots, for the tools that show and make frames. */
#include "pipeline/compiler/build.h"

static Pb__FieldFormat *describe_field(struct arena *arena, const struct variable *variable)
{
    Pb__FieldFormat *field = ARENA_MESSAGE(arena, field_format);

    field->name = (char *)variable->name->text;
    field->offset = variable->offset;
    field->bits = variable->bits;
    field->format = variable->format;
    field->count = variable->count;
    field->usual_value = variable->usual;
    return field;
}

void build_formats(struct build *build)
{
    struct arena *arena = &build->arena;

    for (size_t i = 0; i < build->n_slots; i++) {
        const struct header *header = build->slots[i].header;

        if (!header)
            continue;

        Pb__HeaderFormat *format = ARENA_MESSAGE(arena, header_format);
        format->name = (char *)header->name;
        if (!header->source->is_stock)
            format->owner = (char *)source_name(header->source);
        format->slot = i;
        for (size_t j = 0; j < header->declared->fields.count; j++)
            *ARENA_APPEND(arena, format->fields, format->n_fields) =
                describe_field(arena, &header->declared->fields.items[j]);
        *ARENA_APPEND(arena, build->program->headers, build->program->n_headers) = format;
    }
}
