#include "pipeline/tiers/workload.h"

#include <math.h>
#include <stdlib.h>

#include "lib/seeded.h"

#define N_PHASES 10

const char *const workload_names[] = {"paper", "zipf", "shift", "scan", NULL};

static const struct {
    unsigned last_of_1000;
    double least;
    double most;
} classes[WORKLOAD_N_CLASSES] = {
    {300, 0, 3}, {600, 3, 7}, {800, 7, 20}, {900, 20, 40}, {999, 40, 80}};

static double uniform(uint64_t *state)
{
    return (double)(seeded_next(state) >> 11) * 0x1p-53;
}

unsigned workload_class(const struct workload *workload, uint32_t flow)
{
    unsigned class = 0;

    while ((uint64_t)flow * 1000 / workload->n_flows > classes[class].last_of_1000)
        class ++;
    return class;
}

/* The weight of each flow and those before it. */
static double *sum_weights(const struct workload *workload, enum workload_kind kind,
                           double exponent, uint64_t *state)
{
    double *sums = xcalloc(workload->n_flows, sizeof *sums);
    double sum = 0;

    for (uint32_t flow = 0; flow < workload->n_flows; flow++) {
        unsigned class = workload_class(workload, flow);

        sum += kind == WORKLOAD_PAPER
                   ? classes[class].least +
                         uniform(state) * (classes[class].most - classes[class].least)
                   : pow(flow + 1, -exponent);
        sums[flow] = sum;
    }
    return sums;
}

static uint32_t draw(const double *sums, uint32_t n_flows, uint64_t *state)
{
    double wanted = uniform(state) * sums[n_flows - 1];
    uint32_t low = 0;

    for (uint32_t high = n_flows - 1; low < high;) {
        uint32_t middle = low + (high - low) / 2;

        if (sums[middle] > wanted)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

void workload_generate(struct workload *workload, enum workload_kind kind, double exponent,
                       uint64_t seed)
{
    double *sums = sum_weights(workload, kind, exponent, &seed);
    uint32_t n_drawn = workload->n_flows;

    workload->arrivals = xcalloc(workload->n_arrivals, sizeof *workload->arrivals);
    for (size_t i = 0; i < workload->n_arrivals; i++) {
        uint64_t phase = i * N_PHASES / workload->n_arrivals;
        uint64_t stretch = i * 4 * N_PHASES / workload->n_arrivals;
        uint64_t shift = kind == WORKLOAD_SHIFT ? phase * n_drawn / N_PHASES : 0;

        if (kind == WORKLOAD_SCAN && stretch % 2)
            workload->arrivals[i] = workload->n_flows++;
        else
            workload->arrivals[i] = (draw(sums, n_drawn, &seed) + shift) % n_drawn;
    }
    free(sums);
}
