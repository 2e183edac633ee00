/* What one parse stage does for one type: a type node, with as many of those below it lifted to it
 * as lie within the same bus word and the same few type fields. A header whose length is computed
 * is the last in its piece, because what follows has no fixed offset. */
#ifndef PIPELINE_COMPILER_FPGA_PIECE_H
#define PIPELINE_COMPILER_FPGA_PIECE_H

#include "pipeline/compiler/fpga/cut.h"

/* One way through a piece: a row of the TCAM, and its word of the field RAM. */
struct path {
    uint16_t
        values[RULE_MAX_TESTS]; /* That pass, for each nibble of the TCAM's key, lowest first. */
    struct {
        uint32_t node; /* The program's. */
        unsigned start;
        const struct outcome *outcome;
    } headers[CIRCUIT_MAX_PARSE_HEADERS];
    unsigned n_headers;
    unsigned reach;
    int next; /* A type node, or OUTCOME_NONE. */
};

struct piece {
    int root; /* A type node. */
    unsigned depth;
    struct extraction extraction;
    struct path *paths; /* Once there are more than any TCAM holds, no more are listed. */
    size_t n_paths;
};

/* A path finds at most 'depth' headers, and only type nodes of 'least_height' or more are lifted.
 */
void piece_build(struct piece *piece, const struct cut *cut, const struct circuit *circuit,
                 int root, unsigned depth, unsigned least_height);
void piece_destroy(struct piece *piece);

/* The type field that holds these bytes. There must be one. */
unsigned piece_find_field(const struct piece *piece, unsigned first, unsigned last);

#endif
