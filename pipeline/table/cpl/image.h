/* The image: all that a lookup reads, in one block of memory.
 *
 * The first level is an array of links. A link holds a value, or leads to a node that is indexed by
 * the key's next 'stride' bits. No node spans two words of the key. Nodes lie in 'cells':
 *
 * - In a wide image a cell is a link. A link may also lead to a guard, which tests many bits at
 *   once where few routes lie far down.
 * - In a narrow image a cell is a value of 1 or 2 bytes. The first cells hold their own index, so a
 *   link to a value reads as a node of one cell, and a lookup is two loads with no branch. The rare
 *   cell with a node below it holds all ones, and its link stands before the node's cells.
 *
 * The writer changes a cell or link in one store, and fills a node before it links to it. */
#ifndef PIPELINE_TABLE_CPL_IMAGE_H
#define PIPELINE_TABLE_CPL_IMAGE_H

#include "pipeline/table/cpl/cpl.h"

#define ALWAYS_INLINE inline __attribute__((always_inline))
#define READ_SHARED(place) __atomic_load_n(place, __ATOMIC_ACQUIRE)
#define WRITE_SHARED(place, value) __atomic_store_n(place, value, __ATOMIC_RELEASE)

/* A link is an offset in cells or a value, above a code. A node's code is LINK_VALUE less its
 * stride, which is the shift that a lookup needs. */
enum {
    LINK_CODE_BITS = 5,
    LINK_VALUE = (1 << LINK_CODE_BITS) - 1,
    LINK_GUARD = 0,
    IMAGE_MAX_CELLS = 1 << (32 - LINK_CODE_BITS),
    WIDE = sizeof(uint32_t),
};

/* The cells of a guard. */
enum {
    GUARD_MISS,
    GUARD_HIT,
    GUARD_LENGTH,
    GUARD_KEY,
    GUARD_MASK = GUARD_KEY + CPL_MAX_WORDS,
    GUARD_CELLS = GUARD_MASK + CPL_MAX_WORDS,
};

struct image {
    void *cells;
    size_t size; /* Of the whole block. */
    unsigned fir_len;
    unsigned cell_bytes;
    unsigned key_words;
    uint32_t first[];
};

static inline uint32_t link_make(uint32_t offset, unsigned code)
{
    return offset << LINK_CODE_BITS | code;
}

static inline uint32_t link_offset(uint32_t link)
{
    return link >> LINK_CODE_BITS;
}

static inline unsigned link_code(uint32_t link)
{
    return link & LINK_VALUE;
}

static inline unsigned link_stride(uint32_t link)
{
    return LINK_VALUE - link_code(link);
}

/* The cell that a key selects in a node at 'depth'. 'word' is the key's word at that depth. */
static inline uint32_t link_index(uint32_t link, uint32_t word, unsigned depth)
{
    return word << depth % 32 >> 1 >> link_code(link);
}

static inline uint32_t narrow_escape(unsigned cell_bytes)
{
    return cell_bytes == 1 ? UINT8_MAX : UINT16_MAX;
}

static ALWAYS_INLINE uint32_t narrow_read(const void *cells, unsigned cell_bytes, uint32_t cell)
{
    return cell_bytes == 1 ? READ_SHARED((const uint8_t *)cells + cell)
                           : READ_SHARED((const uint16_t *)cells + cell);
}

/* Where the link of a narrow node's cell is. Only a node with nodes below it has them. */
static inline uint32_t *narrow_link(const struct image *image, uint32_t node, uint32_t index)
{
    void *cells = (char *)image->cells + (size_t)link_offset(node) * image->cell_bytes;

    return (uint32_t *)cells - 1 - index;
}

#endif
