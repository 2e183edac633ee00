/* Expressions in the compiler: postfix, as in a program, but with headers in place of slots, so
 * that one that is never emitted makes the parser do nothing. */
#ifndef PIPELINE_COMPILER_EXPRESSION_H
#define PIPELINE_COMPILER_EXPRESSION_H

#include "pipeline/compiler/build.h"

/* In a header's own expressions: whichever occurrence is being parsed. */
#define OWN_INSTANCE UINT32_MAX

struct term {
    Pb__Op op;
    uint64_t value;
    const struct header *header; /* Of a field in a header, or of an operator that takes a slot. */
    uint32_t instance;
    Pb__Space space;
    uint32_t offset;
    uint32_t length;
    Pb__Format format;
};

struct expression {
    const struct yaml_node *origin;
    size_t n_terms;
    bool is_too_long; /* Terms were lost; expression_check() will say so. */
    struct term terms[PROGRAM_MAX_TERMS];
};

/* Adds a term at the end, and folds an operator whose operands are constants. */
void expression_push(struct expression *expression, struct term term);
void expression_push_op(struct expression *expression, Pb__Op op);
void expression_push_constant(struct expression *expression, uint64_t value);
void expression_append(struct expression *expression, const struct expression *tail);

/* Moves the terms from 'middle' to the end in front of those from 'start' to 'middle'. */
void expression_rotate(struct expression *expression, size_t start, size_t middle);

/* The only term, if there is just one and it has that operator; otherwise NULL. */
const struct term *expression_lone(const struct expression *expression, Pb__Op op);

bool expression_equal(const struct expression *a, const struct expression *b);

/* Checks the limits of a program. A lone field may have up to 'max_lone_bits'. */
int expression_check(const struct expression *expression, uint32_t max_lone_bits,
                     struct epc_error *error);

/* No value of a checked expression is greater, or wider. */
uint64_t expression_max(const struct expression *expression);
uint32_t expression_bits(const struct expression *expression);

/* These give slots to the headers that they meet. 'own_instance' replaces OWN_INSTANCE. */
Pb__Expression *expression_emit_for(struct build *build, const struct expression *expression,
                                    uint32_t own_instance);
Pb__Expression *expression_emit(struct build *build, const struct expression *expression);
Pb__Field *expression_emit_field(struct build *build, const struct expression *lone_field);

#endif
