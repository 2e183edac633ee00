/* Measures the circuit in cycles. */
#ifndef TESTS_RTL_PACE_H
#define TESTS_RTL_PACE_H

#include "tests/rtl/twin.h"

struct pace {
    uint64_t bytes;
    uint64_t words;
    uint64_t cycles; /* From the first word in to the last word in. */
    uint64_t stalls;
    uint64_t latency; /* Of a frame of 64 bytes, from its first word in to its last word out. */
};

/* Loads the paper's seven protocols, and sends 'repeats' frames of every size from 64 to 1518
 * bytes, back to back. Each must come out as the interpreter says. */
struct pace pace_measure(struct twin *twin, unsigned repeats);

#endif
