#include "pipeline/compiler/fpga/diagram.h"

#include <stdlib.h>

#define MAX_NODES (1u << 18)
#define MAX_WORK (1u << 24)
#define CACHE_SIZE (1u << 14)

struct diagram_index {
    diagram by_contents[2 * MAX_NODES]; /* Open addressing; holds an id plus 1. */
    struct choice {
        diagram condition, then, otherwise, result;
    } cache[CACHE_SIZE];
    size_t work;
};

static uint32_t mix(uint32_t a, uint32_t b, uint32_t c)
{
    const uint64_t odd = UINT64_C(0x9e3779b97f4a7c15);

    return (((a * odd + b) * odd + c) * odd) >> 32;
}

static diagram intern(struct diagrams *all, struct diagram_node node)
{
    for (uint32_t i = mix(node.bit, node.low, node.high);; i++) {
        diagram *place = &all->index->by_contents[i % (2 * MAX_NODES)];

        if (!*place && all->n_nodes == MAX_NODES) {
            all->overflowed = true;
            return DIAGRAM_FALSE;
        }
        if (!*place) {
            *ARRAY_APPEND(all->nodes, all->n_nodes) = node;
            *place = all->n_nodes;
        }

        const struct diagram_node *other = &all->nodes[*place - 1];
        if (other->bit == node.bit && other->low == node.low && other->high == node.high)
            return *place - 1;
    }
}

static diagram branch(struct diagrams *all, uint32_t bit, diagram low, diagram high)
{
    double share = (all->nodes[low].share + all->nodes[high].share) / 2;

    return low == high ? low : intern(all, (struct diagram_node){bit, low, high, share});
}

void diagrams_init(struct diagrams *all)
{
    *all = (struct diagrams){.index = xcalloc(1, sizeof *all->index)};
    diagram_leaf(all, DIAGRAM_FALSE);
    diagram_leaf(all, DIAGRAM_TRUE);
}

void diagrams_destroy(struct diagrams *all)
{
    free(all->nodes);
    free(all->index);
}

diagram diagram_leaf(struct diagrams *all, uint32_t value)
{
    return intern(all, (struct diagram_node){DIAGRAM_LEAF, value, 0, value != 0});
}

diagram diagram_bit(struct diagrams *all, uint32_t bit)
{
    return branch(all, bit, DIAGRAM_FALSE, DIAGRAM_TRUE);
}

static diagram given(const struct diagrams *all, diagram id, uint32_t bit, bool value)
{
    const struct diagram_node *node = &all->nodes[id];

    if (node->bit != bit)
        return id;
    return value ? node->high : node->low;
}

diagram diagram_choose(struct diagrams *all, diagram condition, diagram then, diagram otherwise)
{
    if (condition == DIAGRAM_TRUE || then == otherwise)
        return then;
    if (condition == DIAGRAM_FALSE)
        return otherwise;
    if (then == DIAGRAM_TRUE && otherwise == DIAGRAM_FALSE)
        return condition;

    struct choice *cached = &all->index->cache[mix(condition, then, otherwise) % CACHE_SIZE];
    if (cached->condition == condition && cached->then == then && cached->otherwise == otherwise)
        return cached->result;
    all->overflowed |= ++all->index->work > MAX_WORK;
    if (all->overflowed)
        return DIAGRAM_FALSE;

    uint32_t bit =
        MIN(all->nodes[condition].bit, MIN(all->nodes[then].bit, all->nodes[otherwise].bit));
    diagram sides[2];
    for (int value = 0; value < 2; value++)
        sides[value] =
            diagram_choose(all, given(all, condition, bit, value), given(all, then, bit, value),
                           given(all, otherwise, bit, value));
    *cached = (struct choice){condition, then, otherwise, branch(all, bit, sides[0], sides[1])};
    return cached->result;
}

static diagram either(struct diagrams *all, diagram a, diagram b)
{
    return diagram_choose(all, a, DIAGRAM_TRUE, b);
}

/* The "restrict" of Coudert and Madre. */
diagram diagram_simplify(struct diagrams *all, diagram id, diagram care)
{
    struct diagram_node node = all->nodes[id];
    uint32_t bit = MIN(node.bit, all->nodes[care].bit);
    diagram low = given(all, care, bit, false), high = given(all, care, bit, true);

    all->overflowed |= ++all->index->work > MAX_WORK;
    if (care <= DIAGRAM_TRUE || node.bit == DIAGRAM_LEAF || all->overflowed)
        return id;
    if (bit != node.bit)
        return diagram_simplify(all, id, either(all, low, high));
    if (low == DIAGRAM_FALSE)
        return diagram_simplify(all, node.high, high);
    if (high == DIAGRAM_FALSE)
        return diagram_simplify(all, node.low, low);
    low = diagram_simplify(all, node.low, low);
    return branch(all, bit, low, diagram_simplify(all, node.high, high));
}

static diagram differ(struct diagrams *all, diagram a, diagram b)
{
    return diagram_choose(all, a, diagram_not(all, b), b);
}

struct number number_constant(uint64_t value)
{
    struct number number;

    for (int i = 0; i < 64; i++)
        number.bits[i] = value >> i & 1;
    return number;
}

bool number_is_constant(const struct number *number, uint64_t *value)
{
    *value = 0;
    for (int i = 0; i < 64; i++) {
        if (number->bits[i] > DIAGRAM_TRUE)
            return false;
        *value |= (uint64_t)number->bits[i] << i;
    }
    return true;
}

struct number number_field(struct diagrams *all, uint32_t offset, uint32_t length)
{
    struct number number = {0};

    for (uint32_t i = 0; i < length; i++)
        number.bits[i] = diagram_bit(all, offset + length - 1 - i);
    return number;
}

diagram number_equals(struct diagrams *all, const struct number *a, const struct number *b)
{
    diagram equal = DIAGRAM_TRUE;

    for (int i = 0; i < 64; i++)
        equal = diagram_choose(all, differ(all, a->bits[i], b->bits[i]), DIAGRAM_FALSE, equal);
    return equal;
}

diagram number_is_true(struct diagrams *all, const struct number *number)
{
    return diagram_not(all, number_equals(all, number, &(struct number){0}));
}

diagram number_is_less(struct diagrams *all, const struct number *a, const struct number *b)
{
    diagram less = DIAGRAM_FALSE;

    for (int i = 0; i < 64; i++)
        less = diagram_choose(all, differ(all, a->bits[i], b->bits[i]), b->bits[i], less);
    return less;
}

struct number number_choose(struct diagrams *all, diagram condition, const struct number *then,
                            const struct number *otherwise)
{
    struct number result;

    for (int i = 0; i < 64; i++)
        result.bits[i] = diagram_choose(all, condition, then->bits[i], otherwise->bits[i]);
    return result;
}

static void add(struct diagrams *all, struct number *sum, const struct number *other,
                bool subtracts)
{
    diagram carry = subtracts;

    for (int i = 0; i < 64; i++) {
        diagram bit = subtracts ? diagram_not(all, other->bits[i]) : other->bits[i];
        diagram half = differ(all, sum->bits[i], bit);

        sum->bits[i] = differ(all, half, carry);
        carry = diagram_choose(all, half, carry, bit);
    }
}

static struct number shifted(const struct number *number, int left)
{
    struct number result = {0};

    for (int i = MAX(left, 0); i < MIN(64, 64 + left); i++)
        result.bits[i] = number->bits[i - left];
    return result;
}

static void shift(struct diagrams *all, struct number *number, const struct number *distance,
                  int direction)
{
    for (int i = 0; i < 6; i++) {
        struct number moved = shifted(number, direction * (1 << i));

        *number = number_choose(all, distance->bits[i], &moved, number);
    }
}

static void multiply(struct diagrams *all, struct number *left, const struct number *right)
{
    struct number sum = {0};

    for (int i = 0; i < 64; i++) {
        struct number part = shifted(left, i);

        part = number_choose(all, right->bits[i], &part, &(struct number){0});
        add(all, &sum, &part, false);
    }
    *left = sum;
}

static bool divide(Pb__Op op, struct number *left, const struct number *right)
{
    uint64_t divisor;

    if (!number_is_constant(right, &divisor) || __builtin_popcountll(divisor) != 1)
        return false;
    if (op == PB__OP__OP_DIVIDE)
        *left = shifted(left, -__builtin_ctzll(divisor));
    else
        for (int i = __builtin_ctzll(divisor); i < 64; i++)
            left->bits[i] = DIAGRAM_FALSE;
    return true;
}

static diagram compare(struct diagrams *all, Pb__Op op, const struct number *left,
                       const struct number *right)
{
    switch (op) {
    case PB__OP__OP_EQUAL:
        return number_equals(all, left, right);
    case PB__OP__OP_NOT_EQUAL:
        return diagram_not(all, number_equals(all, left, right));
    case PB__OP__OP_LESS:
        return number_is_less(all, left, right);
    case PB__OP__OP_LESS_EQUAL:
        return diagram_not(all, number_is_less(all, right, left));
    case PB__OP__OP_GREATER:
        return number_is_less(all, right, left);
    case PB__OP__OP_GREATER_EQUAL:
        return diagram_not(all, number_is_less(all, left, right));
    case PB__OP__OP_LOGICAL_AND:
        return diagram_and(all, number_is_true(all, left), number_is_true(all, right));
    default:
        return either(all, number_is_true(all, left), number_is_true(all, right));
    }
}

static void bitwise(struct diagrams *all, diagram (*combine)(struct diagrams *, diagram, diagram),
                    struct number *left, const struct number *right)
{
    for (int i = 0; i < 64; i++)
        left->bits[i] = combine(all, left->bits[i], right->bits[i]);
}

bool number_apply(struct diagrams *all, Pb__Op op, struct number *left, const struct number *right)
{
    if (op == PB__OP__OP_DIVIDE || op == PB__OP__OP_REMAINDER)
        return divide(op, left, right);
    if (op == PB__OP__OP_ADD || op == PB__OP__OP_SUBTRACT)
        add(all, left, right, op == PB__OP__OP_SUBTRACT);
    else if (op == PB__OP__OP_MULTIPLY)
        multiply(all, left, right);
    else if (op == PB__OP__OP_AND)
        bitwise(all, diagram_and, left, right);
    else if (op == PB__OP__OP_OR)
        bitwise(all, either, left, right);
    else if (op == PB__OP__OP_XOR)
        bitwise(all, differ, left, right);
    else if (op == PB__OP__OP_SHIFT_LEFT || op == PB__OP__OP_SHIFT_RIGHT)
        shift(all, left, right, op == PB__OP__OP_SHIFT_LEFT ? 1 : -1);
    else
        *left = (struct number){{compare(all, op, left, right)}};
    return true;
}
