#include "lab/measure/lpm/workload.h"

#include <arpa/inet.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/seeded.h"
#include "pipeline/table/cpl/routes.h"

enum {
    DESTINATIONS = 1 << 20
};

const char *const key_kind_names[] = {"random", "routed", "repeating"};

static const struct cpl_route *any_route(const struct route_list *list, uint64_t *seed)
{
    return &list->routes[seeded_below(seed, (uint32_t)list->count)];
}

static int compare_routes(const void *left, const void *right)
{
    const struct cpl_prefix *a = left;
    const struct cpl_prefix *b = right;

    for (unsigned word = 0; word < CPL_MAX_WORDS; word++) {
        if (a->key[word] != b->key[word])
            return a->key[word] < b->key[word] ? -1 : 1;
    }
    return (int)a->length - (int)b->length;
}

/* A made-up route has the length and origin of a real one, and lies near it: in its /8 for IPv4,
 * and in IPv6 within 16 bits of its end. */
static void multiply(struct route_list *list, unsigned scale)
{
    size_t real = list->count;
    uint64_t seed = 1;
    struct routes seen;

    routes_init(&seen);
    for (size_t i = 0; i < real; i++)
        routes_set(&seen, &list->routes[i].prefix, 1);
    while (list->count < real * scale) {
        struct cpl_route route = list->routes[seeded_below(&seed, (uint32_t)real)];
        unsigned kept = list->key_bits == 32 ? 8 : MAX(route.prefix.length, 32) - 16;
        struct cpl_prefix near = random_prefix_in(&route.prefix, kept, &seed);

        route.prefix = random_prefix_in(&near, route.prefix.length, &seed);
        if (!routes_set(&seen, &route.prefix, 1))
            *ARRAY_APPEND(list->routes, list->count) = route;
    }
    routes_destroy(&seen);
}

struct route_list workload_routes(unsigned key_bits, unsigned scale, unsigned hops)
{
    struct route_list list = real_routes(key_bits);

    if (scale > 1)
        multiply(&list, scale);
    qsort(list.routes, list.count, sizeof *list.routes, compare_routes);
    for (size_t i = 0; i < list.count; i++)
        list.routes[i].value = 1 + (hops ? list.routes[i].value % hops : (uint32_t)i);
    return list;
}

static void make_key(const struct route_list *list, enum key_kind kind, uint64_t *seed,
                     uint32_t *key)
{
    static const struct cpl_prefix all_ipv4 = {.length = 0};
    static const struct cpl_prefix global_ipv6 = {{0x20000000}, 3};
    uint64_t destination;

    if (kind == KEYS_RANDOM) {
        random_key_in(list->key_bits == 32 ? &all_ipv4 : &global_ipv6, list->key_bits, seed, key);
        return;
    }
    if (kind == KEYS_REPEATING) {
        /* Zipf's law: the destination of rank n gets a share in proportion to 1/n. */
        destination = (uint64_t)pow(DESTINATIONS, ldexp((double)seeded_next(seed), -64));
        seed = &destination;
    }
    random_key_in(&any_route(list, seed)->prefix, list->key_bits, seed, key);
}

struct keys workload_keys(const struct route_list *list, enum key_kind kind, size_t count)
{
    struct keys keys = {.count = count, .words = CPL_WORDS(list->key_bits)};
    uint64_t seed = kind;

    keys.host = xcalloc(count * keys.words, sizeof *keys.host);
    keys.network = xcalloc(count * keys.words, sizeof *keys.network);
    for (size_t i = 0; i < count; i++)
        make_key(list, kind, &seed, &keys.host[i * keys.words]);
    for (size_t i = 0; i < count * keys.words; i++)
        keys.network[i] = htonl(keys.host[i]);
    return keys;
}
