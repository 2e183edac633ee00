#include "pipeline/table/cpl/routes.h"

#include <string.h>

#include "pipeline/table/cpl/block.h"

enum {
    SMALL_SUBTREE = 16
};

static void allocate(struct routes *routes, size_t capacity)
{
    routes->capacity = (uint32_t)capacity;
    routes->nodes = block_alloc(capacity * sizeof *routes->nodes);
}

void routes_init(struct routes *routes)
{
    *routes = (struct routes){.n_nodes = 1};
    allocate(routes, 1);
}

void routes_destroy(struct routes *routes)
{
    block_free(routes->nodes, routes->capacity * sizeof *routes->nodes);
}

/* A route takes at most two nodes. */
static struct routes copy_with_room(const struct routes *routes, size_t more_routes)
{
    struct routes copy = *routes;

    allocate(&copy, routes->n_nodes + 2 * more_routes);
    memcpy(copy.nodes, routes->nodes, routes->n_nodes * sizeof *routes->nodes);
    return copy;
}

static unsigned key_bit(const uint32_t *key, unsigned position)
{
    return key[position / 32] >> (31 - position % 32) & 1;
}

/* How many of their first 'limit' bits two keys share. */
static unsigned common_bits(const uint32_t *a, const uint32_t *b, unsigned limit)
{
    for (unsigned word = 0; 32 * word < limit; word++) {
        if (a[word] != b[word])
            return MIN(limit, 32 * word + (unsigned)__builtin_clz(a[word] ^ b[word]));
    }
    return limit;
}

static bool leads_to(const struct route_node *node, const struct cpl_prefix *prefix)
{
    return node->length <= prefix->length &&
           common_bits(node->key, prefix->key, node->length) == node->length;
}

/* The nodes from the root to the last one that leads to a prefix. */
struct trail {
    uint32_t nodes[CPL_MAX_KEY_BITS + 1];
    unsigned last;
};

/* After a load in order, the nodes lie in the order of their keys, so the last few steps of a
 * search stay close to 'node'. Their cache misses can then overlap. */
static void prefetch_subtree(const struct routes *routes, uint32_t node)
{
    uint32_t end = MIN(node + SMALL_SUBTREE, routes->n_nodes);

    for (uint32_t i = node - MIN(node, SMALL_SUBTREE); i < end; i += 2)
        __builtin_prefetch(&routes->nodes[i]);
}

/* Goes on from the trail's end, which must lead to 'prefix'. */
static inline struct route_node *follow(const struct routes *routes,
                                        const struct cpl_prefix *prefix, struct trail *trail,
                                        bool loading)
{
    unsigned last = trail->last;
    struct route_node *node = &routes->nodes[trail->nodes[last]];

    while (node->length < prefix->length) {
        uint32_t next = node->child[key_bit(prefix->key, node->length)];

        if (!next || !leads_to(&routes->nodes[next], prefix))
            break;
        if (!loading && node->weight > SMALL_SUBTREE && routes->nodes[next].weight <= SMALL_SUBTREE)
            prefetch_subtree(routes, next);
        trail->nodes[++last] = next;
        node = &routes->nodes[next];
    }
    trail->last = last;
    return node;
}

uint32_t routes_get(const struct routes *routes, const struct cpl_prefix *prefix)
{
    struct trail trail = {0};
    const struct route_node *node = follow(routes, prefix, &trail, false);

    return node->length == prefix->length ? node->value : CPL_MISS;
}

/* Puts a node for the first 'length' bits of 'key' at the end of 'trail', above what was there. */
static inline void extend(struct routes *routes, struct trail *trail, const uint32_t *key,
                          unsigned length)
{
    uint32_t index = routes->spare ? routes->spare : routes->n_nodes++;
    struct route_node *node = &routes->nodes[index];
    struct route_node *parent = &routes->nodes[trail->nodes[trail->last]];
    uint32_t *place = &parent->child[key_bit(key, parent->length)];

    if (routes->spare)
        routes->spare = node->child[0];
    *node = (struct route_node){.length = (uint8_t)length};
    for (unsigned word = 0; word < CPL_MAX_WORDS; word++)
        node->key[word] = key[word] & prefix_mask(length, word);
    if (*place) {
        const struct route_node *below = &routes->nodes[*place];

        node->child[key_bit(below->key, length)] = *place;
        node->longest = below->longest;
        node->weight = below->weight;
    }
    *place = index;
    trail->nodes[++trail->last] = index;
}

/* Leaves the summaries above it as they were. */
static void attach(struct routes *routes, struct trail *trail, const struct cpl_prefix *prefix,
                   uint32_t value)
{
    const struct route_node *node = &routes->nodes[trail->nodes[trail->last]];

    if (node->length < prefix->length) {
        const struct route_node *other =
            routes_child(routes, node, key_bit(prefix->key, node->length));
        unsigned fork =
            other ? common_bits(other->key, prefix->key, prefix->length) : prefix->length;

        if (fork < prefix->length)
            extend(routes, trail, prefix->key, fork);
        extend(routes, trail, prefix->key, prefix->length);
    }

    uint32_t *place = &routes->nodes[trail->nodes[trail->last]].value;
    routes->count += *place == CPL_MISS;
    *place = value;
}

static void add(struct routes *routes, struct trail *trail, const struct cpl_prefix *prefix,
                uint32_t value)
{
    if (routes->n_nodes + 2 > routes->capacity) {
        struct routes larger = copy_with_room(routes, routes->n_nodes / 4 + 1);

        routes_destroy(routes);
        *routes = larger;
    }
    attach(routes, trail, prefix, value);
    for (unsigned i = 0; i <= trail->last; i++) {
        struct route_node *above = &routes->nodes[trail->nodes[i]];

        above->longest = (uint8_t)MAX(above->longest, prefix->length);
        above->weight += above->weight < UINT16_MAX;
    }
}

/* Returns whether the node's summary changed in a way that its parent cannot infer. */
static inline bool summarise(const struct routes *routes, struct route_node *node)
{
    unsigned weight = node->value != CPL_MISS;
    unsigned longest = node->length;

    for (unsigned side = 0; side < 2; side++) {
        const struct route_node *child = routes_child(routes, node, side);

        if (child) {
            weight += child->weight;
            longest = MAX(longest, child->longest);
        }
    }

    bool changed = longest != node->longest;
    node->weight = (uint16_t)MIN(weight, UINT16_MAX);
    node->longest = (uint8_t)longest;
    return changed;
}

static void remove_last(struct routes *routes, const struct trail *trail)
{
    bool shortened = true;

    routes->nodes[trail->nodes[trail->last]].value = CPL_MISS;
    routes->count--;
    for (unsigned i = trail->last + 1; i--;) {
        uint32_t index = trail->nodes[i];
        struct route_node *node = &routes->nodes[index];

        if (i && !node->value && !(node->child[0] && node->child[1])) {
            struct route_node *parent = &routes->nodes[trail->nodes[i - 1]];

            parent->child[parent->child[1] == index] = node->child[0] | node->child[1];
            *node = (struct route_node){.child = {routes->spare}};
            routes->spare = index;
        } else if (shortened || node->weight == UINT16_MAX) {
            shortened = summarise(routes, node);
        } else {
            node->weight--; /* This spares a cache miss on the other child. */
        }
    }
}

uint32_t routes_set(struct routes *routes, const struct cpl_prefix *prefix, uint32_t value)
{
    struct trail trail = {0};
    struct route_node *node = follow(routes, prefix, &trail, false);
    uint32_t old = node->length == prefix->length ? node->value : CPL_MISS;

    if (old && value)
        node->value = value;
    else if (old)
        remove_last(routes, &trail);
    else if (value)
        add(routes, &trail, prefix, value);
    return old;
}

struct routes routes_with(const struct routes *routes, const struct cpl_route *more, size_t count)
{
    struct routes all = copy_with_room(routes, count);
    struct trail trail = {0};

    for (size_t i = 0; i < count; i++) {
        /* Tables mostly come in order, so each route lies near the one before. A node is
         * summarised when the trail leaves it. */
        while (!leads_to(&all.nodes[trail.nodes[trail.last]], &more[i].prefix))
            summarise(&all, &all.nodes[trail.nodes[trail.last--]]);
        follow(&all, &more[i].prefix, &trail, true);
        attach(&all, &trail, &more[i].prefix, more[i].value);
    }
    for (unsigned i = trail.last + 1; i--;)
        summarise(&all, &all.nodes[trail.nodes[i]]);
    return all;
}

struct scope routes_scope(const struct routes *routes, const struct route_node *top, uint32_t value,
                          unsigned depth)
{
    if (top->length == depth) {
        value = top->value ? top->value : value;
        if (!top->child[0] || !top->child[1])
            top = routes_child(routes, top, !top->child[0]);
    }
    return (struct scope){top, value, depth};
}

struct scope routes_narrow(const struct routes *routes, struct scope scope, const uint32_t *key,
                           unsigned depth)
{
    for (const struct route_node *node = scope.top; node;) {
        unsigned shared = MIN(node->length, depth);

        if (common_bits(node->key, key, shared) < shared)
            break;
        if (node->length >= depth)
            return routes_scope(routes, node, scope.value, depth);
        scope.value = node->value ? node->value : scope.value;
        node = routes_child(routes, node, key_bit(key, node->length));
    }
    return (struct scope){NULL, scope.value, depth};
}
