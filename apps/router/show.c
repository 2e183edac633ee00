/* Routes, neighbours and interfaces as the rows of an answer. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "apps/router/router.h"

static const char *const origins[] = {
    [ORIGIN_LOCAL] = "local", [ORIGIN_CONNECTED] = "connected", [ORIGIN_STATIC] = "static",
    [ORIGIN_HOST] = "host",   [ORIGIN_REMOTE] = "remote",       [ORIGIN_BUILT_IN] = "built-in",
};

/* A cell of several words. */
struct cell {
    FILE *stream;
    char *text;
    size_t size;
};

static FILE *cell_open(struct cell *cell)
{
    cell->stream = open_memstream(&cell->text, &cell->size);
    if (!cell->stream)
        abort();
    return cell->stream;
}

/* Each word has a space in front. */
static void cell_close(struct cell *cell, struct epc_request *request, const char *column)
{
    fclose(cell->stream);
    epc_reply_text(request, column, "%s", cell->text + (cell->size > 0));
    free(cell->text);
}

static void begin_row(const struct router *router, struct epc_request *request)
{
    epc_reply_row(request);
    epc_reply_text(request, "switch", "%s", router->name);
}

static void show_mac(struct epc_request *request, uint64_t mac)
{
    uint8_t b[MAC_SIZE];

    mac_to_bytes(mac, b);
    epc_reply_text(request, "mac", "%02x:%02x:%02x:%02x:%02x:%02x", b[0], b[1], b[2], b[3], b[4],
                   b[5]);
}

/* As `route add` reads it. */
static void describe_target(const struct domain *domain, const struct target *target, FILE *output)
{
    if (target->kind == TARGET_ROUTER)
        fprintf(output, " %s", domain->routers[target->router]->name);
    else if (target->kind != TARGET_GATEWAYS)
        fprintf(output, " %s", target_kind_name(target->kind));
    for (size_t i = 0; i < target->n_gateways; i++) {
        const struct gateway *gateway = &target->gateways[i];

        if (i && !(gateway->address.size && gateway[-1].address.size))
            fputs(" nexthop", output);
        if (gateway->address.size)
            fprintf(output, " %s", ip_format(&gateway->address).text);
        if (gateway->port)
            fprintf(output, " port %u", gateway->port);
        if (*gateway->device)
            fprintf(output, " dev %s", gateway->device);
        if (gateway->weight != 1)
            fprintf(output, " weight %u", gateway->weight);
    }
}

static const char *state_of(const struct router *router, const struct route *route)
{
    const struct hop *hop = &router->hops[route->hop];

    if (router_find(router, &route->prefix) != route)
        return "overridden";
    if (hop->outcome.n_members || hop->target.kind != TARGET_GATEWAYS)
        return "active";
    return hop->outcome.awaited.address.size ? "resolving" : "unusable";
}

void router_show_route(const struct router *router, const struct route *route,
                       struct epc_request *request)
{
    const struct hop *hop = &router->hops[route->hop];
    struct cell cell;

    begin_row(router, request);
    epc_reply_text(request, "prefix", "%s", prefix_format(&route->prefix).text);
    epc_reply_text(request, "kind", "%s", origins[route->origin]);
    describe_target(router->domain, &hop->target, cell_open(&cell));
    cell_close(&cell, request, "via");
    cell_open(&cell);
    for (size_t i = 0; i < hop->outcome.n_members; i++)
        fprintf(cell.stream, " %u", hop->outcome.members[i].port);
    cell_close(&cell, request, "ports");
    epc_reply_text(request, "state", "%s", state_of(router, route));
}

static int compare_routes(const void *a, const void *b)
{
    const struct route *one = *(const struct route *const *)a;
    const struct route *other = *(const struct route *const *)b;
    int order = memcmp(&one->prefix, &other->prefix, sizeof one->prefix);

    return order ? order : one->origin - other->origin;
}

void router_show_routes(const struct router *router, const struct prefix *within, struct page *page,
                        struct epc_request *request)
{
    const struct records *kinds[] = {&router->derived, &router->statics};
    const struct route **routes = NULL;
    size_t count = 0;

    for (size_t i = 0; page->room && i < ARRAY_SIZE(kinds); i++) {
        RECORDS_FOR_EACH (const struct route, route, kinds[i]) {
            if (route->origin != ORIGIN_BUILT_IN &&
                (!within || (route->prefix.length >= within->length &&
                             prefix_contains(within, &route->prefix.address))))
                *APPEND(routes, count) = route;
        }
    }
    if (count > page->to_skip)
        qsort(routes, count, sizeof *routes, compare_routes);
    for (size_t i = page->to_skip; i < count && page->room; i++, page->room--)
        router_show_route(router, routes[i], request);
    page->to_skip -= count < page->to_skip ? count : page->to_skip;
    free(routes);
}

void router_show_neighbours(const struct router *router, struct epc_request *request)
{
    for (size_t i = 0; i < router->neighbours.count; i++) {
        const struct neighbour *neighbour = records_at(&router->neighbours, i);

        begin_row(router, request);
        epc_reply_number(request, "port", neighbour->place.port);
        epc_reply_text(request, "address", "%s", ip_format(&neighbour->place.address).text);
        show_mac(request, neighbour->mac);
        epc_reply_text(request, "state", neighbour->n_unanswered ? "probing" : "reachable");
    }
}

void router_show_interfaces(const struct router *router, struct epc_request *request)
{
    struct epc_address link_local = router_link_local(router);

    for (unsigned index = 0; index <= router->node->n_ports; index++) {
        const struct epc_port *port = index ? epc_port_by_index(router->node, index) : NULL;
        uint32_t number = port ? port->number : 0;
        struct cell cell;

        begin_row(router, request);
        epc_reply_number(request, "port", number);
        epc_reply_text(request, "name", "%s", port ? port->name : "(all)");
        epc_reply_text(request, "state", !port || port->up ? "up" : "down");
        epc_reply_number(request, "mtu", port ? router_mtu(router, port) : 0);
        show_mac(request, router_mac(router));
        cell_open(&cell);
        FOR_EACH_ADDRESS (own, router) {
            if (own->port == number)
                fprintf(cell.stream, " %s", prefix_format(&own->address).text);
        }
        if (!port)
            fprintf(cell.stream, " %s/64", ip_format(&link_local).text);
        cell_close(&cell, request, "addresses");
    }
}
