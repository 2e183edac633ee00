#ifdef __x86_64__

#include <immintrin.h>

#include "pipeline/table/cpl/image.h"

#define TARGET __attribute__((target("avx512f,bmi,bmi2,popcnt")))
#define VECTOR_INLINE TARGET ALWAYS_INLINE

enum {
    LANES = 16
};

typedef uint32_t lanes __attribute__((vector_size(4 * LANES), aligned(4), may_alias));

static VECTOR_INLINE lanes gather(const uint32_t *base, lanes index)
{
    return (lanes)_mm512_i32gather_epi32((__m512i)index, base, sizeof *base);
}

static VECTOR_INLINE uint64_t lane_bits(lanes truth)
{
    return _mm512_test_epi32_mask((__m512i)truth, (__m512i)truth);
}

#include "pipeline/table/cpl/vector.h"

TARGET void search_avx512(const struct image *image, const uint32_t *keys, size_t count,
                          uint32_t *values)
{
    search_vectors(image, keys, count, values);
}

#endif
