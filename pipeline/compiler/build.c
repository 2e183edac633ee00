#include "pipeline/compiler/build.h"

#include <string.h>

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

uint32_t build_find_slot(const struct build *build, const struct header *header, uint32_t instance)
{
    uint32_t i = 0;

    while (i < build->n_slots &&
           (build->slots[i].header != header || build->slots[i].instance != instance))
        i++;
    return i;
}

uint32_t build_use_slot(struct build *build, const struct header *header, uint32_t instance,
                        const struct yaml_node *use)
{
    uint32_t slot = build_find_slot(build, header, instance);

    if (slot == build->n_slots)
        *ARENA_APPEND(&build->arena, build->slots, build->n_slots) =
            (struct slot){.header = header, .instance = instance, .first_use = use};
    return slot;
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
    struct header *header = build_find_header(build, declared->name->text);
    struct spelling spelling = {.name = declared->name->text};

    if (!header) {
        build_offer_headers(build, &spelling);
        spelling_explain(&spelling, "header", build->error);
        return yaml_fail(declared->name, build->error, "%s (a new header needs 'fields')",
                         build->error->message);
    }
    header->repeat = MAX(header->repeat, declared->repeat);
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
    return 0;
}
