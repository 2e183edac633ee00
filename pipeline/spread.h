/* How a flow picks one of an entry's weighted choices. Every data plane computes exactly this, so
 * it uses only what BPF and a circuit do cheaply. */
#ifndef PIPELINE_SPREAD_H
#define PIPELINE_SPREAD_H

#include <stddef.h>
#include <stdint.h>

#define SPREAD_MULTIPLIER UINT64_C(0x9e3779b97f4a7c15)
#define SPREAD_RANGE 65536

/* Hashes 'bytes', padded with zeros to little-endian words of 8, to below SPREAD_RANGE. */
static inline uint32_t spread_hash(const uint8_t *bytes, size_t size)
{
    uint64_t hash = 0;

    for (size_t start = 0; start < size; start += 8) {
        for (size_t i = 0; i < 8 && start + i < size; i++)
            hash ^= (uint64_t)bytes[start + i] << 8 * i;
        hash *= SPREAD_MULTIPLIER;
        hash ^= hash >> 32;
    }
    return hash * SPREAD_MULTIPLIER >> 48;
}

/* A flow takes the first choice whose limit is above its hash. 'weight_so_far' includes the
 * choice's own weight. */
static inline uint32_t spread_limit(uint64_t weight_so_far, uint64_t total_weight)
{
    return weight_so_far * SPREAD_RANGE / total_weight;
}

#endif
