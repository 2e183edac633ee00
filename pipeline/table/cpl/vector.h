/* The batched lookup on vectors of any width. The file that includes this first defines:
 *
 *   LANES, and 'lanes', a vector of so many uint32_t that needs no alignment;
 *   lanes gather(const uint32_t *base, lanes index);
 *   uint64_t lane_bits(lanes truth), which gives a bit for each lane that is all ones;
 *   VECTOR_INLINE, the attributes of a function that may use those.
 *
 * Only the first level is gathered. Further down, where loads miss the cache, plain loads take
 * fewer of the processor's slots, so more of them are in flight. */
#ifndef PIPELINE_TABLE_CPL_VECTOR_H
#define PIPELINE_TABLE_CPL_VECTOR_H

#include "pipeline/table/cpl/search.h"
#include "pipeline/table/cpl/walk.h"

#define LANES_AT(address) (*(lanes *)(address))
#define UNROLLED _Pragma("GCC unroll 16")

/* On x86 each load of a gather is atomic, and acquires. ThreadSanitizer cannot see into one, so it
 * is shown the same loads singly. */
static VECTOR_INLINE lanes first_links(const struct image *image, lanes index)
{
    lanes links = gather(image->first, index);

#ifdef __SANITIZE_THREAD__
    for (size_t lane = 0; lane < LANES; lane++)
        links[lane] = READ_SHARED(&image->first[index[lane]]);
#endif
    __atomic_signal_fence(__ATOMIC_ACQUIRE);
    return links;
}

static VECTOR_INLINE void burst_narrow(const struct image *image, unsigned cell_bytes,
                                       const uint32_t *keys, size_t count, uint32_t *values)
{
    const void *cells = image->cells;
    const unsigned fir_len = image->fir_len;
    uint32_t places[BURST];
    uint64_t escaped = 0;

    for (size_t i = 0; i < count; i += LANES) {
        lanes key = LANES_AT(&keys[i]);
        lanes link = first_links(image, key >> (32 - fir_len));

        LANES_AT(&places[i]) =
            (link >> LINK_CODE_BITS) + (key << fir_len >> 1 >> (link & LINK_VALUE));
    }
    for (size_t i = 0; i < count; i += LANES) {
        UNROLLED
        for (size_t lane = 0; lane < LANES; lane++)
            values[i + lane] = narrow_read(cells, cell_bytes, places[i + lane]);
    }
    for (size_t i = 0; i < count; i += LANES)
        escaped |= lane_bits((lanes)(LANES_AT(&values[i]) == narrow_escape(cell_bytes))) << i;
    for (; escaped; escaped &= escaped - 1) {
        int i = __builtin_ctzll(escaped);

        values[i] = walk_narrow(image, cell_bytes, keys[i]);
    }
}

/* The first two words of each key, side by side as vectors need them. */
struct columns {
    uint32_t high[BURST];
    uint32_t low[BURST];
};

static VECTOR_INLINE void walks_begin(struct walks *walks, struct columns *columns,
                                      const struct image *image, const uint32_t *keys,
                                      unsigned words, size_t count)
{
    const unsigned fir_len = image->fir_len;

    for (size_t i = 0; i < count; i += LANES) {
        lanes high = LANES_AT(&keys[i * words]);
        lanes low = high;

        UNROLLED
        for (size_t lane = 0; lane < LANES; lane++) {
            high[lane] = words > 1 ? keys[(i + lane) * words] : high[lane];
            low[lane] = words > 1 ? keys[(i + lane) * words + 1] : low[lane];
        }
        LANES_AT(&columns->high[i]) = high;
        LANES_AT(&columns->low[i]) = low;
        LANES_AT(&walks->links[i]) = first_links(image, high >> (32 - fir_len));
        LANES_AT(&walks->depths[i]) = (lanes){0} + fir_len;
    }
}

/* Takes one step for every key that is at a node within its first two words. The others read cell
 * 0, which in a wide image is always zero, and so keep their link. */
static VECTOR_INLINE void walks_advance_all(struct walks *walks, const struct columns *columns,
                                            const uint32_t *cells, unsigned words, size_t count)
{
    uint32_t places[BURST];

    for (size_t i = 0; i < count; i += LANES) {
        lanes link = LANES_AT(&walks->links[i]);
        lanes depth = LANES_AT(&walks->depths[i]);
        lanes word = LANES_AT(&columns->high[i]);
        lanes code = link & LINK_VALUE;
        lanes moves = (lanes)((code != LINK_VALUE) & (code != LINK_GUARD));

        if (words > 1) {
            word ^= (word ^ LANES_AT(&columns->low[i])) & (lanes)(depth / 32 == 1);
            moves &= (lanes)(depth / 64 == 0);
        }
        LANES_AT(&places[i]) =
            moves & ((link >> LINK_CODE_BITS) + (word << depth % 32 >> 1 >> code));
        LANES_AT(&walks->links[i]) = link & ~moves;
        LANES_AT(&walks->depths[i]) = depth + (moves & (LINK_VALUE - code));
    }
    for (size_t i = 0; i < count; i += LANES) {
        UNROLLED
        for (size_t lane = 0; lane < LANES; lane++)
            places[i + lane] = READ_SHARED(&cells[places[i + lane]]);
    }
    for (size_t i = 0; i < count; i += LANES)
        LANES_AT(&walks->links[i]) |= LANES_AT(&places[i]);
}

static VECTOR_INLINE void burst_wide(const struct image *image, unsigned words,
                                     const uint32_t *keys, size_t count, uint32_t *values)
{
    struct columns columns;
    struct walks walks;

    walks_begin(&walks, &columns, image, keys, words, count);
    for (;;) {
        uint64_t unfinished = 0;
        uint64_t at_guards = 0;
        uint64_t shallow = words > 2 ? 0 : UINT64_MAX;

        for (size_t i = 0; i < count; i += LANES) {
            lanes link = LANES_AT(&walks.links[i]);

            LANES_AT(&values[i]) = link >> LINK_CODE_BITS;
            unfinished |= lane_bits((lanes)((link & LINK_VALUE) != LINK_VALUE)) << i;
            at_guards |= lane_bits((lanes)((link & LINK_VALUE) == LINK_GUARD)) << i;
            shallow |= lane_bits((lanes)(LANES_AT(&walks.depths[i]) / 64 == 0)) << i;
        }
        if (!unfinished)
            return;

        /* A step for all keys costs as much as single steps for about a quarter of them. */
        uint64_t at_nodes = unfinished & ~at_guards;
        if ((size_t)__builtin_popcountll(at_nodes & shallow) > count / 4) {
            walks_advance_all(&walks, &columns, image->cells, words, count);
            at_nodes &= ~shallow;
        }
        walks_advance(&walks, image, keys, words, at_nodes, at_guards);
    }
}

static VECTOR_INLINE void search_vectors(const struct image *image, const uint32_t *keys,
                                         size_t count, uint32_t *values)
{
    const unsigned words = image->key_words;

    while (count >= LANES) {
        size_t burst = MIN(count - count % LANES, BURST);

        /* The usual cases are spelt out, so that each is compiled with its constant. */
        if (image->cell_bytes == 1)
            burst_narrow(image, 1, keys, burst, values);
        else if (image->cell_bytes == 2)
            burst_narrow(image, 2, keys, burst, values);
        else if (words == 1)
            burst_wide(image, 1, keys, burst, values);
        else if (words == CPL_MAX_WORDS)
            burst_wide(image, CPL_MAX_WORDS, keys, burst, values);
        else
            burst_wide(image, words, keys, burst, values);
        keys += burst * words;
        values += burst;
        count -= burst;
    }
    if (count)
        search_portable(image, keys, count, values);
}

#endif
