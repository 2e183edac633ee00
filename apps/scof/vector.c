#include "apps/scof/vector.h"

#include <string.h>

#define LANE_SHIFT 8
#define ID_SHIFT 12
#define LOW_BITS 40 /* Of the ports, in the source. The others end the destination. */
#define PREFIX_FLAG 0xa0

unsigned vector_width(unsigned n_ports)
{
    unsigned width = 1;

    while (n_ports > 1u << width)
        width++;
    return width;
}

static size_t count_vector_switches(const struct scof_hop *hops, size_t n_hops)
{
    size_t count = 0;

    while (count < n_hops && !hops[count].is_openflow)
        count++;
    return count;
}

unsigned vector_count_bits(const struct scof_hop *hops, size_t n_hops)
{
    unsigned bits = 0;

    for (size_t i = count_vector_switches(hops, n_hops); i--;)
        bits += hops[i].width;
    return bits;
}

struct vector_address vector_address(uint32_t id, unsigned lane, const struct scof_hop *hops,
                                     size_t n_hops)
{
    uint64_t ports = 1; /* Marks the end, so that no frame can circle for ever. */

    for (size_t i = count_vector_switches(hops, n_hops); i--;)
        ports = ports << hops[i].width | (hops[i].out_index - 1u);
    return (struct vector_address){VECTOR_HEAD | (uint64_t)id << ID_SHIFT | lane << LANE_SHIFT |
                                       ports >> LOW_BITS,
                                   VECTOR_HEAD | (ports & ~VECTOR_HEAD_MASK)};
}

bool vector_read(struct vector_address address, uint32_t *id, unsigned *lane)
{
    *id = (address.destination & ~VECTOR_HEAD_MASK) >> ID_SHIFT;
    *lane = (address.destination >> LANE_SHIFT) % EPC_MAX_PATHS;
    return (address.destination & VECTOR_HEAD_MASK) == VECTOR_HEAD &&
           (address.source & VECTOR_HEAD_MASK) == VECTOR_HEAD;
}

size_t vector_prefix(const struct scof_hop *hops, size_t n_hops, uint8_t prefix[VECTOR_MAX_PREFIX])
{
    unsigned bits = vector_count_bits(hops, n_hops);
    size_t size = VECTOR_PREFIX_HEAD + (bits + 7) / 8;
    size_t place = 8 * size - bits;

    memset(prefix, 0, size);
    prefix[0] = PREFIX_FLAG | bits >> 8;
    prefix[1] = bits;
    for (const struct scof_hop *hop = hops; place < 8 * size; hop++) {
        for (unsigned bit = hop->width; bit--; place++)
            prefix[place / 8] |= ((hop->out_index - 1u) >> bit & 1) << (7 - place % 8);
    }
    return size;
}
