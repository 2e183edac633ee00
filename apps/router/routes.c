/* A router's routes: looking them up, and changing the static ones. */
#include <stdlib.h>
#include <string.h>

#include "apps/router/router.h"

const struct route *router_find(const struct router *router, const struct prefix *prefix)
{
    const struct route *given = records_find(&router->statics, prefix);
    const struct route *derived = records_find(&router->derived, prefix);

    return given && (!derived || given->origin < derived->origin) ? given : derived;
}

static const struct route *longest_match(const struct router *router,
                                         const struct epc_address *address, bool with_statics)
{
    const struct route *route = NULL;

    for (int length = 8 * address->size; !route && length >= 0; length--) {
        struct prefix prefix = prefix_of(address, length);

        route =
            with_statics ? router_find(router, &prefix) : records_find(&router->derived, &prefix);
    }
    return route;
}

const struct route *router_lookup(const struct router *router, const struct epc_address *address)
{
    return longest_match(router, address, true);
}

const struct route *router_lookup_derived(const struct router *router,
                                          const struct epc_address *address)
{
    return longest_match(router, address, false);
}

int router_check_room(const struct router *router, const struct route_list *list,
                      struct epc_error *error)
{
    size_t counts[] = {router->n_statics[0], router->n_statics[1]};
    size_t n_targets = router->hop_numbers.count;

    RECORDS_FOR_EACH (const struct listed_route, route, &list->routes)
        counts[ip_is_v6(&route->prefix.address)] += !records_find(&router->statics, route);
    for (size_t is_v6 = 0; is_v6 < ARRAY_SIZE(counts); is_v6++) {
        if (counts[is_v6] > router->domain->max_routes)
            return epc_fail(error, -ENOSPC, "%s would have %zu %s routes, and has room for %ju",
                            router->name, counts[is_v6], is_v6 ? "IPv6" : "IPv4",
                            router->domain->max_routes);
    }
    RECORDS_FOR_EACH (const struct target, target, &list->targets)
        n_targets += !records_find(&router->hop_numbers, target);
    if (n_targets > ROUTE_MAX_TARGETS && n_targets > router->hop_numbers.count)
        return epc_fail(error, -ENOSPC,
                        "%s would have %zu different sets of next hops, and has room for %d",
                        router->name, n_targets, ROUTE_MAX_TARGETS);
    return 0;
}

static bool is_usable(const struct hop *hop)
{
    return hop->target.kind != TARGET_GATEWAYS || hop->outcome.n_members ||
           hop->outcome.awaited.port;
}

struct tally router_add_routes(struct router *router, const struct route_list *list)
{
    uint16_t *hops = router_resize(NULL, list->targets.count, sizeof *hops);
    struct tally tally = {0};

    for (size_t i = 0; i < list->targets.count; i++)
        hops[i] = router_hop(router, records_at(&list->targets, i));
    if (router->node)
        router_revise_hops(router);
    for (size_t i = 0; i < list->routes.count; i++) {
        const struct listed_route *listed = records_at(&list->routes, i);
        uint16_t hop = hops[listed->target];
        bool is_new;
        struct route *route = records_put(&router->statics, &listed->prefix, &is_new);

        tally.added += is_new;
        tally.replaced += !is_new;
        tally.unusable += !is_usable(&router->hops[hop]);
        router->n_statics[ip_is_v6(&listed->prefix.address)] += is_new;
        if (route->hop == hop)
            continue;
        router->hops[route->hop].n_routes -= !is_new;
        router->hops[hop].n_routes++;
        route->hop = hop;
        route->origin = ORIGIN_STATIC;
        router_enqueue(router, &route->prefix);
    }
    free(hops);
    return tally;
}

static void delete_route(struct router *router, struct route *route)
{
    router->hops[route->hop].n_routes--;
    router->n_statics[ip_is_v6(&route->prefix.address)]--;
    router_enqueue(router, &route->prefix);
    records_remove(&router->statics, route);
}

struct tally router_delete_routes(struct router *router, const struct route_list *list)
{
    size_t n_before = router->statics.count;

    RECORDS_FOR_EACH (const struct prefix, prefix, list ? &list->routes : &router->statics) {
        struct route *route = records_find(&router->statics, prefix);

        if (route)
            delete_route(router, route);
    }
    if (!router->statics.count)
        records_clear(&router->statics);
    return (struct tally){.deleted = n_before - router->statics.count};
}
