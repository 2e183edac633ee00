#include "pipeline/compiler/expression.h"

#include <epc/port.h>

#include "pipeline/bits.h"

static uint32_t width_of(uint64_t value)
{
    return 64 - __builtin_clzll(value | 1);
}

static uint64_t binary_max(Pb__Op op, uint64_t left, expr right)
{
    uint64_t result;

    switch (op) {
    case PB__OP__OP_ADD:
        return __builtin_add_overflow(left, right->max, &result) ? UINT64_MAX : result;
    case PB__OP__OP_SUBTRACT:
        return UINT64_MAX;
    case PB__OP__OP_MULTIPLY:
        return __builtin_mul_overflow(left, right->max, &result) ? UINT64_MAX : result;
    case PB__OP__OP_DIVIDE:
        return ex_is_constant(right) && right->value ? left / right->value : left;
    case PB__OP__OP_REMAINDER:
        return ex_is_constant(right) && right->value ? MIN(left, right->value - 1) : left;
    case PB__OP__OP_AND:
        return MIN(left, right->max);
    case PB__OP__OP_OR:
    case PB__OP__OP_XOR:
        return bits_mask(width_of(left | right->max));
    case PB__OP__OP_SHIFT_LEFT:
        return right->max >= 64 || left > UINT64_MAX >> right->max ? UINT64_MAX
                                                                   : left << right->max;
    case PB__OP__OP_SHIFT_RIGHT:
        return left >> (ex_is_constant(right) ? right->value % 64 : 0);
    default:
        return 1; /* All others give true or false. */
    }
}

static uint64_t find_max(expr node)
{
    switch (node->op) {
    case PB__OP__OP_CONSTANT:
        return node->value;
    case PB__OP__OP_FIELD:
    case PB__OP__OP_FIELD_AT:
    case PB__OP__OP_REGISTER:
        return bits_mask(node->length);
    case PB__OP__OP_HEADER_START:
    case PB__OP__OP_HEADER_LENGTH:
    case PB__OP__OP_CURRENT_START:
    case PB__OP__OP_SEGMENT_SIZE:
        return UINT16_MAX;
    case PB__OP__OP_FRAME_LENGTH:
    case PB__OP__OP_PORT_NUMBER:
    case PB__OP__OP_RANDOM:
        return UINT32_MAX;
    case PB__OP__OP_IN_INDEX:
        return EPC_MAX_PORTS;
    case PB__OP__OP_OUT_INDEX:
    case PB__OP__OP_PORT_INDEX:
        return EPC_MAX_PORTS + 1;
    case PB__OP__OP_PORT_ROLE:
        return EPC_PORT_TO_SWITCH;
    case PB__OP__OP_NODE_ID:
    case PB__OP__OP_TIME:
        return UINT64_MAX;
    case PB__OP__OP_CHOOSE:
        return MAX(node->operands[1]->max, node->operands[2]->max);
    default:
        return node->operands[1] ? binary_max(node->op, node->operands[0]->max, node->operands[1])
                                 : 1;
    }
}

static bool is_neutral(Pb__Op op, expr right)
{
    if (!ex_is_constant(right))
        return false;
    if (op == PB__OP__OP_MULTIPLY || op == PB__OP__OP_DIVIDE)
        return right->value == 1;
    return !right->value && (op == PB__OP__OP_ADD || op == PB__OP__OP_SUBTRACT ||
                             op == PB__OP__OP_OR || op == PB__OP__OP_SHIFT_LEFT);
}

/* NULL if nothing is simpler than 'node'. */
static expr fold(struct build *build, expr node)
{
    expr first = node->operands[0];
    expr second = node->operands[1];

    if (!first)
        return NULL;
    if (node->op == PB__OP__OP_NOT && ex_is_constant(first))
        return ex_constant(build, !first->value);
    if (node->op == PB__OP__OP_NOT && first->op == PB__OP__OP_NOT && first->operands[0]->max == 1)
        return first->operands[0];
    if (node->op == PB__OP__OP_CHOOSE && ex_is_constant(first))
        return node->operands[first->value ? 1 : 2];
    if (program_op_operands(node->op) != 2 || ex_is_wide(first) || ex_is_wide(second))
        return NULL;
    if (ex_is_constant(first) && ex_is_constant(second))
        return ex_constant(build, program_op_apply(node->op, first->value, second->value));
    if ((node->op == PB__OP__OP_ADD || node->op == PB__OP__OP_OR) && is_neutral(node->op, first))
        return second;
    return is_neutral(node->op, second) ? first : NULL;
}

expr ex_make(struct build *build, struct expression node)
{
    expr simpler = fold(build, &node);

    build->work++;
    if (simpler)
        return simpler;
    node.max = find_max(&node);
    node.n_terms = 1;
    node.depth = 1;
    node.widest = node.length;
    for (unsigned i = 0; i < program_op_operands(node.op); i++) {
        node.n_terms = MIN(node.n_terms + node.operands[i]->n_terms, PROGRAM_MAX_TERMS + 1);
        node.depth = MAX(node.depth, i + node.operands[i]->depth);
        node.widest = MAX(node.widest, node.operands[i]->widest);
    }
    return arena_adopt(&build->arena, xmemdup(&node, sizeof node));
}

expr ex_constant(struct build *build, uint64_t value)
{
    return ex_make(build, (struct expression){.op = PB__OP__OP_CONSTANT, .value = value});
}

expr ex_about(struct build *build, Pb__Op op, struct occurrence of)
{
    return ex_make(build, (struct expression){.op = op, .of = of});
}

expr ex_present(struct build *build, struct occurrence of)
{
    return !of.header || of.instance == OWN_INSTANCE ? ex_constant(build, 1)
                                                     : ex_about(build, PB__OP__OP_PRESENT, of);
}

expr ex_start(struct build *build, struct occurrence of)
{
    if (!of.header)
        return ex_constant(build, 0);
    return of.instance == OWN_INSTANCE ? EX(build, CURRENT_START, NULL)
                                       : ex_about(build, PB__OP__OP_HEADER_START, of);
}

expr ex_length(struct build *build, struct occurrence of)
{
    if (!of.header)
        return EX(build, FRAME_LENGTH, NULL);
    return of.instance == OWN_INSTANCE ? of.header->length
                                       : ex_about(build, PB__OP__OP_HEADER_LENGTH, of);
}

expr ex_end(struct build *build, struct occurrence of)
{
    return EX(build, ADD, ex_start(build, of), ex_length(build, of));
}

expr ex_field(struct build *build, struct occurrence of, uint32_t offset, uint32_t length)
{
    return ex_variable(build, of, &(struct variable){.offset = offset, .bits = length});
}

expr ex_variable(struct build *build, struct occurrence of, const struct variable *variable)
{
    Pb__Space space = !of.header                    ? PB__SPACE__SPACE_PACKET
                      : of.instance == OWN_INSTANCE ? PB__SPACE__SPACE_CURRENT
                                                    : PB__SPACE__SPACE_HEADER;

    return ex_make(build, (struct expression){.op = PB__OP__OP_FIELD,
                                              .of = of,
                                              .space = space,
                                              .offset = variable->offset,
                                              .length = variable->bits * MAX(variable->count, 1),
                                              .format = variable->format});
}

expr ex_field_at(struct build *build, expr field, expr bytes)
{
    struct expression moved = *field;

    if (ex_is_constant(bytes) && bytes->value < PROGRAM_MAX_FIELD_END / 2) {
        moved.offset += 8 * bytes->value;
    } else {
        moved.op = PB__OP__OP_FIELD_AT;
        moved.operands[0] = bytes;
    }
    return ex_make(build, moved);
}

expr ex_temporary(struct build *build, uint32_t bits)
{
    uint32_t end = build->first_temporary + (build->temporaries += DIV_ROUND_UP(bits, 8));

    if (end > PROGRAM_MAX_METADATA)
        build_fail_later(build, "this needs %u bytes of metadata, and the files leave only %u",
                         build->temporaries, PROGRAM_MAX_METADATA - build->first_temporary);
    build->program->metadata_bytes = MAX(build->program->metadata_bytes, end);
    return ex_make(build, (struct expression){.op = PB__OP__OP_FIELD,
                                              .space = PB__SPACE__SPACE_METADATA,
                                              .offset = 8 * end - bits,
                                              .length = bits});
}

expr ex_low(struct build *build, expr value)
{
    struct expression part = *value;

    if (!ex_is_wide(value))
        return value;
    if (value->op == PB__OP__OP_CONSTANT)
        return ex_constant(build, value->value);
    part.offset += part.length - PROGRAM_MAX_VALUE_BITS;
    part.length = PROGRAM_MAX_VALUE_BITS;
    return ex_make(build, part);
}

expr ex_high(struct build *build, expr value)
{
    struct expression part = *value;

    if (!ex_is_wide(value) || value->op == PB__OP__OP_CONSTANT)
        return ex_constant(build, value->high);
    part.length -= PROGRAM_MAX_VALUE_BITS;
    return ex_make(build, part);
}

/* Of the last header of the link that is present: its type field, or its end. */
static expr choose_link(struct build *build, bool wants_end)
{
    expr result = NULL;

    for (size_t i = 0; i < build->n_headers; i++) {
        struct occurrence link = {.header = &build->headers[i]};

        if (!link.header->link_type)
            continue;

        expr own =
            wants_end ? ex_end(build, link) : ex_variable(build, link, link.header->link_type);
        result = result ? EX(build, CHOOSE, ex_present(build, link), own, result) : own;
    }
    return result;
}

expr ex_ethertype(struct build *build)
{
    return choose_link(build, false);
}

expr ex_link_end(struct build *build)
{
    return choose_link(build, true);
}

expr ex_main_field(expr value)
{
    if (value->op == PB__OP__OP_CHOOSE) {
        expr field = ex_main_field(value->operands[2]);

        return field ? field : ex_main_field(value->operands[1]);
    }
    return value->length && value->op != PB__OP__OP_CONSTANT ? value : NULL;
}

bool ex_selects(expr field, const struct edge *edge, uint64_t *value)
{
    const struct header *header = field->of.header;

    for (size_t i = 0; i < header->n_selectors; i++) {
        const struct selector *selector = &header->selectors[i];
        uint64_t all = bits_mask(selector->bits);

        *value = edge->value >> selector->shift & all;
        if (selector->value->op == PB__OP__OP_FIELD && selector->value->of.header == header &&
            selector->value->offset == field->offset && selector->value->length == field->length &&
            (edge->mask >> selector->shift & all) == all)
            return true;
    }
    return false;
}

expr ex_adapt(struct build *build, expr field, expr value)
{
    uint64_t number;

    field = ex_main_field(field);
    if (!field)
        return value;
    if (ex_is_constant(value) && value->format == PB__FORMAT__FORMAT_TEXT &&
        field->format == PB__FORMAT__FORMAT_TEXT && field->length > value->length) {
        unsigned shift = field->length - value->length;
        uint64_t high = shift < 64 ? value->value >> (64 - shift) : value->value << shift % 64;

        return ex_make(build, (struct expression){.op = PB__OP__OP_CONSTANT,
                                                  .value = shift < 64 ? value->value << shift : 0,
                                                  .high = high,
                                                  .length = field->length});
    }
    for (size_t i = 0; field->of.header && i < field->of.header->n_edges; i++) {
        const struct edge *edge = &field->of.header->edges[i];

        if (value->op == PB__OP__OP_PRESENT && edge->child == value->of.header &&
            ex_selects(field, edge, &number))
            return ex_constant(build, number);
    }
    return value;
}

bool ex_equal(expr a, expr b)
{
    for (unsigned i = 0; i < program_op_operands(a->op) && a->op == b->op; i++) {
        if (!ex_equal(a->operands[i], b->operands[i]))
            return false;
    }
    return a->op == b->op && a->value == b->value && a->of.header == b->of.header &&
           a->of.layer == b->of.layer && a->of.instance == b->of.instance && a->space == b->space &&
           a->offset == b->offset && a->length == b->length;
}

uint32_t ex_bits(expr value)
{
    return value->length ? value->length : width_of(value->max);
}

int ex_check(expr value, uint32_t max_lone_bits, const struct yaml_node *origin,
             struct epc_error *error)
{
    if (value->n_terms > PROGRAM_MAX_TERMS)
        return yaml_fail(origin, error,
                         "an expression has at most %d terms; keep a part in metadata",
                         PROGRAM_MAX_TERMS);
    if (value->widest > (value->n_terms == 1 ? max_lone_bits : PROGRAM_MAX_VALUE_BITS))
        return yaml_fail(origin, error,
                         "a value of %u bits is too wide here: arithmetic takes up to %d bits, "
                         "and keys, '==' and plain assignments up to %d",
                         value->widest, PROGRAM_MAX_VALUE_BITS, PROGRAM_MAX_WIDE_BITS);
    if (value->depth > PROGRAM_MAX_STACK)
        return yaml_fail(origin, error,
                         "an expression holds at most %d values at once; keep a part in metadata",
                         PROGRAM_MAX_STACK);
    return 0;
}
