/* The app's life cycle, and what it does about events. */
#include "apps/router/router.h"

#include <stdlib.h>
#include <string.h>

#include <epc/discovery.h>

EPC_EMBED(router_yaml, "apps/router/router.yaml");

#define TICKS_PER_RETRY 4
#define TICKS_PER_GATEWAY_SEARCH 20
#define ABSENCE_WARNING_MS 30000

static const char *const counter_names[N_COUNTERS] = {
    [COUNT_ECHO_REPLIES] = "echo_replies",
    [COUNT_ICMP_ERRORS] = "icmp_errors",
    [COUNT_ICMP_ERRORS_LIMITED] = "icmp_errors_limited",
    [COUNT_SOLICITATIONS] = "solicitations",
    [COUNT_FORWARDED] = "forwarded",
    [COUNT_FRAGMENTED] = "fragmented",
    [COUNT_HELD] = "held",
    [COUNT_HOLD_FULL] = "hold_full",
    [COUNT_NEIGHBOURS_FULL] = "neighbours_full",
    [COUNT_DISCARDED] = "discarded",
};

void domain_count(struct domain *domain, enum counter counter)
{
    epc_stat_set(domain->app, "router", counter_names[counter], ++domain->counters[counter]);
}

struct router *router_named(struct domain *domain, const char *name)
{
    FOR_EACH_ROUTER (router, domain) {
        if (!strcmp(router->name, name))
            return router;
    }

    struct router *router = router_resize(NULL, 1, sizeof *router);
    *router = (struct router){
        .domain = domain,
        .name = memcpy(router_resize(NULL, strlen(name) + 1, 1), name, strlen(name) + 1),
        .number = domain->n_routers,
        .statics = RECORDS_OF(struct route, prefix),
        .derived = RECORDS_OF(struct route, prefix),
        .neighbours = RECORDS_OF(struct neighbour, place),
    };
    router_init_hops(router);
    *APPEND(domain->routers, domain->n_routers) = router;
    return router;
}

static void router_destroy(struct router *router)
{
    records_clear(&router->statics);
    records_clear(&router->derived);
    records_clear(&router->neighbours);
    records_clear(&router->hop_numbers);
    free(router->hops);
    free(router->queue);
    free(router->distances);
    free(router->mtus);
    free(router->addresses);
    free(router->name);
    free(router);
}

struct router *router_of(const struct domain *domain, const struct epc_node *node)
{
    return node->slot < domain->n_slots ? domain->by_slot[node->slot] : NULL;
}

void router_write(const struct router *router, const struct epc_entry *entry)
{
    struct epc_app *app = router->domain->app;
    struct epc_error error;

    if (!router->node)
        return;
    if (!entry->n_actions)
        epc_entry_delete(app, router->node, entry, NULL);
    else if (epc_entry_set(app, router->node, entry, &error))
        epc_log(app, EPC_LOG_ERROR, "%s: %s", router->name, error.message);
}

void domain_touch(struct domain *domain)
{
    domain->is_stale = true;
    epc_set_busy(domain->app, "is working out its routes");
    epc_timer_start(domain->catch_up, 0);
}

void domain_catch_up(struct domain *domain)
{
    if (!domain->is_stale)
        return;
    domain->is_stale = false;
    domain_derive(domain);
    domain_pump(domain);
}

static void on_catch_up(void *domain)
{
    domain_catch_up(domain);
    searches_advance(domain, epc_now_ms());
}

static void on_pump(void *domain)
{
    domain_pump(domain);
}

static void on_progress(void *domain)
{
    domain_answer_waiters(domain, true);
}

static void on_tick(void *context)
{
    struct domain *domain = context;
    uint64_t now = epc_now_ms();

    FOR_EACH_PRESENT_ROUTER (router, domain)
        router_age_neighbours(router, now);
    on_catch_up(domain);
    if (++domain->n_ticks % TICKS_PER_GATEWAY_SEARCH == 0) {
        FOR_EACH_PRESENT_ROUTER (router, domain)
            router_revise_hops(router);
    }
    epc_timer_start(domain->clock, domain->retry_ms / TICKS_PER_RETRY);
}

static void warn_of_absent_switches(void *context)
{
    const struct domain *domain = context;

    FOR_EACH_ROUTER (router, domain) {
        if (router->named_at)
            epc_log(domain->app, EPC_LOG_WARNING, "%s: no switch '%s' has connected so far",
                    router->named_at, router->name);
    }
}

static void welcome(struct domain *domain, const struct epc_node *node)
{
    struct router *router = router_named(domain, node->name);
    bool has_entries = router->node;

    while (domain->n_slots <= node->slot)
        *APPEND(domain->by_slot, domain->n_slots) = NULL;
    domain->by_slot[node->slot] = router;
    router->node = node;
    router->named_at = NULL;
    router->trouble = 0;
    router_choose_addresses(router);
    router_check_ports(router);
    epc_discovery_stand_in(domain->app, node); /* Its hosts may have no agents to probe. */
    /* The agent may have come back with other ports. */
    for (size_t i = 0; i < router->n_hops; i++)
        router->hops[i].is_installed = false;
    for (size_t i = 0; !has_entries && i < router->statics.count; i++)
        router_enqueue(router, records_at(&router->statics, i));
}

/* Its entries go with the node, and its static routes stay. */
static void see_off(struct router *router)
{
    router->domain->by_slot[router->node->slot] = NULL;
    router->node = NULL;
    RECORDS_FOR_EACH (struct route, route, &router->derived)
        router->hops[route->hop].n_routes--;
    records_clear(&router->derived);
    records_clear(&router->neighbours);
    memset(router->n_neighbours, 0, sizeof router->n_neighbours);
}

/* An agent tells its host's addresses, and passes the host's frames through its first port. */
static void learn_from_agent(struct domain *domain, const struct epc_node *host)
{
    const struct epc_port *uplink = epc_port_by_index(host, 1);
    const struct epc_port *port = uplink ? uplink->peer : NULL;
    struct router *router = port ? router_of(domain, port->node) : NULL;

    if (!router || !host->is_host || host->kind != EPC_NODE_AGENT)
        return;
    for (size_t i = 0; i < host->n_addresses; i++) {
        struct epc_address address =
            ip_from_bytes(host->addresses[i].bytes, host->addresses[i].size);

        neighbour_learn(router, port, &address, host->id);
    }
}

static void on_change(const struct epc_event *event, void *context)
{
    struct domain *domain = context;

    if (event->type == EPC_EVENT_SWITCH_JOIN && event->node->kind == EPC_NODE_AGENT)
        welcome(domain, event->node);

    struct router *router = router_of(domain, event->node);
    if (router && event->type == EPC_EVENT_SWITCH_LEAVE)
        see_off(router);
    else if (router)
        router_age_neighbours(router, epc_now_ms());
    if (event->type == EPC_EVENT_LINK_UP)
        learn_from_agent(domain, event->peer->node);
    if (event->type == EPC_EVENT_LINK_UP || event->type == EPC_EVENT_HOST_CHANGE)
        learn_from_agent(domain, event->node);
    domain_touch(domain);
}

static void on_packet_in(const struct epc_event *event, void *domain)
{
    static const char *const tables[] = {"routes4",    "routes6",     "not_routed", "next_hops4",
                                         "next_hops6", "neighbours4", "neighbours6"};
    struct router *router = router_of(domain, event->node);

    for (size_t i = 0; router && event->port && event->table && i < ARRAY_SIZE(tables); i++) {
        if (!strcmp(event->table, tables[i]))
            router_receive(router, event->port, event->data, event->size);
    }
}

static void stop(struct epc_app *app)
{
    struct domain *domain = epc_app_state(app);

    domain_answer_waiters(domain, true);
    searches_destroy(domain);
    for (size_t i = 0; i < domain->n_routers; i++)
        router_destroy(domain->routers[i]);
    free(domain->routers);
    free(domain->by_slot);
    free(domain);
}

static int start(struct epc_app *app, struct epc_error *error)
{
    static const enum epc_event_type changes[] = {
        EPC_EVENT_SWITCH_JOIN, EPC_EVENT_SWITCH_LEAVE, EPC_EVENT_HOST_CHANGE,
        EPC_EVENT_PORT,        EPC_EVENT_LINK_UP,      EPC_EVENT_LINK_DOWN,
    };
    struct domain *domain = router_resize(NULL, 1, sizeof *domain);

    *domain = (struct domain){
        .app = app,
        .catch_up = epc_timer_create(app, on_catch_up, domain),
        .clock = epc_timer_create(app, on_tick, domain),
        .pump = epc_timer_create(app, on_pump, domain),
        .progress = epc_timer_create(app, on_progress, domain),
    };
    searches_init(domain);
    epc_app_set_state(app, domain);
    if (domain_configure(domain, error) || domain_restore_routes(domain, error) ||
        epc_pipeline_add(app, "router/router.yaml", router_yaml, error) ||
        epc_command_add(app, "route", "VERB ...: see `epcctl route --help`", route_command, domain,
                        error)) {
        stop(app);
        return -EINVAL;
    }
    for (size_t i = 0; i < ARRAY_SIZE(changes); i++)
        epc_subscribe(app, changes[i], on_change, domain);
    epc_subscribe(app, EPC_EVENT_PACKET_IN, on_packet_in, domain);
    for (size_t i = 0; i < N_COUNTERS; i++)
        epc_stat_set(app, "router", counter_names[i], 0);
    epc_timer_start(domain->clock, 0);
    epc_timer_start(epc_timer_create(app, warn_of_absent_switches, domain), ABSENCE_WARNING_MS);
    return 0;
}

EPC_PLUGIN(.name = "router", .start = start, .stop = stop, .replaces = "routing");
