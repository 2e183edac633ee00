/* The algorithms of the Hash and Adjust instructions. Every data plane computes exactly these. */
#ifndef PIPELINE_HASH_H
#define PIPELINE_HASH_H

#include "pipeline/program.h"

#define HASH_MULTIPLIER UINT64_C(0x9e3779b97f4a7c15)
#define HASH_CRC32_POLYNOMIAL 0xedb88320 /* Reflected. The CRC starts and ends complemented. */

/* ALGORITHM_MIX starts from 0. It mixes in each little-endian word of 8 bytes, the last one padded
 * with zeros, and then the number of bytes. This is only what BPF and a circuit do cheaply. */
static inline uint64_t hash_mix(uint64_t hash, uint64_t word)
{
    hash = (hash ^ word) * HASH_MULTIPLIER;
    return hash ^ hash >> 32;
}

uint64_t hash_compute(Pb__Algorithm algorithm, const uint8_t *bytes, size_t size);

/* What 'adjust' makes of 'checksum'. */
uint16_t hash_adjust(const Pb__Adjust *adjust, uint16_t checksum, uint64_t before, uint64_t after,
                     bool is_unfinished);

#endif
