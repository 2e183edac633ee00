/* Expressions in the compiler: trees that never change and may share branches. They name headers
 * rather than slots, so one that is never emitted makes the parser do nothing. */
#ifndef PIPELINE_COMPILER_EXPRESSION_H
#define PIPELINE_COMPILER_EXPRESSION_H

#include "pipeline/compiler/build.h"

struct expression {
    Pb__Op op;
    expr operands[3];
    uint64_t value;
    uint64_t high;        /* A wide constant's bits above 'value'. */
    struct occurrence of; /* Of a field in a header, or of an operator that takes a slot. */
    Pb__Space space;
    uint32_t offset;
    uint32_t length; /* Of a field, a register's cell, or a constant that is text or wide. */
    Pb__Format format;
    bool is_element; /* Of an array, and so it must be written within its header. */

    /* Filled in by ex_make(). */
    uint64_t max;     /* No value is greater. */
    uint32_t n_terms; /* Stops growing above PROGRAM_MAX_TERMS. */
    uint32_t depth;   /* Values pending at once. */
    uint32_t widest;  /* The greatest 'length' in it. */
};

/* Makes a node, and folds an operator whose result is plain. */
expr ex_make(struct build *build, struct expression node);

expr ex_constant(struct build *build, uint64_t value);
expr ex_about(struct build *build, Pb__Op op, struct occurrence of);

/* Applies an operator, as in EX(build, ADD, left, right). */
#define EX(build, name, ...)                                                                       \
    ex_make(build, (struct expression){.op = PB__OP__OP_##name, .operands = {__VA_ARGS__}})
/* Likewise, with a number on the right. */
#define EX_BY(build, name, left, number) EX(build, name, left, ex_constant(build, number))

expr ex_present(struct build *build, struct occurrence of);
expr ex_start(struct build *build, struct occurrence of);
expr ex_length(struct build *build, struct occurrence of);
expr ex_end(struct build *build, struct occurrence of);

/* Bits of a header, or of the frame if 'of' has none. */
expr ex_field(struct build *build, struct occurrence of, uint32_t offset, uint32_t length);
expr ex_variable(struct build *build, struct occurrence of, const struct variable *variable);

/* 'field', so many bytes further on. */
expr ex_field_at(struct build *build, expr field, expr bytes);

/* Metadata that is free until the next statement starts. */
expr ex_temporary(struct build *build, uint32_t bits);

/* The low 64 bits of a value that may be wide, and the bits above them. */
expr ex_low(struct build *build, expr value);
expr ex_high(struct build *build, expr value);

/* The field that holds the frame's own ethertype, and the byte where its payload starts. */
expr ex_ethertype(struct build *build);
expr ex_link_end(struct build *build);

/* What 'value' means beside 'field': text is filled up to the field's width, and a header stands
 * for the value that selects it. */
expr ex_adapt(struct build *build, expr field, expr value);

/* The field that 'value' is, or is a choice of; otherwise NULL. */
expr ex_main_field(expr value);

/* The value that the lone field 'field' must have for 'edge' of its header. False if any. */
bool ex_selects(expr field, const struct edge *edge, uint64_t *value);

static inline bool ex_is_constant(expr value)
{
    return value->op == PB__OP__OP_CONSTANT && value->length <= PROGRAM_MAX_VALUE_BITS;
}

static inline bool ex_is_wide(expr value)
{
    return value->length > PROGRAM_MAX_VALUE_BITS && value->n_terms == 1;
}

bool ex_equal(expr a, expr b);

/* No value is wider. */
uint32_t ex_bits(expr value);

/* Checks the limits of a program. A lone field or constant may have up to 'max_lone_bits'. */
int ex_check(expr value, uint32_t max_lone_bits, const struct yaml_node *origin,
             struct epc_error *error);

/* These give slots to the headers that they meet. A header's own expressions are for a 'layer'. */
Pb__Expression *ex_emit_in(struct build *build, expr value, uint32_t layer);
Pb__Expression *ex_emit(struct build *build, expr value);
Pb__Field *ex_emit_field(struct build *build, expr field);
Pb__Key *ex_emit_key(struct build *build, const char *name, expr value);

#endif
