/* Seeded random programs, entries and frames. They draw on few values, so that headers parse,
 * entries hit and ports exist often enough for a frame to get somewhere.
 *
 * The time and random numbers differ between two runs of a frame. Programs therefore only ask
 * things of them whose answers do not, but would be wrong for a wrong clock or a stuck generator.
 */
#ifndef TESTS_UNIT_RANDOM_PROGRAM_H
#define TESTS_UNIT_RANDOM_PROGRAM_H

#include "pipeline/interpreter.h"

#define RANDOM_MAX_FRAME 6000

/* What frames have really done, as random_scout() saw it. */
struct coverage {
    size_t instructions[PB__INSTRUCTION__KIND_CLONE + 1]; /* But for those that jump or end. */
    size_t hits[PB__LOOKUP__LOOKUP_INDEX + 1];
    size_t range_hits;
    size_t operation_hits;
    size_t groups[PB__GROUP__GROUP_FAILOVER + 1]; /* Of more than one choice. */
    size_t gotos; /* Lookups in a table that only a Goto or a Clone leads to. */
    size_t copies;
    size_t deep_frames; /* With four headers or more. */
    size_t stacks;      /* Frames that have filled two slots of one node. */
    size_t cut_short;
};

/* Starts zeroed but for its seed. It owns all that it makes, except for programs. */
struct randomizer {
    uint64_t seed;
    void **blocks;
    size_t n_blocks;
    bool used_ops[PB__OP__OP_CHOOSE + 1];
    bool used_instructions[PB__INSTRUCTION__KIND_CLONE + 1];
    struct coverage coverage;

    /* The program in the making, and what the part in hand may refer to. */
    Pb__Program *program;
    bool in_parser;
    size_t table;
    size_t parameters_size;
    size_t entry_size;
};

/* Frees what has been made so far. */
void randomizer_clear(struct randomizer *random);

struct program *random_program(struct randomizer *random);

/* An entry that is likely to match 'query', or some key if that is NULL. */
Pb__Entry *random_entry(struct randomizer *random, const Pb__Table *table,
                        const struct table_query *query);

/* A frame that gets far into the parser. Returns its size. */
size_t random_frame(struct randomizer *random, struct program *program,
                    uint8_t frame[RANDOM_MAX_FRAME]);

/* Follows a frame through the pipeline, without changing that, and notes its coverage. Returns an
 * entry for one of its lookups, or NULL. */
Pb__Entry *random_scout(struct randomizer *random, struct pipeline *pipeline,
                        const struct arrival *arrival, const uint8_t *data, size_t size);

#endif
