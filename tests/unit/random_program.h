/* Seeded random programs, entries and frames. They draw on few values, so that headers parse,
 * entries hit and ports exist often enough for a frame to get somewhere. */
#ifndef TESTS_UNIT_RANDOM_PROGRAM_H
#define TESTS_UNIT_RANDOM_PROGRAM_H

#include "pipeline/program.h"

#define RANDOM_MAX_FRAME 6000

/* Starts zeroed but for its seed. It owns all that it makes, except for programs. */
struct randomizer {
    uint64_t seed;
    void **blocks;
    size_t n_blocks;
    bool used_ops[PB__OP__OP_CHOOSE + 1];
    bool used_instructions[PB__INSTRUCTION__KIND_PUNT + 1];

    Pb__Program *program; /* In the making. */
    size_t parameters_size;
};

/* Frees what has been made so far. */
void randomizer_clear(struct randomizer *random);

struct program *random_program(struct randomizer *random);

/* An entry that matches 'key', or a random key if that is NULL. */
Pb__Entry *random_entry(struct randomizer *random, const Pb__Table *table, const uint8_t *key);

/* Returns its size. */
size_t random_frame(struct randomizer *random, uint8_t frame[RANDOM_MAX_FRAME]);

#endif
