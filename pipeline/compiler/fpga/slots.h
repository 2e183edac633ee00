/* Gives the program's header slots their numbers in the circuit. Those that tables use come first,
 * because only the first CIRCUIT_KEPT_SLOTS keep their places once the frame is parsed. */
#ifndef PIPELINE_COMPILER_FPGA_SLOTS_H
#define PIPELINE_COMPILER_FPGA_SLOTS_H

#include "pipeline/compiler/fpga/circuit.h"
#include "pipeline/program.h"

struct slots {
    bool is_kept[PROGRAM_MAX_SLOTS]; /* The caller fills this in. */
    uint8_t numbers[PROGRAM_MAX_SLOTS];
    unsigned n_kept;
};

int slots_assign(struct slots *slots, const Pb__Program *program, const struct circuit *circuit,
                 struct epc_error *error);

/* A bit for each of the node's slots. A header takes the lowest that is free. */
uint64_t slots_of_node(const struct slots *slots, const Pb__ParserNode *node);

#endif
