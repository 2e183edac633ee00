/* Arrivals of frames, as the numbers of their flows, for trying policies on. All are seeded. */
#ifndef PIPELINE_TIERS_WORKLOAD_H
#define PIPELINE_TIERS_WORKLOAD_H

#include "lib/util.h"

#define WORKLOAD_N_CLASSES 5

enum workload_kind {
    WORKLOAD_PAPER, /* Five classes of flows, each with weights drawn uniformly from its range. */
    WORKLOAD_ZIPF,
    WORKLOAD_SHIFT, /* The same, but other flows are popular in each tenth of the arrivals. */
    WORKLOAD_SCAN,  /* The same, but every other stretch goes once through flows of its own. */
};

/* By kind, then NULL. */
extern const char *const workload_names[];

struct workload {
    uint32_t *arrivals; /* The caller frees them. */
    size_t n_arrivals;
    uint32_t n_flows;
};

/* Fills in the arrivals. A scan adds to the flows. */
void workload_generate(struct workload *workload, enum workload_kind kind, double exponent,
                       uint64_t seed);

/* Of the paper's workload, from 0 for the rarest. */
unsigned workload_class(const struct workload *workload, uint32_t flow);

#endif
