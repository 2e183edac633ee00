/* The cells of a program's registers, in ordinary memory. They belong to whoever runs frames, so a
 * pipeline that is only kept as intent has none. */
#ifndef PIPELINE_REGISTERS_H
#define PIPELINE_REGISTERS_H

#include "pipeline/program.h"

struct registers {
    struct program *program;
    volatile uint64_t *cells[PROGRAM_MAX_REGISTERS]; /* As in the program. */
};

/* Makes cells that are zero. A register that is the same in 'previous', which may be NULL, shares
 * its cells with that one instead. Either may be destroyed first. */
struct registers *registers_create(struct program *program, const struct registers *previous);
void registers_destroy(struct registers *registers);

/* Whether 'a' keeps its cells when a change of program turns it into 'b'. */
bool registers_same(const Pb__Register *a, const Pb__Register *b);

#endif
