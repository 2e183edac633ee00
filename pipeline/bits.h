/* Reads and writes 1 to 64 bits at any bit offset, in network order. Only the bytes that hold those
 * bits are touched. */
#ifndef PIPELINE_BITS_H
#define PIPELINE_BITS_H

#include "lib/util.h"

/* A value whose low 'length' bits, 0 to 64, are set. */
static inline uint64_t bits_mask(unsigned length)
{
    return length < 64 ? (UINT64_C(1) << length) - 1 : UINT64_MAX;
}

static inline uint64_t bits_get(const uint8_t *bytes, size_t offset, unsigned length)
{
    const uint8_t *byte = bytes + offset / 8;
    unsigned have = 8 - offset % 8;
    uint64_t value = *byte & 0xff >> offset % 8;

    if (have >= length)
        return value >> (have - length);
    for (; have + 8 <= length; have += 8)
        value = value << 8 | *++byte;
    if (have < length)
        value = value << (length - have) | byte[1] >> (8 - (length - have));
    return value;
}

static inline void bits_put(uint8_t *bytes, size_t offset, unsigned length, uint64_t value)
{
    while (length) {
        size_t last = offset + length - 1;
        unsigned shift = 7 - last % 8;
        unsigned count = MIN(length, 8 - shift);
        uint8_t mask = bits_mask(count) << shift;

        bytes[last / 8] = (bytes[last / 8] & ~mask) | (value << shift & mask);
        value >>= count;
        length -= count;
    }
}

/* Copies any number of bits between places that do not overlap. */
static inline void bits_copy(uint8_t *target, size_t target_offset, const uint8_t *source,
                             size_t source_offset, size_t length)
{
    for (size_t done = 0; done < length; done += 64) {
        unsigned count = MIN(length - done, 64);

        bits_put(target, target_offset + done, count,
                 bits_get(source, source_offset + done, count));
    }
}

#endif
