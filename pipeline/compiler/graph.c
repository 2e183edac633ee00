/* Works out each header's length, and from every file's `after` keys, which header follows which.
 * All that a header's successors test is packed into one select, so each of them is a value under a
 * mask. */
#include <string.h>

#include "pipeline/bits.h"
#include "pipeline/compiler/infix.h"
#include "pipeline/compiler/value.h"

#define SELECT_BITS 64

/* One of the values in a select. */
struct selector {
    struct expression value;
    uint32_t shift;
    uint32_t bits;
};

/* A header whose edges are being collected. */
struct parent {
    struct build *build;
    struct header *header;
    struct selector *selectors;
    size_t n_selectors;
    uint32_t bits;     /* That the selectors take. */
    struct edge guard; /* What `next_when` adds to every edge. */
};

/* Compiles an expression that the parser evaluates at 'header'. */
static int compile_own(struct build *build, const struct header *header,
                       const struct yaml_node *node, struct expression *result)
{
    const struct scope scope = {.build = build, .source = header->source, .header = header};

    TRY(infix_compile(&scope, node, PROGRAM_MAX_VALUE_BITS, result));
    for (const struct term *term = result->terms; term < result->terms + result->n_terms; term++) {
        if (term->length ? term->instance != OWN_INSTANCE : term->header != NULL)
            return yaml_fail(node, build->error,
                             "the parser sees only the fields of '%s' here, "
                             "and no other header or metadata",
                             header->name);
    }
    return 0;
}

static int compile_length(struct build *build, struct header *header)
{
    const struct yaml_node *node = yaml_get(header->declared->body, "length");

    if (!node)
        return 0;

    struct expression *length = arena_array(&build->arena, 1, sizeof *length);
    TRY(compile_own(build, header, node, length));
    header->length = length;
    header->max_length = MIN(header->declared->max_length, expression_max(length));
    if (header->max_length < header->min_length)
        return yaml_fail(node, build->error, "this is always less than the %u bytes of the fields",
                         header->min_length);
    if (expression_lone(length, PB__OP__OP_CONSTANT)) {
        if (length->terms[0].value > header->max_length)
            return yaml_fail(node, build->error, "this is more than the limit of %u bytes",
                             header->max_length);
        header->min_length = header->max_length;
        header->length = NULL;
    }
    return 0;
}

static int use_selector(struct parent *parent, const struct expression *value,
                        const struct yaml_node *use, const struct selector **result)
{
    for (size_t i = 0; i < parent->n_selectors; i++) {
        *result = &parent->selectors[i];
        if (expression_equal(&(*result)->value, value))
            return 0;
    }

    uint32_t bits = expression_bits(value);
    if (parent->bits + bits > SELECT_BITS)
        return yaml_fail(use, parent->build->error,
                         "the headers after '%s' test more than %d bits of it",
                         parent->header->name, SELECT_BITS);

    struct selector *selector =
        ARENA_APPEND(&parent->build->arena, parent->selectors, parent->n_selectors);
    *selector = (struct selector){*value, parent->bits, bits};
    parent->bits += bits;
    *result = selector;
    return 0;
}

/* The expression that a key of `after` stands for at 'header', or NULL if it is for others. */
static const struct yaml_node *selector_text(const struct header *header,
                                             const struct yaml_node *key)
{
    if (lexer_starts_with(key, header->name) && key->text[strlen(header->name)] == '.')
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

/* Keeps edges that test more bits in front, and otherwise the order of the files. */
static int add_edge(struct parent *parent, struct edge edge)
{
    struct header *header = parent->header;
    struct epc_error *error = parent->build->error;

    for (size_t i = 0; i < header->n_edges; i++) {
        const struct edge *other = &header->edges[i];

        if (other->value == edge.value && other->mask == edge.mask)
            return yaml_fail(edge.origin, error,
                             "'%s' clashes with '%s', which follows '%s' on the same condition "
                             "at %s:%u:%u",
                             edge.child->name, other->child->name, header->name,
                             other->origin->file, other->origin->line, other->origin->column);
    }
    if (header->n_edges == PROGRAM_MAX_CASES)
        return yaml_fail(edge.origin, error, "more than %d cases follow '%s'", PROGRAM_MAX_CASES,
                         header->name);

    struct edge *place = ARENA_APPEND(&parent->build->arena, header->edges, header->n_edges);
    for (; place > header->edges &&
           __builtin_popcountll(place[-1].mask) < __builtin_popcountll(edge.mask);
         place--)
        *place = place[-1];
    *place = edge;
    return 0;
}

/* Notes that a lone field leads to 'edge' if it has 'value'. Edges share their earlier causes. */
static void add_cause(struct arena *arena, const struct expression *selector, uint64_t value,
                      struct edge *edge)
{
    const struct term *field = expression_lone(selector, PB__OP__OP_FIELD);

    if (!field || field->offset + field->length > 8 * field->header->min_length)
        return;

    Pb__FieldValue **causes = arena_array(arena, edge->n_causes + 1, sizeof *causes);
    Pb__FieldValue *cause = ARENA_MESSAGE(arena, field_value);
    cause->field = ARENA_MESSAGE(arena, field);
    cause->field->space = PB__SPACE__SPACE_CURRENT;
    cause->field->offset = field->offset;
    cause->field->length = field->length;
    cause->value = value;
    for (size_t i = 0; i < edge->n_causes; i++)
        causes[i] = edge->causes[i];
    causes[edge->n_causes++] = cause;
    edge->causes = causes;
}

static int narrow_edge(const struct scope *scope, const struct selector *selector,
                       const struct yaml_node *node, struct edge *edge)
{
    struct epc_error *error = scope->build->error;
    uint8_t bytes[SELECT_BITS / 8] = {0};
    uint8_t mask[SELECT_BITS / 8] = {0};
    const char *text;

    TRY(operand_value_text(scope, node, &text));
    if (value_parse_masked(text, &(struct value_type){.bits = selector->bits}, bytes, mask, error))
        return yaml_fail(node, error, "%s", error->message);
    if (edge->mask >> selector->shift & bits_mask(selector->bits))
        return yaml_fail(node, error, "the condition tests this value twice");
    edge->value |= bits_get(bytes, -selector->bits % 8, selector->bits) << selector->shift;
    edge->mask |= bits_get(mask, -selector->bits % 8, selector->bits) << selector->shift;
    edge->origin = node;
    add_cause(&scope->build->arena, &selector->value,
              edge->value >> selector->shift & bits_mask(selector->bits), edge);
    return 0;
}

/* Adds an edge for each combination of the values of the condition's keys, from 'index' on. */
static int add_edges(struct parent *parent, const struct scope *scope,
                     const struct yaml_node *condition, size_t index, struct edge edge)
{
    if (index == condition->count)
        return add_edge(parent, edge);

    const struct yaml_node *key = condition->keys[index];
    const struct yaml_node *values = condition->values[index];
    const struct selector *selector;
    struct expression value;

    if (!yaml_count_items(values) || index == SELECT_BITS)
        return yaml_fail(key, parent->build->error,
                         index == SELECT_BITS ? "the condition has too many keys"
                                              : "this key needs a value");
    TRY(compile_own(parent->build, parent->header, selector_text(parent->header, key), &value));
    TRY(use_selector(parent, &value, key, &selector));
    for (size_t i = 0; i < yaml_count_items(values); i++) {
        struct edge narrower = edge;

        TRY(narrow_edge(scope, selector, yaml_item(values, i), &narrower));
        TRY(add_edges(parent, scope, condition, index + 1, narrower));
    }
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
    struct spelling spelling = {.name = condition->text};

    if (condition->kind == YAML_SCALAR) {
        build_offer_headers(build, &spelling);
        return yaml_fail_spelling(condition, 0, &spelling, "header", build->error);
    }
    if (condition->kind != YAML_MAPPING || !condition->count)
        return yaml_fail(condition, build->error,
                         "expected a header, or as in {ethertype: 0x1234}");
    for (size_t i = 0; i < condition->count; i++)
        TRY(check_key(build, condition->keys[i]));
    return yaml_fail(condition, build->error, "no one header has all of these keys");
}

/* One item of the `after` of 'child'. */
static int add_condition(struct parent *parents, const struct scope *scope, struct header *child,
                         const struct yaml_node *condition)
{
    bool found = false;

    for (size_t i = 0; i < scope->build->n_headers && condition->kind != YAML_LIST; i++) {
        struct edge edge = parents[i].guard;

        if (!is_parent(parents[i].header, condition))
            continue;
        found = true;
        edge.child = child;
        edge.origin = condition;
        TRY(add_edges(&parents[i], scope, condition, 0, edge));
    }
    return found ? 0 : fail_without_parent(scope->build, condition);
}

static int start_parent(struct parent *parent)
{
    const struct yaml_node *next = yaml_get(parent->header->declared->body, "next");
    const struct yaml_node *when = yaml_get(parent->header->declared->body, "next_when");
    const struct selector *selector;
    struct expression value;

    /* Mistakes must show even while no header uses the name. */
    for (size_t i = 0; next && i < next->count; i++)
        TRY(compile_own(parent->build, parent->header, next->values[i], &value));
    if (!when)
        return 0;
    TRY(compile_own(parent->build, parent->header, when, &value));
    if (expression_max(&value) > 1) {
        expression_push_constant(&value, 0);
        expression_push_op(&value, PB__OP__OP_NOT_EQUAL);
        TRY(expression_check(&value, PROGRAM_MAX_VALUE_BITS, parent->build->error));
    }
    parent->guard = (struct edge){.value = 1, .mask = 1};
    return use_selector(parent, &value, when, &selector);
}

static int finish_parent(const struct parent *parent)
{
    if (!parent->n_selectors)
        return 0;

    struct expression *select = arena_array(&parent->build->arena, 1, sizeof *select);
    *select = parent->selectors[0].value;
    for (size_t i = 1; i < parent->n_selectors; i++) {
        expression_append(select, &parent->selectors[i].value);
        expression_push_constant(select, parent->selectors[i].shift);
        expression_push_op(select, PB__OP__OP_SHIFT_LEFT);
        expression_push_op(select, PB__OP__OP_OR);
    }
    parent->header->select = select;
    return expression_check(select, PROGRAM_MAX_VALUE_BITS, parent->build->error);
}

int build_graph(struct build *build)
{
    struct parent *parents = arena_array(&build->arena, build->n_headers, sizeof *parents);

    for (size_t i = 0; i < build->n_headers; i++) {
        parents[i] = (struct parent){.build = build, .header = &build->headers[i]};
        TRY(compile_length(build, &build->headers[i]));
        TRY(start_parent(&parents[i]));
    }
    for (size_t i = 0; i < build->n_sources; i++) {
        const struct scope scope = {.build = build, .source = build->sources[i]};

        for (size_t j = 0; j < scope.source->n_headers; j++) {
            const struct header_source *declared = &scope.source->headers[j];
            const struct yaml_node *after = yaml_get(declared->body, "after");
            struct header *child = build_find_header(build, declared->name->text);

            for (size_t k = 0; k < yaml_count_items(after); k++)
                TRY(add_condition(parents, &scope, child, yaml_item(after, k)));
        }
    }
    for (size_t i = 0; i < build->n_headers; i++)
        TRY(finish_parent(&parents[i]));
    return 0;
}
