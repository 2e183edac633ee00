/* A hash map of nodes that are embedded in the caller's structures. The caller hashes, compares
 * and frees. A zeroed map is empty. */
#ifndef LIB_HMAP_H
#define LIB_HMAP_H

#include "lib/util.h"

struct hmap_node {
    struct hmap_node *next;
    uint32_t hash;
};

struct hmap {
    struct hmap_node **buckets;
    size_t n_buckets; /* 0 or a power of two. */
    size_t count;
};

/* Seeded anew in each process, so that a peer cannot choose keys that collide. */
uint32_t hash_bytes(const void *data, size_t size);

/* Frees the buckets, not the nodes, and leaves the map empty. */
void hmap_destroy(struct hmap *map);
void hmap_insert(struct hmap *map, struct hmap_node *node, uint32_t hash);
void hmap_remove(struct hmap *map, struct hmap_node *node);

/* The node after 'node', or the first if 'node' is NULL. */
struct hmap_node *hmap_next(const struct hmap *map, const struct hmap_node *node);

static inline struct hmap_node *hmap_next_with_hash(const struct hmap *map,
                                                    const struct hmap_node *node, uint32_t hash)
{
    struct hmap_node *next = NULL;

    if (node)
        next = node->next;
    else if (map->n_buckets)
        next = map->buckets[hash & (map->n_buckets - 1)];
    while (next && next->hash != hash)
        next = next->next;
    return next;
}

static inline void *hmap_container(struct hmap_node *node, size_t offset)
{
    return node ? (char *)node - offset : NULL;
}

/* NOLINTBEGIN(bugprone-macro-parentheses): 'type' and 'item' form declarations. */

/* Declares 'item' and visits every node. The body may remove and free 'item', but no other. */
#define HMAP_FOR_EACH(type, item, member, map)                                                     \
    for (type *item = hmap_container(hmap_next(map, NULL), offsetof(type, member)), *item##_next;  \
         item &&                                                                                   \
         (item##_next = hmap_container(hmap_next(map, &item->member), offsetof(type, member)), 1); \
         item = item##_next)

/* Declares 'item' and visits the nodes that were inserted with 'hash'. */
#define HMAP_FOR_EACH_WITH_HASH(type, item, member, hash_value, map)                               \
    for (type *item =                                                                              \
             hmap_container(hmap_next_with_hash(map, NULL, hash_value), offsetof(type, member));   \
         item; item = hmap_container(hmap_next_with_hash(map, &item->member, item->member.hash),   \
                                     offsetof(type, member)))

/* NOLINTEND(bugprone-macro-parentheses) */

#endif
