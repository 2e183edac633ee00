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

static VECTOR_INLINE void burst_narrow(const struct image *image, unsigned cell_bytes,
                                       const uint32_t *keys, size_t count, uint32_t *values)
{
    const void *cells = image->cells;
    const unsigned fir_len = image->fir_len;
    uint32_t places[BURST];
    uint64_t escaped = 0;

    for (size_t i = 0; i < count; i += LANES) {
        lanes key = LANES_AT(&keys[i]);
        lanes link = gather(image->first, key >> (32 - fir_len));

        LANES_AT(&places[i]) =
            (link >> LINK_CODE_BITS) + (key << fir_len >> 1 >> (link & LINK_VALUE));
    }
    __atomic_signal_fence(__ATOMIC_ACQUIRE);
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

/* Takes each key through the first level, and through the second if that is a node. */
static VECTOR_INLINE void walks_begin(struct walks *walks, const struct image *image,
                                      const uint32_t *keys, unsigned words, size_t count)
{
    const uint32_t *cells = image->cells;
    const unsigned fir_len = image->fir_len;
    uint32_t places[BURST];
    uint32_t seconds[BURST];
    lanes any = {0};

    for (size_t i = 0; i < count; i += LANES) {
        lanes key = LANES_AT(&keys[i * words]);

        UNROLLED
        for (size_t lane = 1; lane < LANES && words > 1; lane++)
            key[lane] = keys[(i + lane) * words];

        lanes link = gather(image->first, key >> (32 - fir_len));
        lanes code = link & LINK_VALUE;
        lanes is_node = (lanes)((code != LINK_VALUE) & (code != LINK_GUARD));

        LANES_AT(&places[i]) = is_node & ((link >> LINK_CODE_BITS) + (key << fir_len >> 1 >> code));
        LANES_AT(&walks->links[i]) = link & ~is_node;
        LANES_AT(&walks->depths[i]) = fir_len + LINK_VALUE - code;
        any |= is_node;
    }
    __atomic_signal_fence(__ATOMIC_ACQUIRE);
    if (!lane_bits(any))
        return;

    /* Cell 0 of a wide image is always zero, so the keys that met no node keep their link. */
    for (size_t i = 0; i < count; i += LANES) {
        UNROLLED
        for (size_t lane = 0; lane < LANES; lane++)
            seconds[i + lane] = READ_SHARED(&cells[places[i + lane]]);
    }
    for (size_t i = 0; i < count; i += LANES)
        LANES_AT(&walks->links[i]) |= LANES_AT(&seconds[i]);
}

static VECTOR_INLINE void burst_wide(const struct image *image, unsigned words,
                                     const uint32_t *keys, size_t count, uint32_t *values)
{
    struct walks walks;

    walks_begin(&walks, image, keys, words, count);
    for (;;) {
        uint64_t unfinished = 0;
        uint64_t at_guards = 0;

        for (size_t i = 0; i < count; i += LANES) {
            lanes code = LANES_AT(&walks.links[i]) & LINK_VALUE;

            unfinished |= lane_bits((lanes)(code != LINK_VALUE)) << i;
            at_guards |= lane_bits((lanes)(code == LINK_GUARD)) << i;
        }
        if (!unfinished)
            break;
        walks_advance(&walks, image, keys, words, unfinished & ~at_guards, at_guards);
    }
    for (size_t i = 0; i < count; i += LANES)
        LANES_AT(&values[i]) = LANES_AT(&walks.links[i]) >> LINK_CODE_BITS;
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
