/* Ordered decision diagrams over the bits of a header, and numbers made of them. They turn any
 * expression of the parser into tests of bits, which a TCAM can make. Equal functions have equal
 * ids. Once too many nodes have been made, results mean nothing and 'overflowed' is set. */
#ifndef PIPELINE_COMPILER_FPGA_DIAGRAM_H
#define PIPELINE_COMPILER_FPGA_DIAGRAM_H

#include "pipeline/program.h"

#define DIAGRAM_FALSE 0
#define DIAGRAM_TRUE 1
#define DIAGRAM_LEAF UINT32_MAX

typedef uint32_t diagram;

struct diagram_node {
    uint32_t bit; /* From the header's start, in network order; or DIAGRAM_LEAF. */
    diagram low;  /* In a leaf, its value. */
    diagram high;
    double share; /* Of all headers, those for which it is true. */
};

struct diagrams {
    struct diagram_node *nodes;
    size_t n_nodes;
    bool overflowed;
    struct diagram_index *index;
};

void diagrams_init(struct diagrams *all);
void diagrams_destroy(struct diagrams *all);

diagram diagram_leaf(struct diagrams *all, uint32_t value);
diagram diagram_bit(struct diagrams *all, uint32_t bit);
diagram diagram_choose(struct diagrams *all, diagram condition, diagram then, diagram otherwise);

/* A diagram that equals 'id' wherever 'care' is true, and is usually smaller. */
diagram diagram_simplify(struct diagrams *all, diagram id, diagram care);

static inline diagram diagram_and(struct diagrams *all, diagram a, diagram b)
{
    return diagram_choose(all, a, b, DIAGRAM_FALSE);
}

static inline diagram diagram_not(struct diagrams *all, diagram a)
{
    return diagram_choose(all, a, DIAGRAM_FALSE, DIAGRAM_TRUE);
}

/* Lowest bit first. */
struct number {
    diagram bits[64];
};

struct number number_constant(uint64_t value);
bool number_is_constant(const struct number *number, uint64_t *value);
struct number number_field(struct diagrams *all, uint32_t offset, uint32_t length);
diagram number_is_true(struct diagrams *all, const struct number *number);
diagram number_equals(struct diagrams *all, const struct number *a, const struct number *b);
diagram number_is_less(struct diagrams *all, const struct number *a, const struct number *b);
struct number number_choose(struct diagrams *all, diagram condition, const struct number *then,
                            const struct number *otherwise);

/* Applies an operator that takes two values to 'left'. It divides only by powers of 2. */
bool number_apply(struct diagrams *all, Pb__Op op, struct number *left, const struct number *right);

#endif
