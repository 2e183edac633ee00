#include "pipeline/compiler/build.h"

#include <string.h>

#define MAX_SHOWN_REPEAT 4

struct header *build_find_header(struct build *build, const char *name)
{
    for (size_t i = 0; i < build->n_headers; i++) {
        if (!strcmp(build->headers[i].name, name))
            return &build->headers[i];
    }
    return NULL;
}

void build_offer_headers(const struct build *build, struct spelling *spelling)
{
    for (size_t i = 0; i < build->n_headers; i++)
        spelling_offer(spelling, build->headers[i].name);
}

int build_read_header(struct build *build, const struct yaml_node *name, struct header **header)
{
    struct spelling spelling = {.name = name->text};

    TRY(yaml_expect(name, YAML_SCALAR, build->error));
    *header = build_find_header(build, name->text);
    if (*header)
        return 0;
    build_offer_headers(build, &spelling);
    return yaml_fail_spelling(name, 0, &spelling, "header", build->error);
}

/* What is kept only for tools must leave room for the user's own headers. */
static uint32_t count_slots(const struct build *build, const struct header *header, uint32_t layer)
{
    if (!build->options->kept_layers || build->user || header->stacks[layer].is_needed ||
        !header->source)
        return header->repeat;
    if (layer)
        return 1;
    return header->source->is_stock ? MIN(header->repeat, MAX_SHOWN_REPEAT) : header->repeat;
}

uint32_t build_use_slot(struct build *build, struct occurrence occurrence)
{
    struct header *header = occurrence.header;
    struct stack *stack = &header->stacks[occurrence.layer];

    if (!stack->n_slots) {
        stack->slot = build->n_slots;
        stack->n_slots = count_slots(build, header, occurrence.layer);
        build->n_slots += stack->n_slots;
        if (build->n_slots > PROGRAM_MAX_SLOTS)
            build_fail_later(build,
                             "the tables need more than %d headers, counting each repeat and "
                             "layer; 'not_behind' leaves some out",
                             PROGRAM_MAX_SLOTS);
    }
    if (build->user && header->declared && stack->last_user != build->user) {
        stack->first_use = stack->first_use ? stack->first_use : build->at;
        stack->last_user = build->user;
        *ARENA_APPEND(&build->arena, build->uses, build->n_uses) =
            (struct use){build->user, occurrence};
    }
    return stack->slot + MIN(occurrence.instance, stack->n_slots - 1);
}

uint32_t build_next_layer(const struct build *build, const struct edge *edge, uint32_t layer)
{
    return layer + (edge->is_inner && !build->options->merges_layers);
}

static int add_header(struct build *build, const struct source *source,
                      const struct header_source *declared)
{
    const struct header *other = build_find_header(build, declared->name->text);

    if (other)
        return build_fail_clash(build, "header", other->declared->name, declared->name);
    if (build->n_headers == BUILD_MAX_HEADERS)
        return yaml_fail(declared->name, build->error, "more than %d headers in all files",
                         BUILD_MAX_HEADERS);
    build->headers[build->n_headers] = (struct header){
        .name = declared->name->text,
        .index = build->n_headers,
        .source = source,
        .declared = declared,
        .min_length = declared->fields.size,
        .max_length = declared->fields.size,
    };
    build->n_headers++;
    return 0;
}

static int extend_header(struct build *build, const struct header_source *declared)
{
    struct header *header;

    if (build_read_header(build, declared->name, &header))
        return epc_fail(build->error, -EINVAL, "%s (a new header needs 'fields')",
                        build->error->message);
    header->repeat = MAX(header->repeat, declared->repeat);
    header->has_repeat |= yaml_get(declared->body, "repeat") != NULL;
    return 0;
}

static int add_symbol(struct build *build, struct symbol symbol)
{
    if (build->n_symbols == BUILD_MAX_SYMBOLS)
        return yaml_fail(symbol.name, build->error,
                         "more than %d definitions and pieces of metadata in all files",
                         BUILD_MAX_SYMBOLS);
    *ARENA_APPEND(&build->arena, build->symbols, build->n_symbols) = symbol;
    return 0;
}

static int add_symbols(struct build *build, const struct source *source)
{
    const struct yaml_node *definitions = source->definitions;
    uint32_t base = 8 * build->program->metadata_bytes;

    for (size_t i = 0; i < source->metadata.count; i++) {
        const struct variable *variable = &source->metadata.items[i];

        if (base + variable->offset + variable->bits > 8 * PROGRAM_MAX_METADATA)
            return yaml_fail(variable->name, build->error,
                             "more than %d bytes of metadata in all files", PROGRAM_MAX_METADATA);
        TRY(add_symbol(build, (struct symbol){.name = variable->name,
                                              .source = source,
                                              .variable = variable,
                                              .base = base}));
    }
    build->program->metadata_bytes += source->metadata.size;
    for (size_t i = 0; definitions && i < definitions->count; i++) {
        const struct yaml_node *name = definitions->keys[i];
        const struct variable *other = variables_find(&source->metadata, name->text);

        if (other)
            return build_fail_clash(build, "name", other->name, name);
        TRY(add_symbol(
            build,
            (struct symbol){.name = name, .source = source, .definition = definitions->values[i]}));
    }
    return 0;
}

int build_merge(struct build *build)
{
    for (size_t i = 0; i < build->n_sources; i++) {
        const struct source *source = build->sources[i];

        for (size_t j = 0; j < source->n_headers; j++) {
            if (source->headers[j].fields.count)
                TRY(add_header(build, source, &source->headers[j]));
        }
        TRY(add_symbols(build, source));
    }
    for (size_t i = 0; i < build->n_sources; i++) {
        for (size_t j = 0; j < build->sources[i]->n_headers; j++)
            TRY(extend_header(build, &build->sources[i]->headers[j]));
    }
    build->root = build_find_header(build, BUILD_ROOT_HEADER);
    build->scratch = (struct header){.name = "(bytes)", .repeat = 1};
    build->end = (struct header){.name = "(end)", .repeat = 1};
    build->first_temporary = build->program->metadata_bytes;
    return 0;
}
