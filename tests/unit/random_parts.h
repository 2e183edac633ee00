/* What the files behind random_program.h share. */
#ifndef TESTS_UNIT_RANDOM_PARTS_H
#define TESTS_UNIT_RANDOM_PARTS_H

#include "tests/unit/random_program.h"
#include "tests/unit/unit.h"

#define METADATA_BYTES 20

/* NOLINTNEXTLINE(bugprone-macro-parentheses): 'init' is an initializer. */
#define NEW(random, type, init) ((type *)copy_of(random, &(type)init, sizeof(type)))
#define NEW_ARRAY(random, array, count) ((array) = allocate(random, (count) * sizeof *(array)))
#define PICK(random, ...)                                                                          \
    ((uint64_t[]){__VA_ARGS__})[below(random, ARRAY_SIZE(((uint64_t[]){__VA_ARGS__})))]

static inline uint32_t below(struct randomizer *random, uint32_t limit)
{
    return seeded_below(&random->seed, limit);
}

static inline bool one_in(struct randomizer *random, uint32_t count)
{
    return below(random, count) == 0;
}

void *allocate(struct randomizer *random, size_t size);
void *copy_of(struct randomizer *random, const void *data, size_t size);
char *numbered(struct randomizer *random, const char *stem, size_t number);

uint8_t random_byte(struct randomizer *random);
uint64_t random_constant(struct randomizer *random);
uint32_t random_width(struct randomizer *random);
uint32_t random_value_width(struct randomizer *random);

/* In the frame, or else anywhere that can be written or, if 'reading', read. */
Pb__Field *random_field(struct randomizer *random, uint32_t bits, bool in_frame, bool reading);

Pb__Expression *random_expression(struct randomizer *random);

/* Of the kind that people write: comparisons with constants, joined by "and", "or" and "not". */
Pb__Expression *random_condition(struct randomizer *random);

/* (something & mask) + base, or a constant in that range. */
Pb__Expression *random_within(struct randomizer *random, uint64_t base, uint32_t mask);

/* For a key or a target of 'bits'. */
Pb__Expression *random_value(struct randomizer *random, uint32_t bits);
Pb__Key **random_keys(struct randomizer *random, size_t count);
Pb__Set *random_set(struct randomizer *random);

/* Its last instruction is of the kind 'last', if that is set. */
Pb__Action *random_action(struct randomizer *random, size_t index, Pb__Instruction__KindCase last);
Pb__Choice *random_choice(struct randomizer *random, const Pb__Table *table);

#endif
