#ifdef __x86_64__

#include <immintrin.h>

#include "pipeline/table/cpl/image.h"

#define TARGET __attribute__((target("avx2,bmi,bmi2,popcnt")))
#define VECTOR_INLINE TARGET ALWAYS_INLINE

enum {
    LANES = 8
};

typedef uint32_t lanes __attribute__((vector_size(4 * LANES), aligned(4), may_alias));

static VECTOR_INLINE lanes gather(const uint32_t *base, lanes index)
{
    return (lanes)_mm256_i32gather_epi32((const int *)base, (__m256i)index, sizeof *base);
}

static VECTOR_INLINE uint64_t lane_bits(lanes truth)
{
    return (uint64_t)_mm256_movemask_ps((__m256)truth);
}

#include "pipeline/table/cpl/vector.h"

TARGET void search_avx2(const struct image *image, const uint32_t *keys, size_t count,
                        uint32_t *values)
{
    search_vectors(image, keys, count, values);
}

#endif
