#include "lib/hmap.h"

#include <stdlib.h>
#include <xxhash.h>

static uint64_t seed;

__attribute__((constructor)) static void choose_seed(void)
{
    random_bytes(&seed, sizeof seed);
}

uint32_t hash_bytes(const void *data, size_t size)
{
    return XXH3_64bits_withSeed(data, size, seed);
}

void hmap_destroy(struct hmap *map)
{
    free(map->buckets);
    *map = (struct hmap){0};
}

static void link_node(struct hmap *map, struct hmap_node *node)
{
    struct hmap_node **bucket = &map->buckets[node->hash & (map->n_buckets - 1)];

    node->next = *bucket;
    *bucket = node;
}

static void grow(struct hmap *map)
{
    struct hmap old = *map;

    map->n_buckets = old.n_buckets ? 2 * old.n_buckets : 8;
    map->buckets = xcalloc(map->n_buckets, sizeof *map->buckets);
    for (size_t i = 0; i < old.n_buckets; i++) {
        for (struct hmap_node *node = old.buckets[i], *next; node; node = next) {
            next = node->next;
            link_node(map, node);
        }
    }
    free(old.buckets);
}

void hmap_insert(struct hmap *map, struct hmap_node *node, uint32_t hash)
{
    if (map->count >= map->n_buckets)
        grow(map);
    node->hash = hash;
    link_node(map, node);
    map->count++;
}

void hmap_remove(struct hmap *map, struct hmap_node *node)
{
    struct hmap_node **link = &map->buckets[node->hash & (map->n_buckets - 1)];

    while (*link != node)
        link = &(*link)->next;
    *link = node->next;
    map->count--;
}

struct hmap_node *hmap_next(const struct hmap *map, const struct hmap_node *node)
{
    if (node && node->next)
        return node->next;
    for (size_t i = node ? (node->hash & (map->n_buckets - 1)) + 1 : 0; i < map->n_buckets; i++) {
        if (map->buckets[i])
            return map->buckets[i];
    }
    return NULL;
}
