/* Reads the app's settings: a few numbers, and for each switch SWITCH.PORT, SWITCH.address and
 * SWITCH.routes. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "apps/router/router.h"

#define SEPARATORS " \t\r\n,"
#define MIN_MTU 576
#define MAX_MTU (EPC_MAX_FRAME - ETHERNET_SIZE)
#define MAX_NAME 64

static const char *const plain_keys[] = {"paths", "max_routes", "neighbour_ms", "retry_ms"};

static int read_address(struct router *router, uint32_t port, const char *word,
                        struct epc_error *error)
{
    struct prefix own;

    if (prefix_parse(word, &own, error))
        return -EINVAL;

    unsigned bits = 8 * own.address.size;
    struct prefix subnet = prefix_of(&own.address, own.length);
    if (!ip_is_unicast(&own.address) || !own.length)
        return epc_fail(error, -EINVAL, "a router cannot have the address %s", word);
    if (port && !strchr(word, '/') && !ip_is_link_local(&own.address))
        return epc_fail(error, -EINVAL, "a port's address needs its subnet's length, as in %s/%d",
                        word, ip_is_v6(&own.address) ? 64 : 24);
    if (own.length + 1u < bits && ip_equal(&subnet.address, &own.address))
        return epc_fail(error, -EINVAL, "%s is a subnet; give the router's address in it", word);
    if (!port)
        own.length = bits;
    *APPEND(router->addresses, router->n_addresses) = (struct own_address){own, port, false};
    return 0;
}

static int read_mtu(struct router *router, uint32_t port, const char *word, struct epc_error *error)
{
    uint32_t mtu;

    if (!word || !decimal_parse(word, MAX_MTU, &mtu) || mtu < MIN_MTU)
        return epc_fail(error, -EINVAL, "`mtu` takes a number from %d to %d", MIN_MTU, MAX_MTU);
    *APPEND(router->mtus, router->n_mtus) = (struct port_mtu){port, mtu};
    return 0;
}

static int read_interface(struct router *router, uint32_t port, const char *value,
                          struct epc_error *error)
{
    char *text = memcpy(router_resize(NULL, strlen(value) + 1, 1), value, strlen(value) + 1);
    char *rest;
    int status = 0;

    for (char *word = strtok_r(text, SEPARATORS, &rest); word && !status;
         word = strtok_r(NULL, SEPARATORS, &rest)) {
        if (port && !strcasecmp(word, "mtu"))
            status = read_mtu(router, port, strtok_r(NULL, SEPARATORS, &rest), error);
        else
            status = read_address(router, port, word, error);
    }
    free(text);
    return status;
}

static int read_routes(struct router *router, const char *value, struct epc_error *error)
{
    struct route_list list = route_list_create();
    int status = route_list_read(&list, strchr(value, '\n') ? "its line" : NULL, value,
                                 strlen(value), error);

    if (!status)
        status = router_check_room(router, &list, error);
    if (!status)
        router_add_routes(router, &list);
    route_list_destroy(&list);
    return status;
}

static int read_setting(struct domain *domain, const struct epc_setting *setting,
                        struct epc_error *error)
{
    const char *dot = strrchr(setting->key, '.');
    char name[MAX_NAME + 1];
    uint32_t port = 0;

    for (size_t i = 0; i < ARRAY_SIZE(plain_keys); i++) {
        if (!strcmp(setting->key, plain_keys[i]))
            return 0;
    }
    if (!dot || dot == setting->key || dot - setting->key > MAX_NAME ||
        (strcmp(dot, ".address") != 0 && strcmp(dot, ".routes") != 0 &&
         (!decimal_parse(dot + 1, UINT32_MAX, &port) || !port)))
        return epc_fail(error, -EINVAL,
                        "no such setting; there are SWITCH.PORT with a port's number, "
                        "SWITCH.address, SWITCH.routes, paths, max_routes, neighbour_ms and "
                        "retry_ms");
    snprintf(name, sizeof name, "%.*s", (int)(dot - setting->key), setting->key);

    struct router *router = router_named(domain, name);
    if (!router->named_at)
        router->named_at = setting->origin;
    return !strcmp(dot, ".routes") ? read_routes(router, setting->value, error)
                                   : read_interface(router, port, setting->value, error);
}

static void find_shared_subnets(const struct domain *domain)
{
    struct subnet {
        struct prefix prefix;
        unsigned n_ports;
    };
    struct records subnets = RECORDS_OF(struct subnet, prefix);

    for (int pass = 0; pass < 2; pass++) {
        FOR_EACH_ROUTER (router, domain) {
            FOR_EACH_ADDRESS (own, router) {
                struct prefix prefix = prefix_of(&own->address.address, own->address.length);
                struct subnet *subnet = records_put(&subnets, &prefix, NULL);

                subnet->n_ports += !pass;
                own->is_shared = subnet->n_ports > 1;
            }
        }
    }
    records_clear(&subnets);
}

int domain_configure(struct domain *domain, struct epc_error *error)
{
    struct epc_app *app = domain->app;
    struct epc_setting setting;
    struct epc_error cause;

    domain->finds_paths = true;
    domain->max_routes = ROUTE_MAX_PER_FAMILY;
    domain->neighbour_ms = 30000;
    domain->retry_ms = 1000;
    if (epc_setting_flag(app, "paths", &domain->finds_paths, error) ||
        epc_setting_number(app, "max_routes", 1, ROUTE_MAX_PER_FAMILY, &domain->max_routes,
                           error) ||
        epc_setting_number(app, "neighbour_ms", 100, 86400000, &domain->neighbour_ms, error) ||
        epc_setting_number(app, "retry_ms", 20, 60000, &domain->retry_ms, error))
        return -EINVAL;
    for (size_t i = 0; epc_setting_at(app, i, &setting); i++) {
        if (read_setting(domain, &setting, &cause))
            return epc_fail(error, -EINVAL, "%s: router.%s: %s", setting.origin, setting.key,
                            cause.message);
    }
    find_shared_subnets(domain);
    return 0;
}

static void check_port(const struct router *router, uint32_t port)
{
    if (port && !epc_port_by_number(router->node, port))
        epc_log(router->domain->app, EPC_LOG_WARNING, "router.%s.%u is set, but %s has no port %u",
                router->name, port, router->name, port);
}

void router_check_ports(const struct router *router)
{
    FOR_EACH_ADDRESS (own, router)
        check_port(router, own->port);
    for (size_t i = 0; i < router->n_mtus; i++)
        check_port(router, router->mtus[i].port);
}
