/* Cut: splits the protocol tree into type nodes that each fit one parse stage. A header whose type
 * fields span more than a bus word, or are more than a stage extracts, becomes several: the first
 * narrows down what the header can be, and names the one that goes on from there. */
#ifndef PIPELINE_COMPILER_FPGA_CUT_H
#define PIPELINE_COMPILER_FPGA_CUT_H

#include "pipeline/compiler/fpga/outcome.h"

#define RULE_MAX_TESTS (4 * CIRCUIT_MAX_PARSE_FIELDS)

/* Which bytes must be extracted, counted from the cursor. */
struct reads {
    bool needed[CIRCUIT_MAX_HEAD + 1];
    bool with_next[CIRCUIT_MAX_HEAD + 1]; /* In the same type field, because it is measured. */
};

/* Where a stage's type fields, of two bytes each, must start. */
struct extraction {
    unsigned offsets[CIRCUIT_MAX_PARSE_FIELDS];
    unsigned n_fields;
    unsigned first; /* The bytes that are needed. */
    unsigned end;
};

/* False if one stage cannot do it. */
bool reads_extract(const struct reads *reads, const struct circuit *circuit,
                   struct extraction *extraction);

struct rule {
    struct {
        uint16_t nibble; /* From the header's start. */
        uint16_t values; /* A bit for each that passes. */
    } tests[RULE_MAX_TESTS];
    unsigned n_tests;
    const struct outcome *outcome; /* NULL if it only narrows down. */
    int next;                      /* A type node, or OUTCOME_NONE. */
};

struct type_node {
    uint32_t header; /* The program's parser node. */
    diagram root;
    struct reads reads;
    unsigned height;    /* Map's: how many headers can still follow, with this one. */
    unsigned reach;     /* The end of 'reads'. */
    struct rule *rules; /* The first that passes applies, and the last passes always. */
    size_t n_rules;
};

/* Type node N is where the program's parser node N starts. */
struct cut {
    struct decisions decisions;
    struct type_node *nodes;
    size_t n_nodes;
};

/* Call cut_destroy() also after a failure. */
int cut_tree(struct cut *cut, const Pb__Program *program, const struct circuit *circuit,
             struct epc_error *error);
void cut_destroy(struct cut *cut);

#endif
