/* Finds the headers that the parser needs: those that lie on a way from the root to one that a
 * table uses. */
#include <string.h>

#include "pipeline/compiler/build.h"

/* The search for one file. */
struct search {
    struct build *build;
    bool is_for_tables;
    bool is_opaque[BUILD_MAX_HEADERS]; /* The file does not look behind it. */
    bool is_wanted[BUILD_MAX_HEADERS][BUILD_MAX_LAYERS];
};

static bool leads_on(const struct search *search, const struct header *header, uint32_t layer)
{
    for (size_t i = 0; i < header->n_edges && !search->is_opaque[header->index]; i++) {
        const struct edge *edge = &header->edges[i];
        uint32_t next = build_next_layer(search->build, edge, layer);

        if (next < BUILD_MAX_LAYERS && search->is_wanted[edge->child->index][next])
            return true;
    }
    return false;
}

/* Goes backwards from what is wanted so far, until nothing is added. */
static void spread(struct search *search)
{
    struct build *build = search->build;

    for (bool has_grown = true; has_grown;) {
        has_grown = false;
        for (struct header *header = build->headers + build->n_headers;
             header-- > build->headers;) {
            for (uint32_t layer = BUILD_MAX_LAYERS; layer-- > 0;) {
                bool *is_wanted = &search->is_wanted[header->index][layer];
                bool goes_on = leads_on(search, header, layer);
                bool has_options =
                    header->options && search->is_wanted[header->options->index][layer];

                has_grown |= !*is_wanted && (goes_on || has_options);
                *is_wanted |= goes_on || has_options;
                header->stacks[layer].is_wanted |= *is_wanted;
                header->stacks[layer].is_needed |= *is_wanted && search->is_for_tables;
                header->stacks[layer].goes_on |= goes_on;
            }
        }
    }
}

static int want_for_file(struct search *search, const struct source *source)
{
    struct build *build = search->build;
    const struct yaml_node *opaque = yaml_get(yaml_root(source->tree), "not_behind");
    struct header *header;
    bool has_uses = false;

    for (size_t i = 0; i < yaml_count_items(opaque); i++) {
        TRY(build_read_header(build, yaml_item(opaque, i), &header));
        search->is_opaque[header->index] = true;
    }
    for (const struct use *use = build->uses; use != build->uses + build->n_uses; use++) {
        if (use->source == source) {
            search->is_wanted[use->occurrence.header->index][use->occurrence.layer] = true;
            has_uses = true;
        }
    }
    if (has_uses)
        spread(search);
    return 0;
}

static int want_for_tools(struct search *search)
{
    struct build *build = search->build;
    const struct compiler_options *options = build->options;

    for (size_t i = 0; i < build->n_headers; i++) {
        for (uint32_t layer = 0; layer < MIN(options->kept_layers, BUILD_MAX_LAYERS); layer++)
            search->is_wanted[i][layer] = true;
    }
    for (size_t i = 0; i < options->n_kept; i++) {
        const struct header *header = build_find_header(build, options->kept[i]);
        struct spelling spelling = {.name = options->kept[i]};

        if (!header) {
            build_offer_headers(build, &spelling);
            spelling_explain(&spelling, "header", build->error);
            return -EINVAL;
        }
        search->is_wanted[header->index][0] = true;
    }
    search->is_wanted[build->root->index][0] = true;
    spread(search);
    return 0;
}

int build_prune(struct build *build)
{
    struct search search = {.build = build};

    TRY(want_for_tools(&search));
    for (size_t i = 0; i < build->n_sources && build->n_uses; i++) {
        search = (struct search){.build = build, .is_for_tables = true};
        TRY(want_for_file(&search, build->sources[i]));
    }
    return 0;
}
