/* Any bytes as a compiled program: it is refused, or else runs frames safely. */
#include <stdlib.h>
#include <string.h>

#include "tests/fuzz/fuzz.h"
#include "tests/unit/exercise.h"

#define FRESH_INPUTS 50 /* One in this many. */

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    exercise_input(data, size);
    return 0;
}

/* Mutation alone would seldom find a valid program, so it is fed some. */
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned seed)
{
    if (seed % FRESH_INPUTS)
        return LLVMFuzzerMutate(data, size, max_size);

    uint8_t *input = exercise_make_input(seed, &size);
    size = MIN(size, max_size);
    memcpy(data, input, size);
    free(input);
    return size;
}
