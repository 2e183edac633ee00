/* Random numbers that a seed repeats, for workloads and tests. */
#ifndef LIB_SEEDED_H
#define LIB_SEEDED_H

#include <stdint.h>

/* SplitMix64. Any seed will do. */
static inline uint64_t seeded_next(uint64_t *seed)
{
    uint64_t z = *seed += UINT64_C(0x9e3779b97f4a7c15);

    z = (z ^ z >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    z = (z ^ z >> 27) * UINT64_C(0x94d049bb133111eb);
    return z ^ z >> 31;
}

static inline uint32_t seeded_below(uint64_t *seed, uint32_t limit)
{
    return (seeded_next(seed) >> 32) * limit >> 32;
}

#endif
