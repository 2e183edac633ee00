/* All that the parser can find at one node, as a decision diagram over the header's bits. */
#ifndef PIPELINE_COMPILER_FPGA_OUTCOME_H
#define PIPELINE_COMPILER_FPGA_OUTCOME_H

#include "pipeline/compiler/fpga/circuit.h"
#include "pipeline/compiler/fpga/diagram.h"

#define MEASURE_MAX 1023 /* Stands for anything larger too. */
#define MEASURE_MAX_SCALE 6
#define OUTCOME_NONE (-1)

/* A number of bytes that a parse stage can compute: ((field << scale) + add) & ~align. */
struct measure {
    uint16_t offset; /* The field lies within two bytes. */
    uint16_t bits;   /* 0 in a constant. */
    uint16_t scale;
    uint16_t align;
    int16_t add;
    bool zero_is_most; /* A field of 0 gives MEASURE_MAX. */
};

struct outcome {
    bool is_malformed;
    bool is_bounded; /* It is also malformed if the limit is less than the length. */
    struct measure length;
    struct measure limit;
    int advance; /* OUTCOME_NONE: the length. */
    int next;    /* A node, or OUTCOME_NONE. */
};

/* A leaf's value is an index into 'outcomes'. */
struct decisions {
    struct diagrams diagrams;
    struct outcome *outcomes;
    size_t n_outcomes;
};

int outcomes_decide(struct decisions *decisions, const Pb__ParserNode *node, diagram *root,
                    struct epc_error *error);

#endif
