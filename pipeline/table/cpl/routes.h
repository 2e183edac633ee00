/* The writer's record of the routes: a binary trie without one-way branches. The image that lookups
 * read is derived from it. */
#ifndef PIPELINE_TABLE_CPL_ROUTES_H
#define PIPELINE_TABLE_CPL_ROUTES_H

#include "pipeline/table/cpl/cpl.h"

/* A route, a fork between two subtrees, or both. */
struct route_node {
    uint32_t key[CPL_MAX_WORDS];
    uint32_t child[2]; /* Indexes; 0 for none, as the root is nobody's child. */
    uint32_t value;    /* CPL_MISS in a mere fork. */
    uint8_t length;
    uint8_t longest; /* Of the routes here and below. */
    uint16_t weight; /* How many they are, up to UINT16_MAX. */
};

struct routes {
    struct route_node *nodes; /* The first is the root, of length 0. */
    uint32_t n_nodes, capacity;
    uint32_t spare; /* Unused nodes, chained through child[0]. */
    size_t count;
};

/* What decides the answers for all keys that share their first 'depth' bits. */
struct scope {
    const struct route_node *top; /* Holds the routes longer than 'depth'; NULL if none is. */
    uint32_t value;               /* Of the longest of the others. */
    unsigned depth;
};

void routes_init(struct routes *routes);
void routes_destroy(struct routes *routes);

/* A copy that has 'more' as well. */
struct routes routes_with(const struct routes *routes, const struct cpl_route *more, size_t count);

/* Sets a prefix's value, where CPL_MISS removes it. Returns the value that it had. */
uint32_t routes_set(struct routes *routes, const struct cpl_prefix *prefix, uint32_t value);
uint32_t routes_get(const struct routes *routes, const struct cpl_prefix *prefix);

/* 'top' is at least 'depth' long, and 'value' is what it inherits. */
struct scope routes_scope(const struct routes *routes, const struct route_node *top, uint32_t value,
                          unsigned depth);

/* The part of 'scope' that has the first 'depth' bits of 'key'. */
struct scope routes_narrow(const struct routes *routes, struct scope scope, const uint32_t *key,
                           unsigned depth);

static inline struct scope routes_all(const struct routes *routes)
{
    return routes_scope(routes, routes->nodes, CPL_MISS, 0);
}

static inline const struct route_node *routes_child(const struct routes *routes,
                                                    const struct route_node *node, unsigned side)
{
    return node->child[side] ? &routes->nodes[node->child[side]] : NULL;
}

/* The bits of a key's word number 'word' that lie within its first 'length'. */
static inline uint32_t prefix_mask(unsigned length, unsigned word)
{
    unsigned bits = MIN(length, 32 * word + 32) - MIN(length, 32 * word);

    return (uint32_t)(UINT64_C(0xffffffff00000000) >> bits);
}

#endif
