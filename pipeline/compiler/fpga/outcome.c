#include "pipeline/compiler/fpga/outcome.h"

#include <string.h>

#include "pipeline/bits.h"
#include "pipeline/try.h"

#define MEASURE_BITS 10
#define MAX_PARTS 128

/* A measure, and the headers for which it is right. */
struct part {
    diagram condition;
    struct measure measure;
};

struct parts {
    struct part parts[MAX_PARTS];
    size_t count; /* May pass MAX_PARTS. */
};

struct decider {
    struct decisions *decisions;
    struct diagrams *all;
    const Pb__ParserNode *node;
    struct number length;
    struct epc_error *error;
};

static bool is_own_slot(const Pb__ParserNode *node, uint64_t slot)
{
    return slot == node->slot && !node->repeats;
}

static int refuse_input(const struct decider *decider)
{
    return epc_fail(decider->error, -ENOTSUP,
                    "the circuit's parser reads only a header's own fields, at fixed offsets");
}

static int read_field(struct decider *decider, const Pb__Field *field, uint64_t skip,
                      struct number *number)
{
    if (field->space != PB__SPACE__SPACE_CURRENT &&
        (field->space != PB__SPACE__SPACE_HEADER || !is_own_slot(decider->node, field->slot)))
        return refuse_input(decider);

    uint64_t offset = field->offset + 8 * MIN(skip, CIRCUIT_MAX_HEAD);
    uint64_t last = (offset + field->length - 1) / 8;
    if (last >= CIRCUIT_MAX_HEAD)
        return epc_fail(decider->error, -E2BIG, "a type field lies past the circuit's head");
    /* Bytes past the frame's end read as zero one by one, but a field must do so as a whole. */
    if (last >= decider->node->min_length && last != offset / 8)
        return epc_fail(decider->error, -ENOTSUP,
                        "the circuit's parser looks ahead only at fields within one byte");
    *number = number_field(decider->all, offset, field->length);
    return 0;
}

/* 'top' is where the term's first operand is, and its result goes. */
static int apply_term(struct decider *decider, const Pb__Term *term, struct number *top)
{
    struct diagrams *all = decider->all;
    uint64_t skip;

    if (term->op == PB__OP__OP_CONSTANT)
        *top = number_constant(term->value);
    else if (term->op == PB__OP__OP_FIELD)
        return read_field(decider, term->field, 0, top);
    else if (term->op == PB__OP__OP_FIELD_AT && number_is_constant(top, &skip))
        return read_field(decider, term->field, skip, top);
    else if (term->op == PB__OP__OP_HEADER_LENGTH && is_own_slot(decider->node, term->value))
        *top = decider->length;
    else if (term->op == PB__OP__OP_NOT)
        *top = (struct number){{diagram_not(all, number_is_true(all, top))}};
    else if (term->op == PB__OP__OP_CHOOSE)
        *top = number_choose(all, number_is_true(all, top), top + 1, top + 2);
    else if (program_op_operands(term->op) != 2)
        return refuse_input(decider);
    else if (!number_apply(all, term->op, top, top + 1))
        return epc_fail(decider->error, -ENOTSUP, "the circuit divides only by powers of 2");
    return 0;
}

static int evaluate(struct decider *decider, const Pb__Expression *expression, uint64_t absent,
                    struct number *result)
{
    struct number stack[PROGRAM_MAX_STACK] = {number_constant(absent)};
    size_t depth = 0;

    for (size_t i = 0; expression && i < expression->n_terms; i++) {
        depth -= program_op_operands(expression->terms[i]->op);
        TRY(apply_term(decider, expression->terms[i], &stack[depth++]));
    }
    *result = stack[0];
    return 0;
}

static struct number saturated(struct diagrams *all, const struct number *number)
{
    struct number most = number_constant(MEASURE_MAX);

    return number_choose(all, number_is_less(all, number, &most), number, &most);
}

static struct number measured(struct diagrams *all, const struct measure *measure)
{
    struct number value = number_field(all, measure->offset, measure->bits);
    struct number scale = number_constant(measure->scale), add = number_constant(measure->add);
    struct number mask = number_constant(~(uint64_t)measure->align);
    struct number most = number_constant(MEASURE_MAX);
    diagram is_known = measure->zero_is_most ? number_is_true(all, &value) : DIAGRAM_TRUE;

    number_apply(all, PB__OP__OP_SHIFT_LEFT, &value, &scale);
    number_apply(all, PB__OP__OP_ADD, &value, &add);
    number_apply(all, PB__OP__OP_AND, &value, &mask);
    value = number_choose(all, is_known, &value, &most);
    return saturated(all, &value);
}

/* Some header for which 'condition' holds, with as many ones as come first. */
static void find_example(const struct diagrams *all, diagram condition,
                         uint8_t header[CIRCUIT_MAX_HEAD])
{
    memset(header, 0xff, CIRCUIT_MAX_HEAD);
    for (const struct diagram_node *node = &all->nodes[condition]; node->bit != DIAGRAM_LEAF;) {
        bool value = node->high != DIAGRAM_FALSE;

        bits_put(header, node->bit, 1, value);
        node = &all->nodes[value ? node->high : node->low];
    }
}

static uint64_t value_for(const struct diagrams *all, const struct number *number,
                          const uint8_t *header)
{
    uint64_t value = 0;

    for (int i = 0; i < 64; i++) {
        const struct diagram_node *node = &all->nodes[number->bits[i]];

        while (node->bit != DIAGRAM_LEAF)
            node = &all->nodes[bits_get(header, node->bit, 1) ? node->high : node->low];
        value |= (uint64_t)node->low << i;
    }
    return value;
}

/* Tries each measure of 'field' that is right for one example, and keeps in 'best' the one that is
 * right for most of 'domain'. */
static void fit_field(struct diagrams *all, const Pb__Field *field, const struct number *number,
                      diagram domain, struct part *best)
{
    struct number wanted = saturated(all, number);
    uint8_t example[CIRCUIT_MAX_HEAD];

    find_example(all, domain, example);

    uint64_t value = value_for(all, number, example);
    uint64_t input = bits_get(example, field->offset, field->length);
    for (unsigned align = 0; align < 8; align = 2 * align + 1) {
        for (unsigned i = 0; i < 2 * (MEASURE_MAX_SCALE + 1) * (align + 1); i++) {
            unsigned scale = i / 2 / (align + 1);
            int64_t add = value - (input << scale) + i / 2 % (align + 1);
            struct measure measure = {field->offset, field->length, scale, align, add, i % 2};

            if (best->condition == domain || measure.add != add)
                continue;

            struct number computed = measured(all, &measure);
            diagram right = diagram_and(all, domain, number_equals(all, &computed, &wanted));
            if (all->nodes[right].share > all->nodes[best->condition].share)
                *best = (struct part){right, measure};
        }
    }
}

static void add_part(struct parts *parts, struct part part)
{
    if (part.condition != DIAGRAM_FALSE && parts->count++ < MAX_PARTS)
        parts->parts[parts->count - 1] = part;
}

/* Adds a constant for each value that the lowest 'n_bits' take in 'domain'. */
static void list_values(struct diagrams *all, const struct number *number, diagram domain,
                        unsigned n_bits, unsigned value, struct parts *parts)
{
    if (!n_bits || domain == DIAGRAM_FALSE) {
        add_part(parts, (struct part){domain, {.add = value}});
        return;
    }

    diagram bit = number->bits[--n_bits];
    list_values(all, number, diagram_and(all, domain, diagram_not(all, bit)), n_bits, value, parts);
    list_values(all, number, diagram_and(all, domain, bit), n_bits, value | 1 << n_bits, parts);
}

/* Covers 'domain' with one measure of a field in 'expression', and constants where that is wrong.
 */
static void split(struct diagrams *all, const Pb__Expression *expression,
                  const struct number *number, diagram domain, struct parts *parts)
{
    struct number wanted = saturated(all, number);
    struct part best = {DIAGRAM_FALSE, {0}};

    parts->count = 0;
    list_values(all, &wanted, domain, MEASURE_BITS, 0, parts);
    if (parts->count <= 2)
        return;
    for (size_t i = 0; expression && i < expression->n_terms; i++) {
        const Pb__Term *term = expression->terms[i];

        if (term->op == PB__OP__OP_FIELD && term->field->offset % 8 + term->field->length <= 16)
            fit_field(all, term->field, number, domain, &best);
    }
    parts->count = 0;
    add_part(parts, best);
    domain = diagram_and(all, domain, diagram_not(all, best.condition));
    list_values(all, &wanted, domain, MEASURE_BITS, 0, parts);
}

static diagram add_outcome(struct decisions *decisions, struct outcome outcome)
{
    *ARRAY_APPEND(decisions->outcomes, decisions->n_outcomes) = outcome;
    return diagram_leaf(&decisions->diagrams, decisions->n_outcomes - 1);
}

/* Gives 'outcome' each next node that 'select' leads to. */
static diagram choose_next(struct decider *decider, const struct number *select,
                           struct outcome outcome)
{
    diagram leaves[PROGRAM_MAX_PARSER_NODES];
    bool has_leaf[PROGRAM_MAX_PARSER_NODES] = {0};

    outcome.next = OUTCOME_NONE;

    diagram root = add_outcome(decider->decisions, outcome);
    for (size_t i = decider->node->n_cases; i-- > 0;) {
        const Pb__ParserCase *branch = decider->node->cases[i];
        struct number masked = number_constant(branch->mask);
        struct number value = number_constant(branch->value);

        outcome.next = branch->next;
        if (!has_leaf[branch->next])
            leaves[branch->next] = add_outcome(decider->decisions, outcome);
        has_leaf[branch->next] = true;
        number_apply(decider->all, PB__OP__OP_AND, &masked, select);
        root = diagram_choose(decider->all, number_equals(decider->all, &masked, &value),
                              leaves[branch->next], root);
    }
    return root;
}

static int too_complex(struct epc_error *error)
{
    return epc_fail(error, -E2BIG,
                    "its length and type take too many rows of a parse stage's TCAM; the circuit "
                    "computes a length as one field times a power of 2, plus a constant");
}

/* Headers that say that they are longer than their packet, if all of those are malformed. A stage
 * can find that out by comparing, which would take a TCAM a few rows for each length. */
static diagram find_unbounded(struct diagrams *all, const struct parts *lengths,
                              const struct parts *limits)
{
    if (lengths->count != 1 || limits->count != 1)
        return DIAGRAM_FALSE;

    struct number length = measured(all, &lengths->parts[0].measure);
    struct number limit = measured(all, &limits->parts[0].measure);
    diagram unbounded = number_is_less(all, &limit, &length);
    return diagram_and(all, unbounded, lengths->parts[0].condition) ? DIAGRAM_FALSE : unbounded;
}

static int combine(struct decider *decider, const struct parts *lengths, const struct parts *limits,
                   const struct parts *advances, diagram *root)
{
    struct diagrams *all = decider->all;
    size_t count = lengths->count * limits->count * advances->count;
    diagram unbounded = find_unbounded(all, lengths, limits);
    struct number select;

    TRY(evaluate(decider, decider->node->select, 0, &select));
    if (count > MAX_PARTS)
        return too_complex(decider->error);
    *root = add_outcome(
        decider->decisions,
        (struct outcome){.is_malformed = true, .advance = OUTCOME_NONE, .next = OUTCOME_NONE});
    for (size_t i = 0; i < count; i++) {
        const struct part *length = &lengths->parts[i % lengths->count];
        const struct part *limit = &limits->parts[i / lengths->count % limits->count];
        const struct part *advance = &advances->parts[i / lengths->count / limits->count];
        diagram condition = diagram_and(all, length->condition,
                                        diagram_and(all, limit->condition, advance->condition));
        struct outcome outcome = {.is_bounded = unbounded != DIAGRAM_FALSE,
                                  .length = length->measure,
                                  .limit = limit->measure,
                                  .advance = advance->measure.add};

        *root = diagram_choose(all, condition, choose_next(decider, &select, outcome), *root);
    }
    *root = diagram_simplify(all, *root, diagram_not(all, unbounded));
    return all->overflowed ? too_complex(decider->error) : 0;
}

int outcomes_decide(struct decisions *decisions, const Pb__ParserNode *node, diagram *root,
                    struct epc_error *error)
{
    struct diagrams *all = &decisions->diagrams;
    struct decider decider = {.decisions = decisions, .all = all, .node = node, .error = error};
    struct number shortest = number_constant(node->min_length), limit, advance;
    struct number longest = number_constant(node->length ? node->max_length : node->min_length);
    struct parts lengths, limits, advances = {0};

    if (node->n_sets)
        return epc_fail(error, -ENOTSUP, "the circuit's parser cannot write metadata");
    TRY(evaluate(&decider, node->length, node->min_length, &decider.length));
    TRY(evaluate(&decider, node->limit, MEASURE_MAX, &limit));
    TRY(evaluate(&decider, node->advance, 0, &advance));

    diagram is_good =
        diagram_choose(all, number_is_less(all, &decider.length, &shortest), DIAGRAM_FALSE,
                       diagram_not(all, number_is_less(all, &longest, &decider.length)));
    split(all, node->length, &decider.length, is_good, &lengths);
    split(all, node->limit, &limit, is_good, &limits);
    if (node->advance)
        split(all, NULL, &advance, is_good, &advances);
    else
        add_part(&advances, (struct part){is_good, {.add = OUTCOME_NONE}});
    return combine(&decider, &lengths, &limits, &advances, root);
}
