/* Works out, from every file's `after` and `inside` keys, which header follows which. All that a
 * header's successors test is packed side by side, so each of them is a value under a mask. */
#include <string.h>

#include "pipeline/bits.h"
#include "pipeline/compiler/infix.h"

#define SELECT_BITS 64

/* One condition of a child, as it is applied to one parent. */
struct link {
    const struct scope *scope; /* Of the file that has the condition. */
    struct header *parent;
    const struct yaml_node *condition;
};

/* Compiles an expression that the parser evaluates at 'header'. */
static int compile_own(struct build *build, struct header *header, const struct yaml_node *node,
                       expr *result)
{
    const struct scope scope = {
        .build = build, .source = header->source, .self = {header, 0, OWN_INSTANCE}};

    return infix_compile(&scope, node, PROGRAM_MAX_VALUE_BITS, result);
}

static int use_selector(struct build *build, struct header *header, expr value,
                        const struct yaml_node *use, struct selector *result)
{
    uint32_t shift = 0;

    for (size_t i = 0; i < header->n_selectors; i++) {
        *result = header->selectors[i];
        if (ex_equal(result->value, value))
            return 0;
        shift += result->bits;
    }
    *result = (struct selector){value, shift, ex_bits(value)};
    if (shift + result->bits > SELECT_BITS)
        return yaml_fail(use, build->error, "the headers after '%s' test more than %d bits of it",
                         header->name, SELECT_BITS);
    *ARENA_APPEND(&build->arena, header->selectors, header->n_selectors) = *result;
    return 0;
}

static bool names_header(const struct yaml_node *key, const struct header *header)
{
    return lexer_starts_with(key, header->name) && key->text[strlen(header->name)] == '.';
}

/* The expression that a key of `after` stands for at 'header', or NULL if it is for others. */
static const struct yaml_node *selector_text(const struct header *header,
                                             const struct yaml_node *key)
{
    if (names_header(key, header))
        return key;
    return yaml_get(yaml_get(header->declared->body, "next"), key->text);
}

static bool is_parent(const struct header *header, const struct yaml_node *condition)
{
    for (size_t i = 0; i < condition->count; i++) {
        if (!selector_text(header, condition->keys[i]))
            return false;
    }
    return condition->count || !strcmp(condition->text, header->name);
}

/* Edges that test more bits come first, then those that are not stock, and then the files' order.
 */
static bool goes_before(const struct edge *a, const struct edge *b)
{
    int more = __builtin_popcountll(a->mask) - __builtin_popcountll(b->mask);

    return more ? more > 0 : b->is_stock && !a->is_stock;
}

static int add_edge(struct build *build, struct header *header, struct edge edge)
{
    struct epc_error *error = build->error;

    for (size_t i = 0; i < header->n_edges; i++) {
        const struct edge *other = &header->edges[i];

        if (other->value == edge.value && other->mask == edge.mask)
            return yaml_fail(edge.origin, error,
                             "'%s' clashes with '%s', which follows '%s' on the same condition "
                             "at %s:%u:%u",
                             edge.child->name, other->child->name, header->name,
                             other->origin->file, other->origin->line, other->origin->column);
    }
    /* One more case may lead to the header's options. */
    if (header->n_edges == PROGRAM_MAX_CASES - 1)
        return yaml_fail(edge.origin, error, "more than %d cases follow '%s'",
                         PROGRAM_MAX_CASES - 1, header->name);

    struct edge *place = ARENA_APPEND(&build->arena, header->edges, header->n_edges);
    for (; place > header->edges && goes_before(&edge, place - 1); place--)
        *place = place[-1];
    *place = edge;
    return 0;
}

static int add_edges(const struct link *link, size_t index, struct edge edge);

static struct edge narrow(struct edge edge, const struct selector *selector, uint64_t value,
                          uint64_t mask)
{
    edge.value |= value << selector->shift;
    edge.mask |= (mask & bits_mask(selector->bits)) << selector->shift;
    return edge;
}

/* Covers a range with the fewest prefixes. */
static int add_range(const struct link *link, size_t index, struct edge edge,
                     const struct selector *selector, uint64_t low, uint64_t high)
{
    if (low > high) {
        TRY(add_range(link, index, edge, selector, 0, high));
        high = bits_mask(selector->bits);
    }
    for (;;) {
        uint64_t loose = ~low & (low - 1);

        while (loose > high - low)
            loose >>= 1;
        TRY(add_edges(link, index + 1, narrow(edge, selector, low, ~loose)));
        if (low + loose == high)
            return 0;
        low += loose + 1;
    }
}

/* Narrows 'edge' to one of the values of the condition's key at 'index'. */
static int add_value(const struct link *link, size_t index, struct edge edge,
                     const struct selector *selector, const struct yaml_node *node)
{
    struct epc_error *error = link->scope->build->error;
    const struct value_type type =
        operand_value_type(link->scope, selector->bits, selector->value->format);
    uint8_t bytes[2][SELECT_BITS / 8];
    uint64_t low;
    uint64_t high;

    TRY(yaml_expect(node, YAML_SCALAR, error));
    if (edge.mask >> selector->shift & bits_mask(selector->bits))
        return yaml_fail(node, error, "the condition tests this value twice");
    edge.origin = node;
    if (value_is_range(node->text, &type)) {
        if (value_parse_range(node->text, &type, &low, &high, error))
            return yaml_fail(node, error, "%s", error->message);
        return add_range(link, index, edge, selector, low, high);
    }
    if (value_parse_masked(node->text, &type, bytes[0], bytes[1], error))
        return yaml_fail(node, error, "%s", error->message);
    return add_edges(link, index + 1,
                     narrow(edge, selector, bits_get(bytes[0], -type.bits % 8, type.bits),
                            bits_get(bytes[1], -type.bits % 8, type.bits)));
}

/* Adds an edge for each combination of the values of the condition's keys, from 'index' on. */
static int add_edges(const struct link *link, size_t index, struct edge edge)
{
    struct build *build = link->scope->build;

    if (index == link->condition->count)
        return add_edge(build, link->parent, edge);

    const struct yaml_node *key = link->condition->keys[index];
    const struct yaml_node *values = link->condition->values[index];
    struct selector selector;
    expr value;

    if (!yaml_count_items(values) || index == SELECT_BITS)
        return yaml_fail(key, build->error,
                         index == SELECT_BITS ? "the condition has too many keys"
                                              : "this key needs a value");
    edge.names_parent |= names_header(key, link->parent);
    TRY(compile_own(build, link->parent, selector_text(link->parent, key), &value));
    TRY(use_selector(build, link->parent, value, key, &selector));
    for (size_t i = 0; i < yaml_count_items(values); i++)
        TRY(add_value(link, index, edge, &selector, yaml_item(values, i)));
    return 0;
}

static int check_key(struct build *build, const struct yaml_node *key)
{
    struct spelling spelling = {.name = key->text};

    for (size_t i = 0; i < build->n_headers; i++) {
        if (selector_text(&build->headers[i], key))
            return 0;
    }
    for (size_t i = 0; i < build->n_headers; i++) {
        const struct header *header = &build->headers[i];
        const struct yaml_node *next = yaml_get(header->declared->body, "next");

        for (size_t j = 0; next && j < next->count; j++)
            spelling_offer(&spelling, next->keys[j]->text);
        for (size_t j = 0; j < header->declared->fields.count; j++) {
            const char *field = header->declared->fields.items[j].name->text;

            spelling_offer(&spelling,
                           arena_adopt(&build->arena, xasprintf("%s.%s", header->name, field)));
        }
    }
    return yaml_fail_spelling(key, 0, &spelling, "HEADER.FIELD or 'next' name", build->error);
}

static int fail_without_parent(struct build *build, const struct yaml_node *condition)
{
    struct header *header;

    if (condition->kind == YAML_SCALAR)
        return build_read_header(build, condition, &header);
    if (condition->kind != YAML_MAPPING || !condition->count)
        return yaml_fail(condition, build->error,
                         "expected a header, or as in {ethertype: 0x1234}");
    for (size_t i = 0; i < condition->count; i++)
        TRY(check_key(build, condition->keys[i]));
    return yaml_fail(condition, build->error, "no one header has all of these keys");
}

/* One item of the `after` or `inside` of the edge's child. */
static int add_condition(const struct scope *scope, const struct yaml_node *condition,
                         struct edge edge)
{
    struct build *build = scope->build;
    bool found = false;

    edge.origin = condition;
    edge.names_parent = condition->kind == YAML_SCALAR;
    for (size_t i = 0; i < build->n_headers && condition->kind != YAML_LIST; i++) {
        const struct link link = {scope, &build->headers[i], condition};
        struct edge own = edge;

        if (!is_parent(link.parent, condition))
            continue;
        if (link.parent->container || edge.child->container)
            return yaml_fail(condition, build->error,
                             "a header that is 'within' another has no other neighbours");
        found = true;
        own.is_inner |= link.parent->encloses;
        own.value = own.mask = yaml_get(link.parent->declared->body, "next_when") != NULL;
        TRY(add_edges(&link, 0, own));
    }
    return found ? 0 : fail_without_parent(build, condition);
}

static int add_conditions(const struct scope *scope, const struct header_source *declared,
                          const char *key, bool is_inner)
{
    const struct yaml_node *conditions = yaml_get(declared->body, key);
    const struct edge edge = {.child = build_find_header(scope->build, declared->name->text),
                              .is_inner = is_inner,
                              .is_stock = scope->source->is_stock};

    for (size_t i = 0; i < yaml_count_items(conditions); i++)
        TRY(add_condition(scope, yaml_item(conditions, i), edge));
    return 0;
}

/* `next_when` is a header's first selector, and every edge tests it. */
static int add_guard(struct build *build, struct header *header)
{
    const struct yaml_node *when = yaml_get(header->declared->body, "next_when");
    struct selector selector;
    expr value;

    if (!when)
        return 0;
    TRY(compile_own(build, header, when, &value));
    return use_selector(build, header,
                        ex_bits(value) > 1 ? EX_BY(build, NOT_EQUAL, value, 0) : value, when,
                        &selector);
}

/* Whether a way leads from 'from' to 'to', within a layer, on which no header has a `repeat`. */
static bool leads_unbounded(const struct header *from, const struct header *to, bool *is_seen)
{
    if (from->has_repeat || is_seen[from->index])
        return false;
    is_seen[from->index] = true;
    for (size_t i = 0; i < from->n_edges && from != to; i++) {
        if (!from->edges[i].is_inner && leads_unbounded(from->edges[i].child, to, is_seen))
            return true;
    }
    return from == to;
}

/* A header that both follows and offers a name, such as `ethertype`, is in a cycle that nobody
 * wrote, and occurs once. Any other cycle must say how far it goes. The stock ones do, so the blame
 * goes to another file. */
static int check_cycles(const struct build *build, const struct header *header)
{
    for (size_t i = 0; i < header->n_edges; i++) {
        const struct edge *edge = &header->edges[i];
        bool is_seen[BUILD_MAX_HEADERS] = {false};

        if (edge->names_parent && !edge->is_inner && !edge->is_stock &&
            leads_unbounded(edge->child, header, is_seen))
            return yaml_fail(edge->origin, build->error,
                             "'%s' follows '%s' and leads back to it, in a cycle with no bound; "
                             "give one of them a 'repeat', or a tunnel 'encloses: true'",
                             edge->child->name, header->name);
    }
    return 0;
}

int build_graph(struct build *build)
{
    for (size_t i = 0; i < build->n_headers; i++)
        TRY(add_guard(build, &build->headers[i]));
    for (size_t i = 0; i < build->n_sources; i++) {
        const struct scope scope = {.build = build, .source = build->sources[i]};

        for (size_t j = 0; j < scope.source->n_headers; j++) {
            TRY(add_conditions(&scope, &scope.source->headers[j], "after", false));
            TRY(add_conditions(&scope, &scope.source->headers[j], "inside", true));
        }
    }
    for (size_t i = 0; i < build->n_headers; i++)
        TRY(check_cycles(build, &build->headers[i]));
    return 0;
}
