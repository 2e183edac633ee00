/* Real routing tables, and keys for them, for the tests and the benchmark of CPL. */
#ifndef LAB_MEASURE_LPM_TABLES_H
#define LAB_MEASURE_LPM_TABLES_H

#include "pipeline/table/cpl/cpl.h"

struct route_list {
    struct cpl_route *routes;
    size_t count;
    unsigned key_bits;
};

/* The BGP table that python3-pyasn brings for keys of 32 or 128 bits. A route's value is its origin
 * AS. Exits if the file cannot be read. The caller frees the routes. */
struct route_list real_routes(unsigned key_bits);

/* Routes with no values, and some repeats. Each prefix branches off an earlier one, so that they
 * nest and crowd as real ones do. */
struct route_list nested_routes(unsigned key_bits, size_t count, uint64_t *seed);

/* Fills CPL_WORDS(key_bits) words with a random key within 'prefix'. */
void random_key_in(const struct cpl_prefix *prefix, unsigned key_bits, uint64_t *seed,
                   uint32_t *key);

/* A random prefix of 'length' bits that shares what it can with 'near'. */
struct cpl_prefix random_prefix_in(const struct cpl_prefix *near, unsigned length, uint64_t *seed);

#endif
