/* Makes one parser node for each header and layer that is wanted. A header that repeats is a loop,
 * which ends when its slots are full. */
#include "pipeline/bits.h"
#include "pipeline/compiler/expression.h"

/* A node that is being emitted. */
struct node {
    struct build *build;
    struct occurrence self;
    Pb__ParserNode *message;
};

static struct stack *stack_of(struct occurrence occurrence)
{
    return &occurrence.header->stacks[occurrence.layer];
}

/* What the parser finds behind 'from' by 'edge'. It has no header if parsing ends there. */
static struct occurrence follow(const struct build *build, struct occurrence from,
                                const struct edge *edge)
{
    struct occurrence to = {edge->child, build_next_layer(build, edge, from.layer), 0};

    if (!stack_of(from)->goes_on || to.layer == BUILD_MAX_LAYERS || !stack_of(to)->is_wanted)
        to.header = NULL;
    return to;
}

static struct occurrence options_of(struct occurrence container)
{
    struct occurrence options = {container.header->options, container.layer, 0};

    if (options.header && !stack_of(options)->is_wanted)
        options.header = NULL;
    return options;
}

/* Adds to 'order' all that can be reached from 'from', each after what follows it but for loops. */
static void visit(struct build *build, struct occurrence from, struct occurrence **order,
                  size_t *count)
{
    if (!from.header || stack_of(from)->is_parsed)
        return;
    stack_of(from)->is_parsed = true;
    for (size_t i = from.header->n_edges; i-- > 0;)
        visit(build, follow(build, from, &from.header->edges[i]), order, count);
    visit(build, options_of(from), order, count);
    *ARENA_APPEND(&build->arena, *order, *count) = from;
}

/* Whether an edge needs a case. One that ends parsing does if its frames would otherwise take a
 * later one. */
static bool needs_case(const struct build *build, struct occurrence from, size_t index)
{
    const struct edge *edges = from.header->edges;

    for (size_t i = index; i < from.header->n_edges; i++) {
        if (follow(build, from, &edges[i]).header &&
            !((edges[i].value ^ edges[index].value) & edges[i].mask & edges[index].mask))
            return true;
    }
    return false;
}

/* The selectors that a node's cases test, side by side, with one bit to spare below them if the
 * header's options are parsed. */
struct select {
    struct occurrence from;
    uint64_t tested; /* The bits of an edge that belong to them. */
    uint32_t bits;
    expr value;
};

static struct select make_select(struct build *build, struct occurrence from)
{
    const struct header *header = from.header;
    struct select select = {from, 0, options_of(from).header != NULL, ex_constant(build, 0)};
    uint64_t masks = 0;

    for (size_t i = 0; i < header->n_edges; i++)
        masks |= needs_case(build, from, i) ? header->edges[i].mask : 0;
    for (size_t i = 0; i < header->n_selectors; i++) {
        const struct selector *selector = &header->selectors[i];
        uint64_t own = bits_mask(selector->bits) << selector->shift;

        if (masks & own) {
            select.value =
                EX(build, OR, select.value, EX_BY(build, SHIFT_LEFT, selector->value, select.bits));
            select.tested |= own;
            select.bits += selector->bits;
        }
    }
    if (select.bits > PROGRAM_MAX_VALUE_BITS)
        build_fail_later(build, "the headers after '%s' test more than 63 bits of it",
                         header->name);
    return select;
}

/* Moves an edge's value or mask to where 'select' has those bits. */
static uint64_t repack(const struct select *select, uint64_t bits)
{
    uint64_t packed = 0;

    for (unsigned bit = 64; bit-- > 0;) {
        if (select->tested >> bit & 1)
            packed = packed << 1 | (bits >> bit & 1);
    }
    return packed << (options_of(select->from).header != NULL);
}

static Pb__ParserCase *add_case(const struct node *node, uint64_t value, uint64_t mask,
                                struct occurrence next)
{
    struct build *build = node->build;
    Pb__ParserCase *choice = ARENA_MESSAGE(&build->arena, parser_case);

    if (!next.header) {
        next = (struct occurrence){.header = &build->end};
        stack_of(next)->is_parsed = true;
    }
    choice->value = value;
    choice->mask = mask;
    choice->next = stack_of(next)->node;
    *ARENA_APPEND(&build->arena, node->message->cases, node->message->n_cases) = choice;
    return choice;
}

static void add_causes(const struct node *node, const struct edge *edge, Pb__ParserCase *choice)
{
    const struct header *header = node->self.header;
    struct arena *arena = &node->build->arena;

    for (size_t i = 0; i < header->n_selectors; i++) {
        const struct selector *selector = &header->selectors[i];
        expr field = selector->value;

        if (field->op != PB__OP__OP_FIELD || field->space != PB__SPACE__SPACE_CURRENT ||
            field->offset + field->length > 8 * node->message->min_length ||
            !(edge->mask >> selector->shift & bits_mask(selector->bits)))
            continue;

        Pb__FieldValue *cause = ARENA_MESSAGE(arena, field_value);
        cause->field = ex_emit_field(node->build, field);
        cause->value = edge->value >> selector->shift & bits_mask(selector->bits);
        *ARENA_APPEND(arena, choice->causes, choice->n_causes) = cause;
    }
}

static void add_cases(const struct node *node, const struct select *select)
{
    const struct header *header = select->from.header;

    for (size_t i = 0; i < header->n_edges; i++) {
        const struct edge *edge = &header->edges[i];

        if (needs_case(node->build, select->from, i))
            add_causes(node, edge,
                       add_case(node, repack(select, edge->value), repack(select, edge->mask),
                                follow(node->build, select->from, edge)));
    }
}

static Pb__Expression *emit(const struct node *node, expr value)
{
    return ex_emit_in(node->build, value, node->self.layer);
}

static void add_set(const struct node *node, expr target, expr value)
{
    Pb__Set *set = ARENA_MESSAGE(&node->build->arena, set);

    set->target = ex_emit_field(node->build, target);
    set->value = emit(node, value);
    *ARENA_APPEND(&node->build->arena, node->message->sets, node->message->n_sets) = set;
}

static void emit_length(const struct node *node, expr length)
{
    struct build *build = node->build;
    const struct header *header = node->self.header;
    Pb__ParserNode *message = node->message;
    expr zero = ex_constant(build, 0);
    expr limit = header->extent;

    message->min_length = header->min_length;
    message->max_length = header->max_length;
    if (limit)
        limit = EX(build, CHOOSE, limit, limit, ex_constant(build, UINT16_MAX));
    if (header->valid)
        length = EX(build, CHOOSE, header->valid, length, zero);
    /* A tool tells a malformed header, which is empty and ends the frame, from a short one. */
    if (header->valid && build->options->merges_layers) {
        message->min_length = 0;
        limit =
            EX(build, CHOOSE, header->valid, limit ? limit : ex_constant(build, UINT16_MAX), zero);
    }
    if (!ex_is_constant(length) || length->value != message->min_length)
        message->length = emit(node, length);
    if (limit && (stack_of(node->self)->goes_on || options_of(node->self).header))
        message->limit = emit(node, limit);
}

/* What a container leaves in metadata for the nodes of its options. */
struct handover {
    expr end;    /* Of the container. */
    expr select; /* For what follows it. */
    expr stop;   /* The end of the part that has been parsed. */
};

static struct handover make_handover(struct build *build)
{
    struct handover handover;

    build->temporaries = 0;
    handover.end = ex_temporary(build, 16);
    handover.stop = ex_temporary(build, 16);
    handover.select = ex_temporary(build, 64);
    return handover;
}

/* Goes on at another option if there is room for one, and otherwise behind the container. So
 * options that are malformed or too many never hide what follows them. */
static void emit_option_choice(const struct node *node, struct occurrence options,
                               const struct select *select, const struct handover *handover)
{
    struct build *build = node->build;
    struct occurrence last = {options.header, 0, options.header->repeat - 1};
    expr has_room =
        EX(build, LESS_EQUAL, EX_BY(build, ADD, handover->stop, options.header->min_length),
           handover->end);
    expr has_more = EX(build, LOGICAL_AND, has_room, EX(build, NOT, ex_present(build, last)));

    add_case(node, 1, 1, options);
    add_cases(node, select);
    node->message->select = emit(node, EX(build, OR, handover->select, has_more));
    node->message->advance =
        emit(node, EX(build, SUBTRACT, EX(build, CHOOSE, has_more, handover->stop, handover->end),
                      ex_start(build, node->self)));
}

static void emit_option(const struct node *node)
{
    struct build *build = node->build;
    const struct header *header = node->self.header;
    struct select select =
        make_select(build, (struct occurrence){header->container, node->self.layer, 0});
    struct handover handover = make_handover(build);
    expr start = ex_start(build, node->self);
    expr rest = EX(build, SUBTRACT, handover.end, start);
    expr fits = EX(build, LESS_EQUAL, EX_BY(build, SUBTRACT, header->length, header->min_length),
                   EX_BY(build, SUBTRACT, rest, header->min_length));
    expr length = EX(build, CHOOSE, fits, header->length, rest);

    node->message->min_length = header->min_length;
    node->message->max_length = MAX(header->container->max_length, header->min_length);
    node->message->length = emit(node, length);
    add_set(node, handover.stop, EX(build, ADD, start, length));
    emit_option_choice(node, (struct occurrence){node->self.header, node->self.layer, 0}, &select,
                       &handover);
}

static void emit_header(const struct node *node)
{
    struct build *build = node->build;
    const struct header *header = node->self.header;
    struct select select = make_select(build, node->self);
    struct occurrence options = options_of(node->self);

    emit_length(node, header->length);
    if (options.header) {
        struct handover handover = make_handover(build);

        add_set(node, handover.end, ex_end(build, node->self));
        add_set(node, handover.stop,
                EX_BY(build, ADD, ex_start(build, node->self), header->declared->fields.size));
        add_set(node, handover.select, select.value);
        emit_option_choice(node, options, &select, &handover);
        return;
    }
    add_cases(node, &select);
    if (select.bits)
        node->message->select = emit(node, select.value);
    if (header->advance && node->message->n_cases)
        node->message->advance = emit(node, header->advance);
}

static struct node add_node(struct build *build, struct occurrence occurrence)
{
    struct node node = {build, occurrence, ARENA_MESSAGE(&build->arena, parser_node)};

    node.self.instance = OWN_INSTANCE;
    node.message->slot = build_use_slot(build, occurrence);
    node.message->repeats = stack_of(occurrence)->n_slots - 1;
    *ARENA_APPEND(&build->arena, build->program->parser, build->program->n_parser) = node.message;
    return node;
}

int build_parser(struct build *build)
{
    struct occurrence end = {.header = &build->end};
    struct occurrence *order = NULL;
    size_t count = 0;

    visit(build, (struct occurrence){.header = build->root}, &order, &count);
    for (size_t i = 0; i < count; i++)
        stack_of(order[i])->node = count - 1 - i;
    stack_of(end)->node = count;
    for (size_t i = count; i-- > 0 && !build->status;) {
        const struct header *header = order[i].header;

        build->at = header->declared->name;

        struct node node = add_node(build, order[i]);
        for (size_t j = 0; j < header->n_sets; j++)
            add_set(&node, header->sets[j].target, header->sets[j].value);
        if (header->container)
            emit_option(&node);
        else
            emit_header(&node);
    }
    if (stack_of(end)->is_parsed)
        add_node(build, end);
    return build->status;
}
