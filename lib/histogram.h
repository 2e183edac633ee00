/* Quantiles of many values in little memory, to within a sixteenth. A zeroed one is empty. */
#ifndef LIB_HISTOGRAM_H
#define LIB_HISTOGRAM_H

#include <stdint.h>

#define HISTOGRAM_STEP_BITS 4 /* For each doubling. */

struct histogram {
    uint64_t total;
    uint64_t counts[(32 - HISTOGRAM_STEP_BITS + 1) << HISTOGRAM_STEP_BITS];
};

static inline void histogram_add(struct histogram *histogram, uint32_t value)
{
    int shift = 31 - __builtin_clz(value | 1 << HISTOGRAM_STEP_BITS) - HISTOGRAM_STEP_BITS;

    histogram->counts[(shift << HISTOGRAM_STEP_BITS) + (value >> shift)]++;
    histogram->total++;
}

/* The middle of the step that this share of the values does not exceed. */
static inline uint32_t histogram_quantile(const struct histogram *histogram, double share)
{
    uint32_t step = 0;

    for (uint64_t seen = histogram->counts[0]; (double)seen < share * (double)histogram->total;)
        seen += histogram->counts[++step];

    uint32_t shift = step >> HISTOGRAM_STEP_BITS ? (step >> HISTOGRAM_STEP_BITS) - 1 : 0;
    return ((step - (shift << HISTOGRAM_STEP_BITS)) << shift) + (1u << shift) / 2;
}

#endif
