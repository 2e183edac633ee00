/* Brings routes into a switch's tables. A full table goes in slices, each after an earlier one is
 * confirmed: so neither the controller nor the agent is kept from its other work for long, and
 * neither holds the table a second time as messages. */
#include <endian.h>
#include <stdlib.h>
#include <sys/param.h>

#include "apps/router/router.h"

#define SLICE 2048
#define SLICES_IN_FLIGHT 3

void router_install(const struct router *router, const struct prefix *prefix)
{
    const struct route *route = router_find(router, prefix);
    bool is_v6 = ip_is_v6(&prefix->address);
    struct ip_text text = prefix_format(prefix);
    uint16_t number = htobe16(route ? route->hop : 0);
    struct epc_value match = {.name = is_v6 ? "ipv6.dst" : "ipv4.dst", .text = text.text};
    struct epc_value hop = {.name = "next_hop", .bytes = &number, .size = sizeof number};
    struct epc_action via = {.name = "via", .parameters = &hop, .n_parameters = 1};

    router_write(router, &(struct epc_entry){.table = is_v6 ? "routes6" : "routes4",
                                             .match = &match,
                                             .n_match = 1,
                                             .actions = &via,
                                             .n_actions = route != NULL});
}

void router_enqueue(struct router *router, const struct prefix *prefix)
{
    if (router->node)
        *APPEND(router->queue, router->n_queued) = *prefix;
}

static void on_confirmed(const struct epc_node *node, int status, void *context)
{
    struct router *router = context;

    (void)node;
    router->n_in_flight--;
    router->n_confirmed = MIN(router->n_confirmed + SLICE, router->n_sent);
    router->trouble = status;
    epc_timer_start(router->domain->pump, 0);
}

static void send_slice(struct router *router)
{
    size_t end = MIN(router->n_sent + SLICE, router->n_queued);

    while (router->n_sent < end)
        router_install(router, &router->queue[router->n_sent++]);

    /* Without an agent the intent still takes them, and hands them on when there is one. */
    int status = router->node ? epc_confirm(router->domain->app, router->node, on_confirmed, router)
                              : -ENOTCONN;
    router->n_in_flight++;
    if (status)
        on_confirmed(router->node, status, router);
}

static void pump(struct router *router)
{
    /* An agent that has stalled must not make every slice wait for its timeout. */
    bool may_send = router->n_in_flight < SLICES_IN_FLIGHT || router->trouble;

    if (router->n_sent < router->n_queued && may_send) {
        send_slice(router);
        epc_timer_start(router->domain->pump, 0);
    } else if (router->n_sent == router->n_queued && !router->n_in_flight) {
        free(router->queue);
        router->queue = NULL;
        router->n_queued = router->n_sent = router->n_confirmed = 0;
        router_sweep_hops(router);
    }
}

size_t domain_count_pending(const struct domain *domain)
{
    size_t count = 0;

    FOR_EACH_ROUTER (router, domain) {
        if (router->n_queued)
            count += MAX(router->n_queued - router->n_confirmed, 1);
    }
    return count;
}

void domain_pump(struct domain *domain)
{
    /* Routes must not arrive before their hops; catching up comes back here. */
    if (domain->is_stale)
        return;
    FOR_EACH_ROUTER (router, domain)
        pump(router);
    epc_set_busy(domain->app, domain_count_pending(domain) ? "is installing routes" : NULL);
    domain_answer_waiters(domain, false);
}
