/* Chooses the shape of an image: the first level's length, the cells' width and each stride. */
#ifndef PIPELINE_TABLE_CPL_PLAN_H
#define PIPELINE_TABLE_CPL_PLAN_H

#include "pipeline/table/cpl/routes.h"

struct plan {
    unsigned fir_len;
    unsigned cell_bytes;
    unsigned slack; /* A node has at most about 2^slack cells for each route in it. */
    unsigned key_bits;
    bool plain;
    uint32_t max_value; /* That the cells can hold. */
    size_t max_bytes;
    size_t routes; /* That it was made for. */
    size_t cells;  /* To make room for. */
};

struct plan plan_make(const struct cpl_config *config, const struct routes *routes);

/* Whether the routes have become so many or so few that another plan is due. */
bool plan_is_stale(const struct plan *plan, const struct routes *routes);

/* These take a scope that has a top. */
bool plan_wants_guard(const struct plan *plan, struct scope scope);
unsigned plan_stride(const struct plan *plan, struct scope scope);

/* Whether a node may stay as it is. It has leeway, so that a route that comes and goes does not
 * rebuild a large subtree each time. */
bool plan_keeps_stride(const struct plan *plan, struct scope scope, unsigned stride);

#endif
