/* Map: lays the type nodes that Cut has made onto the parse stages. It lifts nodes into pieces, and
 * stores a piece once in a stage, however many branches of the tree lead to it. */
#ifndef PIPELINE_COMPILER_FPGA_MAP_H
#define PIPELINE_COMPILER_FPGA_MAP_H

#include "pipeline/compiler/fpga/image.h"
#include "pipeline/compiler/fpga/slots.h"

/* Counts are doubles because a tree with loops written out can be very large. */
struct parser_size {
    unsigned stages; /* That the longest chain of headers needs. */
    double types;    /* Rows of offset RAM. */
    double rows;     /* Of TCAM, and of field RAM. */
    double ram_bits;
    double tcam_bits;
};

struct parser_report {
    struct parser_size before; /* Each type node of the tree in rows of its own. */
    struct parser_size after;  /* Also in stages that the circuit does not have. */
    struct {
        unsigned types;
        unsigned rows;
    } stages[CIRCUIT_MAX_PARSE_STAGES];
};

int map_parser(const Pb__Program *program, const struct circuit *circuit, const struct slots *slots,
               struct image *image, struct parser_report *report, struct epc_error *error);

#endif
