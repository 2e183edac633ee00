/* The routes and keys that every rival gets. All are seeded. */
#ifndef LAB_MEASURE_LPM_WORKLOAD_H
#define LAB_MEASURE_LPM_WORKLOAD_H

#include "lab/measure/lpm/rival.h"

enum key_kind {
    KEYS_RANDOM,
    KEYS_ROUTED,
    KEYS_REPEATING,
    N_KEY_KINDS
};

extern const char *const key_kind_names[N_KEY_KINDS];

/* The real table in address order, with made-up routes until it is 'scale' times as large. Routes
 * of one origin share one of 'hops' next hops; with no 'hops', each route has its own value. */
struct route_list workload_routes(unsigned key_bits, unsigned scale, unsigned hops);

struct keys workload_keys(const struct route_list *list, enum key_kind kind, size_t count);

#endif
