/* Names and describes the headers in a program's slots, for the tools that show and make frames. */
#include <string.h>

#include "pipeline/compiler/build.h"

#define LAYERS "inner.inner.inner."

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

static void describe_header(struct build *build, const struct header *header, uint32_t layer)
{
    struct arena *arena = &build->arena;
    Pb__HeaderFormat *format = ARENA_MESSAGE(arena, header_format);

    format->name = (char *)header->name;
    if (!header->source->is_stock)
        format->owner = (char *)source_name(header->source);
    format->layer = layer;
    format->slot = header->stacks[layer].slot;
    format->repeats = header->stacks[layer].n_slots - 1;
    for (size_t i = 0; i < header->declared->fields.count; i++)
        *ARENA_APPEND(arena, format->fields, format->n_fields) =
            describe_field(arena, &header->declared->fields.items[i]);
    *ARENA_APPEND(arena, build->program->headers, build->program->n_headers) = format;
}

static void name_slots(struct build *build, const struct header *header, uint32_t layer)
{
    const struct stack *stack = &header->stacks[layer];
    int prefix = (int)(layer * strlen("inner."));

    for (uint32_t i = 0; i < stack->n_slots; i++) {
        char *name = i ? xasprintf("%.*s%s[%u]", prefix, LAYERS, header->name, i)
                       : xasprintf("%.*s%s", prefix, LAYERS, header->name);

        name[strnlen(name, PROGRAM_MAX_NAME)] = '\0';
        build->program->slots[stack->slot + i] = arena_adopt(&build->arena, name);
    }
}

int build_formats(struct build *build)
{
    Pb__Program *program = build->program;

    program->n_slots = build->n_slots;
    program->slots = arena_array(&build->arena, program->n_slots, sizeof *program->slots);
    name_slots(build, &build->scratch, 0);
    name_slots(build, &build->end, 0);
    for (uint32_t layer = 0; layer < BUILD_MAX_LAYERS; layer++) {
        for (size_t i = 0; i < build->n_headers; i++) {
            const struct header *header = &build->headers[i];
            const struct stack *stack = &header->stacks[layer];

            if (!stack->n_slots)
                continue;
            name_slots(build, header, layer);
            describe_header(build, header, layer);
            if (stack->first_use && !stack->is_parsed && !stack->is_placed)
                return yaml_fail(stack->first_use, build->error,
                                 "'%s' is never in a frame: no 'after' leads to it from '%s', and "
                                 "no action inserts it",
                                 program->slots[stack->slot], BUILD_ROOT_HEADER);
        }
    }
    return 0;
}
