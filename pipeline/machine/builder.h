/* What the two halves of making code share: expressions, and all that is built from them. */
#ifndef PIPELINE_MACHINE_BUILDER_H
#define PIPELINE_MACHINE_BUILDER_H

#include "pipeline/machine/code.h"

/* A place in the code, which may be jumped to before it is known. 0 is none. */
typedef uint32_t label;

/* A step whose jumps still go to labels. */
struct draft {
    struct step step;
    label target;
    label other;
};

struct builder {
    const Pb__Program *program;
    struct draft *drafts;
    size_t n_drafts;
    size_t *places; /* Of the labels, from 1. */
    size_t n_labels;
    bool reads_time;
};

static inline label new_label(struct builder *builder)
{
    ARRAY_APPEND(builder->places, builder->n_labels);
    return builder->n_labels;
}

static inline void place_label(struct builder *builder, label here)
{
    builder->places[here - 1] = builder->n_drafts;
}

static inline void emit_jump(struct builder *builder, struct step step, label target)
{
    *ARRAY_APPEND(builder->drafts, builder->n_drafts) = (struct draft){step, target, 0};
}

static inline void emit(struct builder *builder, struct step step)
{
    emit_jump(builder, step, 0);
}

/* Pushes the expression's value, or 0 if it is NULL. */
void emit_value(struct builder *builder, const Pb__Expression *expression);

/* Goes to 'target' if whether the expression holds equals 'sense'. */
void emit_branch(struct builder *builder, const Pb__Expression *expression, bool sense,
                 label target);

/* Emits 'step', which pops a value, after 'expression'. If that is a lone field in the frame of at
 * most 'bits', they become one step of the kind 'fused'. */
void emit_with_value(struct builder *builder, const Pb__Expression *expression, uint32_t bits,
                     struct step step, enum step_kind fused);

/* Pops a value into a field of at most 64 bits. */
void emit_write(struct builder *builder, const Pb__Field *target);
void emit_set(struct builder *builder, const Pb__Set *set);

/* Pops 'bits' into a key at the word 'base', which has 'position' bytes so far. */
void emit_key_part(struct builder *builder, size_t base, size_t position, uint32_t bits);

/* Lays out a frame's key at the word 'base', and its values for ranges at MEMORY_RANGES. */
void emit_keys(struct builder *builder, Pb__Key *const *keys, size_t n_keys, size_t base);

#endif
