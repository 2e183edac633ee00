/* A node's registers, whose cells only its agent has. */
#ifndef CONTROLLER_CELLS_H
#define CONTROLLER_CELLS_H

#include "controller/network.h"

/* NULL if the node has no such register. */
const Pb__Register *cells_find(const struct node *node, const char *name);

static inline uint64_t cells_max_value(const Pb__Register *array)
{
    return UINT64_MAX >> (64 - array->bits);
}

static inline uint32_t cells_per_index(const Pb__Register *array)
{
    return array->use == PB__USE__USE_COUNTER ? 2 : 1;
}

static inline const char *cells_kind(const Pb__Register *array)
{
    if (array->use == PB__USE__USE_COUNTER)
        return "counter";
    return array->use == PB__USE__USE_METER ? "meter" : "register";
}

/* Copies an agent's answer into 'count' values, which are zero and start at cell 'first'. */
void cells_spread(Pb__ToController *const *parts, size_t n_parts, uint32_t first, uint32_t count,
                  uint64_t *values);

#endif
