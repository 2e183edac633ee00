/* Seeded random programs that use only what docs/fpga.md says the circuit can do. Whether one also
 * fits is left to chance. */
#ifndef TESTS_RTL_GENERATOR_H
#define TESTS_RTL_GENERATOR_H

#include "tests/unit/random_program.h"

struct program *generate_program(struct randomizer *random);

#endif
