/* The steps of a lookup, which each path inlines and so compiles for its own instructions. */
#ifndef PIPELINE_TABLE_CPL_WALK_H
#define PIPELINE_TABLE_CPL_WALK_H

#include "pipeline/table/cpl/image.h"

/* A batch is looked up a burst at a time, and a burst a level at a time. Its keys' cache misses
 * then overlap, and no branch waits for one. */
enum {
    BURST = 64
};

static ALWAYS_INLINE uint32_t first_link(const struct image *image, uint32_t word)
{
    return READ_SHARED(&image->first[word >> (32 - image->fir_len)]);
}

static ALWAYS_INLINE uint32_t walk_narrow(const struct image *image, unsigned cell_bytes,
                                          uint32_t key)
{
    uint32_t link = first_link(image, key);

    for (unsigned depth = image->fir_len;;) {
        uint32_t index = link_index(link, key, depth);
        uint32_t value = narrow_read(image->cells, cell_bytes, link_offset(link) + index);

        if (__builtin_expect(value != narrow_escape(cell_bytes), 1))
            return value;
        depth += link_stride(link);
        link = READ_SHARED(narrow_link(image, link, index));
    }
}

static ALWAYS_INLINE uint32_t pass_node(const uint32_t *cells, uint32_t link, const uint32_t *key,
                                        uint32_t *depth)
{
    uint32_t index = link_index(link, key[*depth / 32], *depth);

    *depth += link_stride(link);
    return READ_SHARED(&cells[link_offset(link) + index]);
}

static ALWAYS_INLINE uint32_t pass_guard(const uint32_t *cells, uint32_t link, const uint32_t *key,
                                         unsigned words, uint32_t *depth)
{
    const uint32_t *guard = &cells[link_offset(link)];
    uint32_t differences = 0;

    for (unsigned word = 0; word < words; word++)
        differences |= (key[word] & guard[GUARD_MASK + word]) ^ guard[GUARD_KEY + word];
    *depth = guard[GUARD_LENGTH];
    return READ_SHARED(&guard[differences ? GUARD_MISS : GUARD_HIT]);
}

/* How far each key of a burst has come in a wide image. */
struct walks {
    uint32_t links[BURST];
    uint32_t depths[BURST];
};

/* Takes one step for each key whose bit is set in 'at_nodes' or 'at_guards'. */
static ALWAYS_INLINE void walks_advance(struct walks *walks, const struct image *image,
                                        const uint32_t *keys, unsigned words, uint64_t at_nodes,
                                        uint64_t at_guards)
{
    const uint32_t *cells = image->cells;

    for (; at_nodes; at_nodes &= at_nodes - 1) {
        size_t i = (size_t)__builtin_ctzll(at_nodes);

        walks->links[i] = pass_node(cells, walks->links[i], &keys[i * words], &walks->depths[i]);
    }
    for (; at_guards; at_guards &= at_guards - 1) {
        size_t i = (size_t)__builtin_ctzll(at_guards);

        walks->links[i] =
            pass_guard(cells, walks->links[i], &keys[i * words], words, &walks->depths[i]);
    }
}

#endif
