/* Static routes in the controller's store. A key is the router's name and the prefix, each followed
 * by a tab; the value is the route as a line of a route file. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "apps/router/router.h"

#define MAX_KEY 512

static size_t format_route(char line[ROUTE_MAX_LINE], const struct prefix *prefix,
                           const struct target *target)
{
    FILE *stream = fmemopen(line, ROUTE_MAX_LINE, "w");

    if (!stream)
        abort();
    fputs(prefix_format(prefix).text, stream);
    if (target->kind != TARGET_GATEWAYS)
        fprintf(stream, " %s", target_kind_name(target->kind));
    for (const struct gateway *gateway = target->gateways;
         gateway < target->gateways + target->n_gateways; gateway++) {
        fputs(" nexthop", stream);
        if (gateway->address.size)
            fprintf(stream, " via %s", ip_format(&gateway->address).text);
        if (gateway->port)
            fprintf(stream, " port %u", gateway->port);
        if (*gateway->device)
            fprintf(stream, " dev %s", gateway->device);
        if (gateway->weight > 1)
            fprintf(stream, " weight %u", gateway->weight);
    }
    fclose(stream);
    return strlen(line);
}

void router_note_routes(const struct router *router, const struct route_list *list, bool adds)
{
    struct epc_app *app = router->domain->app;
    char key[MAX_KEY];
    char line[ROUTE_MAX_LINE];

    if (!list) {
        snprintf(key, sizeof key, "%s\t", router->name);
        epc_store_remove(app, key);
    }
    for (size_t i = 0; list && epc_store_is_on(app) && i < list->routes.count; i++) {
        const struct listed_route *route = records_at(&list->routes, i);

        snprintf(key, sizeof key, "%s\t%s\t", router->name, prefix_format(&route->prefix).text);
        if (adds)
            epc_store_put(
                app, key, line,
                format_route(line, &route->prefix, records_at(&list->targets, route->target)));
        else
            epc_store_remove(app, key);
    }
}

/* One router's records come together, and are read as one file. */
struct restoration {
    struct domain *domain;
    char name[MAX_KEY];
    FILE *lines; /* NULL before the first. */
    char *text;
    size_t size;
};

static int finish_router(struct restoration *restoration, struct epc_error *error)
{
    if (!restoration->lines)
        return 0;
    fclose(restoration->lines);
    restoration->lines = NULL;

    struct router *router = router_named(restoration->domain, restoration->name);
    struct route_list list = route_list_create();
    int status =
        route_list_read(&list, "the stored routes", restoration->text, restoration->size, error);
    if (!status)
        status = router_check_room(router, &list, error);
    if (!status)
        router_add_routes(router, &list);
    route_list_destroy(&list);
    free(restoration->text);
    return status;
}

static int restore_route(void *context, const char *key, const char *value, size_t size,
                         struct epc_error *error)
{
    struct restoration *restoration = context;
    char name[MAX_KEY];

    snprintf(name, sizeof name, "%.*s", (int)strcspn(key, "\t"), key);
    if (strcmp(name, restoration->name) != 0 && finish_router(restoration, error))
        return -EINVAL;
    memcpy(restoration->name, name, sizeof name);
    if (!restoration->lines &&
        !(restoration->lines = open_memstream(&restoration->text, &restoration->size)))
        abort();
    fprintf(restoration->lines, "%.*s\n", (int)size, value);
    return 0;
}

int domain_restore_routes(struct domain *domain, struct epc_error *error)
{
    struct restoration restoration = {.domain = domain};
    int status = epc_store_read(domain->app, "", restore_route, &restoration, error);
    int last_status = finish_router(&restoration, status ? NULL : error);

    return status ? status : last_status;
}
