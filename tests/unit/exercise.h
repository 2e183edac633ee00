/* Runs untrusted programs and frames, for the fuzzers and for their short run in test_validate.c.
 * Each frame is in a block of its own size, so that the sanitizers see any access outside it. */
#ifndef TESTS_UNIT_EXERCISE_H
#define TESTS_UNIT_EXERCISE_H

#include "pipeline/pipeline.h"

/* Parses, runs and traces a frame. Aborts if the trace tells another story than the run. */
void exercise_frame(struct pipeline *pipeline, const uint8_t *data, size_t size);

/* An input is the size of a frame in two bytes, the frame, and a packed program. Returns whether
 * the program was accepted. */
bool exercise_input(const uint8_t *input, size_t size);

/* Makes an input from a random program, with entries for its frame. The caller frees it. */
uint8_t *exercise_make_input(uint64_t seed, size_t *size);

#endif
