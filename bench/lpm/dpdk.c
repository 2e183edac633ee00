/* The peer: DPDK's rte_fib (DIR-24-8) and rte_fib6 (a trie of 24 bits, then 8 at a time). */
#include <arpa/inet.h>
#include <err.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include <rte_config.h>

#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_fib.h>
#include <rte_fib6.h>
#include <rte_malloc.h>

#include "lab/measure/lpm/rival.h"
#include "pipeline/table/cpl/routes.h"

#define HEAP "tables"
#define HEAP_BYTES ((size_t)8 << 30)

enum {
    HUGE_PAGE = 2 << 20,
    FIRST_BITS = 24,
    GROUP_BITS = 8,
    SPARE_GROUPS = 64
};

struct peer {
    struct rte_fib *fib;
    struct rte_fib6 *fib6;
    unsigned hop_bytes;
    size_t groups;
    size_t unused_groups;
    size_t heap_bytes;
};

/* Starts DPDK with no devices, files or reserved pages. Its tables go on a heap of transparent huge
 * pages, which are what CPL gets. Returns the heap's socket. */
static int heap_socket(void)
{
    static int socket = -1;

    if (socket >= 0)
        return socket;

    char *core = xasprintf("--lcores=0@%d", sched_getcpu());
    char *arguments[] = {"lpm",           core,
                         "--no-huge",     "--no-pci",
                         "--no-shconf",   "--iova-mode=va",
                         "-m64",          "--no-telemetry",
                         "--log-level=3", "--force-max-simd-bitwidth=512"};
    char *memory = mmap(NULL, HEAP_BYTES + HUGE_PAGE, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    if (memory == MAP_FAILED)
        err(EXIT_FAILURE, "cannot map DPDK's heap");
    memory += -(uintptr_t)memory % HUGE_PAGE;
    madvise(memory, HEAP_BYTES, MADV_HUGEPAGE);
    if (rte_eal_init(ARRAY_SIZE(arguments), arguments) < 0 || rte_malloc_heap_create(HEAP) ||
        rte_malloc_heap_memory_add(HEAP, memory, HEAP_BYTES, NULL, 0, HUGE_PAGE))
        errx(EXIT_FAILURE, "cannot start DPDK: %s", rte_strerror(rte_errno));
    free(core);
    socket = rte_malloc_heap_get_socket(HEAP);
    return socket;
}

static size_t heap_bytes(void)
{
    struct rte_malloc_socket_stats stats;

    rte_malloc_get_socket_stats(heap_socket(), &stats);
    return stats.heap_allocsz_bytes;
}

/* The groups of 256 cells that the routes need, so that DPDK is charged for no more. */
static size_t count_groups(const struct route_list *list)
{
    struct routes groups;

    routes_init(&groups);
    for (size_t i = 0; i < list->count; i++) {
        const struct cpl_prefix *prefix = &list->routes[i].prefix;

        for (unsigned length = FIRST_BITS; length < prefix->length; length += GROUP_BITS) {
            struct cpl_prefix group = random_prefix_in(prefix, length, &(uint64_t){0});

            routes_set(&groups, &group, 1);
        }
    }

    size_t count = groups.count;
    routes_destroy(&groups);
    return count;
}

/* A cell holds a next hop or a group's number, and one bit that says which. */
static unsigned smallest_hop_bytes(const struct route_list *list, size_t groups)
{
    size_t largest = groups;
    unsigned bytes = list->key_bits == 32 ? 1 : 2;

    for (size_t i = 0; i < list->count; i++)
        largest = MAX(largest, list->routes[i].value);
    while (largest >> (8 * bytes - 1))
        bytes *= 2;
    return bytes;
}

static bool create4(struct rival *rival, struct peer *peer, size_t routes, const char *name)
{
    static const char *const paths[] = {"best", "macro", "inline", "uni", "avx512"};
    struct rte_fib_conf conf = {
        .type = RTE_FIB_DIR24_8,
        .max_routes = (int)routes,
        .dir24_8 = {__builtin_ctz(peer->hop_bytes), (uint32_t)peer->groups},
    };

    peer->fib = rte_fib_create(name, heap_socket(), &conf);
    for (unsigned path = 0; peer->fib && path < ARRAY_SIZE(paths); path++) {
        if (!strcmp(paths[path], rival->path))
            return !rte_fib_select_lookup(peer->fib, path);
    }
    errx(EXIT_FAILURE, "cannot create %s", rival->name);
}

static bool create6(struct rival *rival, struct peer *peer, size_t routes, const char *name)
{
    static const char *const paths[] = {"best", "scalar", "avx512"};
    /* rte_fib6 reserves more groups than it uses. */
    size_t groups = MIN(16 * peer->groups, ((size_t)1 << (8 * peer->hop_bytes - 1)) - 1);
    struct rte_fib6_conf conf = {
        .type = RTE_FIB6_TRIE,
        .max_routes = (int)routes,
        .trie = {__builtin_ctz(peer->hop_bytes), (uint32_t)groups},
    };

    peer->unused_groups = groups - peer->groups;
    peer->fib6 = rte_fib6_create(name, heap_socket(), &conf);
    for (unsigned path = 0; peer->fib6 && path < ARRAY_SIZE(paths); path++) {
        if (!strcmp(paths[path], rival->path))
            return !rte_fib6_select_lookup(peer->fib6, path);
    }
    errx(EXIT_FAILURE, "cannot create %s", rival->name);
}

static bool create(struct rival *rival, const struct route_list *list)
{
    static unsigned serial;
    struct peer *peer = rival->table = xcalloc(1, sizeof *peer);

    /* DPDK would say so only after it had taken the table's memory. */
    if (!strcmp(rival->path, "avx512") && !cpl_path_available(CPL_PATH_AVX512))
        return false;

    size_t before = heap_bytes();
    peer->groups = count_groups(list) + SPARE_GROUPS;
    peer->hop_bytes = rival->number;
    if (peer->hop_bytes < smallest_hop_bytes(list, peer->groups))
        return false;

    char *name = xasprintf("fib%u", serial++);
    rival->started = now();
    bool available = (list->key_bits == 32 ? create4 : create6)(rival, peer, list->count, name);
    free(name);
    peer->heap_bytes = heap_bytes() - before;
    return available;
}

static int change(struct rival *rival, const struct cpl_route *route, bool add)
{
    const struct peer *peer = rival->table;
    const uint32_t *key = route->prefix.key;
    uint8_t length = (uint8_t)route->prefix.length;
    int status;

    if (peer->fib) {
        status = add ? rte_fib_add(peer->fib, *key, length, route->value)
                     : rte_fib_delete(peer->fib, *key, length);
    } else {
        uint32_t bytes[] = {htonl(key[0]), htonl(key[1]), htonl(key[2]), htonl(key[3])};

        status = add ? rte_fib6_add(peer->fib6, (uint8_t *)bytes, length, route->value)
                     : rte_fib6_delete(peer->fib6, (uint8_t *)bytes, length);
    }
    return status;
}

static bool insert(struct rival *rival, const struct cpl_route *route)
{
    return !change(rival, route, true);
}

static void delete_route(struct rival *rival, const struct cpl_route *route)
{
    if (change(rival, route, false))
        errx(EXIT_FAILURE, "%s has lost a route", rival->name);
}

static bool load(struct rival *rival, const struct route_list *list)
{
    for (size_t i = 0; i < list->count; i++) {
        if (!insert(rival, &list->routes[i]))
            return false;
    }
    return true;
}

static inline void look_up(const struct peer *peer, const struct keys *keys, size_t first,
                           size_t count, uint64_t *hops)
{
    if (peer->fib)
        rte_fib_lookup_bulk(peer->fib, &keys->host[first], hops, (int)count);
    else
        rte_fib6_lookup_bulk(peer->fib6, (void *)&keys->network[first * CPL_MAX_WORDS], hops,
                             (int)count);
}

static void bursts(const struct rival *rival, const struct keys *keys, size_t burst,
                   uint32_t *values)
{
    uint64_t hops[MAX_BURST];

    for (size_t i = 0; i < keys->count; i += burst) {
        look_up(rival->table, keys, i, burst, hops);
        for (size_t j = 0; values && j < burst; j++)
            values[i + j] = (uint32_t)hops[j];
    }
}

static void chain(const struct rival *rival, const struct keys *keys, size_t count, uint32_t zero)
{
    uint64_t hop;

    for (size_t i = 0, next = 0; i < count; i++) {
        look_up(rival->table, keys, next, 1, &hop);
        next += 1 + (hop & zero);
    }
}

static void describe(const struct rival *rival)
{
    const struct peer *peer = rival->table;
    size_t cells = ((size_t)1 << FIRST_BITS) + (peer->groups << GROUP_BITS);

    report(rival, "lookup bytes", (double)(cells * peer->hop_bytes));
    report(rival, "all bytes",
           (double)(peer->heap_bytes - (peer->unused_groups << GROUP_BITS) * peer->hop_bytes));
    report(rival, "cell bytes", peer->hop_bytes);
}

const struct rival_class rival_dpdk = {
    "dpdk", create, load, insert, delete_route, bursts, chain, describe,
};
