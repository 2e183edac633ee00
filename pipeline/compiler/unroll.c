/* Turns the graph of headers, which may have cycles, into the parser's nodes, which may not. A node
 * is a header together with how often each header that can still follow has been seen, so paths
 * share a node as soon as their futures are alike. Only nodes that lead to a slot in use are kept.
 */
#include <string.h>

#include "pipeline/compiler/expression.h"

#define MAX_VISITS                                                                                 \
    (4 * PROGRAM_MAX_PARSER_NODES) /* Nodes, before the useless ones are left out.                 \
                                    */

struct node {
    const struct header *header;
    uint8_t seen[BUILD_MAX_HEADERS];
    struct node *children[PROGRAM_MAX_CASES]; /* For each edge; NULL where parsing ends. */
    bool is_kept;
    uint32_t number;
};

struct unroller {
    struct build *build;
    bool leads_to[BUILD_MAX_HEADERS][BUILD_MAX_HEADERS]; /* By one or more edges. */
    bool is_useful[BUILD_MAX_HEADERS];                   /* Is, or leads to, a header in use. */
    struct node *visited[MAX_VISITS];
    size_t n_visited;
    struct node *kept[MAX_VISITS]; /* Each after its children. */
    size_t n_kept;
    bool needs_stop;
};

static void mark_followers(bool *follows, const struct header *header)
{
    for (size_t i = 0; i < header->n_edges; i++) {
        const struct header *child = header->edges[i].child;

        if (!follows[child->index]) {
            follows[child->index] = true;
            mark_followers(follows, child);
        }
    }
}

static void find_useful_headers(struct unroller *unroller)
{
    const struct build *build = unroller->build;

    for (size_t i = 0; i < build->n_headers; i++) {
        mark_followers(unroller->leads_to[i], &build->headers[i]);
        for (size_t j = 0; j < build->n_slots; j++) {
            size_t used = build->slots[j].header->index;

            unroller->is_useful[i] |= used == i || unroller->leads_to[i][used];
        }
    }
}

static int fail_too_large(const struct build *build, const struct header *header)
{
    return yaml_fail(header->declared->name, build->error,
                     "the parser needs more than %d nodes; lower the 'repeat' of '%s' or of the "
                     "headers around it",
                     PROGRAM_MAX_PARSER_NODES, header->name);
}

static int visit(struct unroller *unroller, const struct header *header, const uint8_t *seen,
                 struct node **result);

static int visit_children(struct unroller *unroller, struct node *node)
{
    const struct header *header = node->header;
    uint8_t seen[BUILD_MAX_HEADERS];

    memcpy(seen, node->seen, sizeof seen);
    seen[header->index]++;
    for (size_t i = 0; i < header->n_edges; i++) {
        const struct header *next = header->edges[i].child;
        struct node *child;

        if (!unroller->is_useful[next->index] || seen[next->index] == next->repeat)
            continue;
        TRY(visit(unroller, next, seen, &child));
        if (child->is_kept) {
            node->children[i] = child;
            node->is_kept = true;
        }
    }
    return 0;
}

/* Finds or makes the node for 'header' on a path that has 'seen' those headers before it. */
static int visit(struct unroller *unroller, const struct header *header, const uint8_t *seen,
                 struct node **result)
{
    struct build *build = unroller->build;
    uint8_t relevant[BUILD_MAX_HEADERS] = {0};

    for (size_t i = 0; i < build->n_headers; i++)
        relevant[i] = unroller->leads_to[header->index][i] ? seen[i] : 0;
    for (size_t i = 0; i < unroller->n_visited; i++) {
        *result = unroller->visited[i];
        if ((*result)->header == header && !memcmp((*result)->seen, relevant, sizeof relevant))
            return 0;
    }
    if (unroller->n_visited == MAX_VISITS)
        return fail_too_large(build, header);

    struct node *node = arena_array(&build->arena, 1, sizeof *node);
    node->header = header;
    memcpy(node->seen, relevant, sizeof relevant);
    node->is_kept = !unroller->n_visited ||
                    build_find_slot(build, header, seen[header->index]) < build->n_slots;
    unroller->visited[unroller->n_visited++] = node;
    TRY(visit_children(unroller, node));
    if (node->is_kept)
        unroller->kept[unroller->n_kept++] = node;
    *result = node;
    return unroller->n_kept < PROGRAM_MAX_PARSER_NODES ? 0 : fail_too_large(build, header);
}

/* Whether frames for an edge that ends parsing would, without its case, take a later one. */
static bool shadows_child(const struct node *node, size_t index)
{
    const struct edge *edges = node->header->edges;

    for (size_t i = index + 1; i < node->header->n_edges; i++) {
        if (node->children[i] &&
            !((edges[i].value ^ edges[index].value) & edges[i].mask & edges[index].mask))
            return true;
    }
    return false;
}

static Pb__ParserNode *add_message(struct build *build, const struct header *header,
                                   uint32_t instance)
{
    Pb__ParserNode *message = ARENA_MESSAGE(&build->arena, parser_node);

    message->slot = build_use_slot(build, header, instance, NULL);
    build->slots[message->slot].is_filled = true;
    *ARENA_APPEND(&build->arena, build->program->parser, build->program->n_parser) = message;
    return message;
}

static void emit_node(struct unroller *unroller, const struct node *node)
{
    struct build *build = unroller->build;
    const struct header *header = node->header;
    uint32_t instance = node->seen[header->index];
    Pb__ParserNode *message = add_message(build, header, instance);

    message->min_length = header->min_length;
    message->max_length = header->max_length;
    if (header->length)
        message->length = expression_emit_for(build, header->length, instance);
    for (size_t i = 0; i < header->n_edges; i++) {
        if (!node->children[i] && !shadows_child(node, i))
            continue;

        Pb__ParserCase *choice = ARENA_MESSAGE(&build->arena, parser_case);
        choice->value = header->edges[i].value;
        choice->mask = header->edges[i].mask;
        choice->causes = header->edges[i].causes;
        choice->n_causes = header->edges[i].n_causes;
        choice->next = node->children[i] ? node->children[i]->number : unroller->n_kept;
        unroller->needs_stop |= !node->children[i];
        *ARENA_APPEND(&build->arena, message->cases, message->n_cases) = choice;
    }
    if (message->n_cases && header->select)
        message->select = expression_emit_for(build, header->select, instance);
}

static int name_slots(struct build *build)
{
    Pb__Program *program = build->program;

    for (size_t i = 0; i < build->n_slots; i++) {
        const struct slot *slot = &build->slots[i];
        const struct header *header = slot->header;
        char *name = !header          ? xstrdup("(end)")
                     : slot->instance ? xasprintf("%s[%u]", header->name, slot->instance)
                                      : xstrdup(header->name);

        *ARENA_APPEND(&build->arena, program->slots, program->n_slots) =
            arena_adopt(&build->arena, name);
        if (!header)
            continue;
        if (slot->first_use && !slot->is_filled && !slot->instance)
            return yaml_fail(slot->first_use, build->error,
                             "'%s' is never in a frame: no 'after' leads to it from '%s', and no "
                             "action inserts it",
                             name, BUILD_ROOT_HEADER);
        if (i >= PROGRAM_MAX_SLOTS)
            return yaml_fail(header->declared->name, build->error,
                             "the tables need more than %d headers, counting each repeat",
                             PROGRAM_MAX_SLOTS);
    }
    return 0;
}

int build_parser(struct build *build)
{
    static const uint8_t none_seen[BUILD_MAX_HEADERS];
    struct unroller *unroller = arena_array(&build->arena, 1, sizeof *unroller);
    struct node *root;

    unroller->build = build;
    for (size_t i = 0; i < build->n_headers; i++) {
        const struct header *header = &build->headers[i];
        bool is_kept = build->options->kept_layers;

        for (size_t j = 0; j < build->options->n_kept; j++)
            is_kept |= !strcmp(build->options->kept[j], header->name);
        for (uint32_t j = 0; is_kept && j < header->repeat; j++)
            build_use_slot(build, header, j, NULL);
    }
    find_useful_headers(unroller);
    TRY(visit(unroller, build_find_header(build, BUILD_ROOT_HEADER), none_seen, &root));
    for (size_t i = 0; i < unroller->n_kept; i++)
        unroller->kept[i]->number = unroller->n_kept - 1 - i;
    for (size_t i = unroller->n_kept; i-- > 0;)
        emit_node(unroller, unroller->kept[i]);
    if (unroller->needs_stop)
        add_message(build, NULL, 0); /* An empty header, after which nothing follows. */
    return name_slots(build);
}
