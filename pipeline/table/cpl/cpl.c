#include "pipeline/table/cpl/cpl.h"

#include <errno.h>
#include <stdlib.h>

#include "pipeline/table/cpl/paint.h"
#include "pipeline/table/cpl/search.h"

enum {
    CACHE_LINE = 64
};

struct cpl {
    /* Readers use only these, which have a cache line to themselves. */
    _Alignas(CACHE_LINE) struct image *image;
    search_batch *search;

    _Alignas(CACHE_LINE) struct cpl_config config;
    struct routes routes;
    struct plan plan;
    struct arena arena;
    struct limbo limbo;
};

static int fail_full(struct epc_error *error)
{
    return epc_fail(error, -ENOSPC, "the prefix table is full");
}

/* Ends every change. */
static void publish(struct cpl *cpl)
{
    struct image *old = cpl->image;

    if (old != cpl->arena.image) {
        cpl->arena.visible = cpl->arena.image;
        WRITE_SHARED(&cpl->image, cpl->arena.image);
        if (old)
            limbo_add_image(&cpl->limbo, old);
    }
    if (!cpl->config.shared)
        cpl_reclaim(cpl, cpl_epoch(cpl));
}

/* Makes a new plan and image for 'routes'. Returns false, with no change, if they do not fit. */
static bool rebuild(struct cpl *cpl, const struct routes *routes)
{
    struct plan plan = plan_make(&cpl->config, routes);
    struct arena arena;
    struct painter painter = {.routes = routes, .plan = &plan, .arena = &arena};

    paint_all(&painter);
    if (painter.full) {
        image_free(arena.image);
        return false;
    }
    cpl->plan = plan;
    cpl->arena = arena;
    limbo_forget_pieces(&cpl->limbo);
    publish(cpl);
    return true;
}

static bool change_in_place(struct cpl *cpl, const struct cpl_prefix *prefix, bool removed)
{
    struct painter painter = {&cpl->routes, &cpl->plan, &cpl->arena, &cpl->limbo, false};

    paint_change(&painter, prefix, removed);
    publish(cpl);
    return !painter.full;
}

static bool replan(struct cpl *cpl)
{
    cpl->plan.routes = cpl->routes.count; /* So that a failure is not repeated at each update. */
    return rebuild(cpl, &cpl->routes);
}

/* Rebuilds a table that has outgrown its plan or is mostly gaps. Many updates lie between two. */
static void tidy(struct cpl *cpl)
{
    enum {
        HARMLESS_GAPS = 4096
    };

    if (plan_is_stale(&cpl->plan, &cpl->routes) ||
        cpl->arena.idle > cpl->arena.used / 2 + HARMLESS_GAPS)
        replan(cpl);
}

static int check_config(const struct cpl_config *config, struct epc_error *error)
{
    unsigned longest = MIN(config->key_bits, CPL_MAX_FIR_LEN);

    if (!config->key_bits || config->key_bits > CPL_MAX_KEY_BITS)
        return epc_fail(error, -EINVAL, "a prefix table's key has 1 to %d bits, not %u",
                        CPL_MAX_KEY_BITS, config->key_bits);
    if (config->fir_len > longest)
        return epc_fail(error, -EINVAL, "fir_len is at most %u for a key of %u bits, not %u",
                        longest, config->key_bits, config->fir_len);
    if (config->plain && config->key_bits > 32)
        return epc_fail(error, -EINVAL, "the plain form takes keys of up to 32 bits, not %u",
                        config->key_bits);
    if (config->plain && config->fir_len &&
        config->fir_len + CPL_MAX_PLAIN_STRIDE < config->key_bits)
        return epc_fail(error, -EINVAL, "the plain form needs a fir_len of at least %u, not %u",
                        config->key_bits - CPL_MAX_PLAIN_STRIDE, config->fir_len);
    if (!cpl_path_available(config->path))
        return epc_fail(error, -ENOTSUP, "this processor lacks the %s path",
                        cpl_path_name(config->path));
    return 0;
}

int cpl_create(const struct cpl_config *config, struct cpl **cplp, struct epc_error *error)
{
    int status = check_config(config, error);

    if (status)
        return status;

    struct cpl *cpl = or_abort(aligned_alloc(CACHE_LINE, sizeof *cpl));
    *cpl = (struct cpl){.config = *config};
    if (config->path == CPL_PATH_BEST)
        cpl->config.path = search_best_path();
    cpl->search = search_on_path(cpl->config.path);
    routes_init(&cpl->routes);
    if (!rebuild(cpl, &cpl->routes)) {
        cpl_destroy(cpl);
        return epc_fail(error, -ENOSPC, "even an empty prefix table needs more than %zu bytes",
                        config->max_bytes);
    }
    *cplp = cpl;
    return 0;
}

void cpl_destroy(struct cpl *cpl)
{
    if (!cpl)
        return;
    cpl_reclaim(cpl, cpl_epoch(cpl));
    if (cpl->image)
        image_free(cpl->image);
    routes_destroy(&cpl->routes);
    free(cpl);
}

static int check_prefix(const struct cpl *cpl, const struct cpl_prefix *prefix,
                        struct epc_error *error)
{
    if (prefix->length > cpl->config.key_bits)
        return epc_fail(error, -EINVAL, "a prefix of %u bits is longer than the key's %u",
                        prefix->length, cpl->config.key_bits);
    for (unsigned word = 0; word < CPL_MAX_WORDS; word++) {
        if (prefix->key[word] & ~prefix_mask(prefix->length, word))
            return epc_fail(error, -EINVAL, "a prefix of %u bits has bits set past its end",
                            prefix->length);
    }
    return 0;
}

static int check_route(const struct cpl *cpl, const struct cpl_route *route,
                       struct epc_error *error)
{
    uint32_t largest = cpl->config.plain ? CPL_MAX_PLAIN_VALUE : CPL_MAX_VALUE;

    if (route->value == CPL_MISS || route->value > largest)
        return epc_fail(error, -EINVAL, "a route's value is 1 to %u, not %u", largest,
                        route->value);
    return check_prefix(cpl, &route->prefix, error);
}

static bool make_visible(struct cpl *cpl, const struct cpl_route *route)
{
    if (cpl->routes.count > CPL_MAX_ROUTES)
        return false;
    if (route->value > cpl->plan.max_value)
        return rebuild(cpl, &cpl->routes);

    /* A new image may have room where this one has none. That is judged first, since an attempt
     * that fails leaves gaps of its own. */
    bool may_shrink = cpl->arena.idle > cpl->arena.used / 8 ||
                      cpl->routes.count > cpl->plan.routes + cpl->plan.routes / 8;
    return change_in_place(cpl, &route->prefix, false) || (may_shrink && replan(cpl));
}

int cpl_insert(struct cpl *cpl, const struct cpl_route *route, struct epc_error *error)
{
    int status = check_route(cpl, route, error);

    if (status)
        return status;

    uint32_t old = routes_set(&cpl->routes, &route->prefix, route->value);
    if (old != route->value && !make_visible(cpl, route)) {
        routes_set(&cpl->routes, &route->prefix, old);
        return fail_full(error);
    }
    tidy(cpl);
    return 0;
}

int cpl_load(struct cpl *cpl, const struct cpl_route *routes, size_t count, struct epc_error *error)
{
    struct epc_error cause;

    if (count > CPL_MAX_ROUTES)
        return fail_full(error);
    for (size_t i = 0; i < count; i++) {
        if (check_route(cpl, &routes[i], &cause))
            return epc_fail(error, -EINVAL, "route %zu: %s", i + 1, cause.message);
    }

    struct routes all = routes_with(&cpl->routes, routes, count);
    if (all.count > CPL_MAX_ROUTES || !rebuild(cpl, &all)) {
        routes_destroy(&all);
        return fail_full(error);
    }
    routes_destroy(&cpl->routes);
    cpl->routes = all;
    return 0;
}

uint32_t cpl_delete(struct cpl *cpl, const struct cpl_prefix *prefix)
{
    if (check_prefix(cpl, prefix, NULL))
        return CPL_MISS;

    uint32_t old = routes_set(&cpl->routes, prefix, CPL_MISS);
    if (old) {
        change_in_place(cpl, prefix, true);
        tidy(cpl);
    }
    return old;
}

uint32_t cpl_find(const struct cpl *cpl, const struct cpl_prefix *prefix)
{
    return check_prefix(cpl, prefix, NULL) ? CPL_MISS : routes_get(&cpl->routes, prefix);
}

uint32_t cpl_lookup(const struct cpl *cpl, const uint32_t *key)
{
    return search_one(READ_SHARED(&cpl->image), key);
}

void cpl_lookup_batch(const struct cpl *cpl, const uint32_t *keys, size_t count, uint32_t *values)
{
    cpl->search(READ_SHARED(&cpl->image), keys, count, values);
}

uint64_t cpl_epoch(const struct cpl *cpl)
{
    return cpl->limbo.released + cpl->limbo.count;
}

void cpl_reclaim(struct cpl *cpl, uint64_t epoch)
{
    limbo_release(&cpl->limbo, &cpl->arena, epoch);
}

struct cpl_stats cpl_stats(const struct cpl *cpl)
{
    return (struct cpl_stats){
        .routes = cpl->routes.count,
        .lookup_bytes = arena_bytes(&cpl->arena),
        .route_bytes = sizeof *cpl + cpl->routes.n_nodes * sizeof *cpl->routes.nodes,
        .retired = cpl->limbo.count,
        .fir_len = cpl->plan.fir_len,
        .cell_bytes = cpl->plan.cell_bytes,
        .path = cpl->config.path,
    };
}

unsigned cpl_deciding_bits(const struct cpl *cpl, const uint32_t *key)
{
    struct scope scope = routes_all(&cpl->routes);

    while (scope.top)
        scope = routes_narrow(&cpl->routes, scope, key, scope.depth + 1);
    return scope.depth;
}
