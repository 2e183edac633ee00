/* The command `route`. A change is checked on all its routers before it is made on any, and is
 * answered when it is in force, or after PROGRESS_MS with how much is still pending. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "apps/router/router.h"

#define PROGRESS_MS 250
#define DEFAULT_ROWS 1000
#define MAX_ROWS 100000
#define MAX_VIA 256

struct waiter {
    struct epc_request *request;
};

struct call {
    struct domain *domain;
    struct epc_request *request;
    struct router **routers; /* Those chosen, in order of their names. */
    size_t n_routers;
    char operands[ROUTE_MAX_LINE];
    struct epc_address via[MAX_VIA];
    size_t n_via;
    uint32_t offset;
    uint32_t limit;
    const char *code; /* Of a failure, with the next. */
    struct epc_error error;
};

#define REFUSE(call, word, ...)                                                                    \
    ((call)->code = (word), epc_fail(&(call)->error, -EINVAL, __VA_ARGS__))

static void answer_waiter(const struct domain *domain, struct epc_request *request)
{
    epc_reply_number(request, "pending", domain_count_pending(domain));
    FOR_EACH_ROUTER (router, domain) {
        if (router->trouble)
            epc_reply_text(request, "warning", "not yet in force on %s, which %s", router->name,
                           router->trouble == -ENOTCONN ? "has no agent"
                           : router->trouble == -EIO    ? "has refused it; see `epcctl status`"
                                                        : "does not answer");
    }
    epc_reply_done(request);
}

void domain_answer_waiters(struct domain *domain, bool is_due)
{
    if (!is_due && domain_count_pending(domain))
        return;
    for (size_t i = 0; i < domain->n_waiters; i++)
        answer_waiter(domain, domain->waiters[i].request);
    free(domain->waiters);
    domain->waiters = NULL;
    domain->n_waiters = 0;
}

static int run_wait(struct call *call)
{
    struct domain *domain = call->domain;

    if (!domain->n_waiters)
        epc_timer_start(domain->progress, PROGRESS_MS);
    APPEND(domain->waiters, domain->n_waiters)->request = call->request;
    call->request = NULL;
    epc_timer_start(domain->pump, 0);
    return 0;
}

/* A NULL list is for all routes. The counts are the most on one router. */
static int change(struct call *call, const struct route_list *list, bool adds)
{
    struct tally most = {0};

    for (size_t i = 0; adds && i < call->n_routers; i++) {
        struct epc_error cause;

        if (router_check_room(call->routers[i], list, &cause))
            return REFUSE(call, "table_full", "nothing has changed: %s", cause.message);
    }
    for (size_t i = 0; i < call->n_routers; i++)
        router_note_routes(call->routers[i], list, adds);
    if (epc_store_commit(call->domain->app, &call->error)) {
        call->code = "not_stored";
        return -EIO;
    }
    FOR_EACH_ROUTER (router, call->domain) {
        if (!router->n_queued)
            router->trouble = 0; /* That was about an earlier change. */
    }
    for (size_t i = 0; i < call->n_routers; i++) {
        struct tally tally = adds ? router_add_routes(call->routers[i], list)
                                  : router_delete_routes(call->routers[i], list);

        most = (struct tally){MAX(most.added, tally.added), MAX(most.replaced, tally.replaced),
                              MAX(most.deleted, tally.deleted), MAX(most.unusable, tally.unusable)};
    }
    if (!adds && list && !most.deleted && !epc_request_file(call->request))
        return REFUSE(call, "no_such_route", "there is no static route for exactly %s",
                      prefix_format(records_at(&list->routes, 0)).text);
    epc_reply_number(call->request, "switches", call->n_routers);
    epc_reply_number(call->request, "added", most.added);
    epc_reply_number(call->request, "replaced", most.replaced);
    epc_reply_number(call->request, "deleted", most.deleted);
    epc_reply_number(call->request, "repeated", list ? list->n_repeated : 0);
    epc_reply_number(call->request, "skipped", list ? list->n_skipped : 0);
    epc_reply_number(call->request, "unusable", most.unusable);
    return run_wait(call);
}

static int compare_addresses(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct epc_address));
}

/* So that a table of AS numbers can be tried out with no more words. */
static void take_hosts_as_via(struct call *call)
{
    FOR_EACH_PRESENT_ROUTER (router, call->domain) {
        RECORDS_FOR_EACH (const struct neighbour, neighbour, &router->neighbours) {
            const struct epc_address *address = &neighbour->place.address;

            if (call->n_via < MAX_VIA && !ip_is_link_local(address) &&
                !domain_owns(call->domain, address))
                call->via[call->n_via++] = *address;
        }
    }
    qsort(call->via, call->n_via, sizeof *call->via, compare_addresses);
}

static int read_and_change(struct call *call, const struct epc_file *file, bool adds)
{
    struct route_list list = route_list_create();

    list.wants_only_prefixes = !adds;
    list.wants_as_numbers = !call->n_via;
    if (file->name && !call->n_via)
        take_hosts_as_via(call);
    list.fallbacks = call->via;
    list.n_fallbacks = call->n_via;
    call->code = file->name ? "bad_file" : "bad_route";

    int status = route_list_read(&list, file->name, file->bytes, file->size, &call->error);
    if (!status && !list.routes.count && !(file->name && list.n_skipped))
        status = epc_fail(&call->error, -EINVAL, "%s has no route",
                          file->name ? file->name : "the command");
    if (!status)
        status = change(call, &list, adds);
    route_list_destroy(&list);
    return status;
}

static int change_by_words(struct call *call, bool adds)
{
    return read_and_change(call, &(struct epc_file){NULL, call->operands, strlen(call->operands)},
                           adds);
}

static int change_by_file(struct call *call, bool adds)
{
    const struct epc_file *file = epc_request_file(call->request);

    return file ? read_and_change(call, file, adds)
                : REFUSE(call, "usage", "the request needs a \"file\"");
}

static int run_add(struct call *call)
{
    return change_by_words(call, true);
}

static int run_delete(struct call *call)
{
    return change_by_words(call, false);
}

static int run_load(struct call *call)
{
    return change_by_file(call, true);
}

static int run_unload(struct call *call)
{
    return change_by_file(call, false);
}

static int run_clear(struct call *call)
{
    return change(call, NULL, false);
}

static int run_get(struct call *call)
{
    struct epc_address address;
    bool is_found = false;

    if (!ip_parse(call->operands, &address))
        return REFUSE(call, "bad_address", "'%.60s' is not an IPv4 or IPv6 address",
                      call->operands);
    for (size_t i = 0; i < call->n_routers; i++) {
        const struct route *route = router_lookup(call->routers[i], &address);

        if (route)
            router_show_route(call->routers[i], route, call->request);
        is_found |= route != NULL;
    }
    return is_found ? 0 : REFUSE(call, "no_route", "there is no route to %s", call->operands);
}

static int run_list(struct call *call)
{
    struct page page = {call->offset, call->limit};
    struct prefix within;

    call->code = "bad_route";
    if (*call->operands && prefix_parse(call->operands, &within, &call->error))
        return -EINVAL;
    for (size_t i = 0; i < call->n_routers; i++)
        router_show_routes(call->routers[i], *call->operands ? &within : NULL, &page,
                           call->request);
    return 0;
}

static int run_neighbours(struct call *call)
{
    for (size_t i = 0; i < call->n_routers; i++)
        router_show_neighbours(call->routers[i], call->request);
    return 0;
}

static int run_interfaces(struct call *call)
{
    for (size_t i = 0; i < call->n_routers; i++)
        router_show_interfaces(call->routers[i], call->request);
    return 0;
}

static const struct verb {
    const char *name;
    const char *operands; /* They may be left out if they start with a bracket. */
    const char *options;  /* Beside --switch. */
    int (*run)(struct call *call);
} verbs[] = {
    {"add", "PREFIX NEXT-HOP...", "", run_add},
    {"delete", "PREFIX", "", run_delete},
    {"get", "ADDRESS", "", run_get},
    {"list", "[PREFIX]", "--offset --limit", run_list},
    {"load", "", "--via", run_load},
    {"unload", "", "", run_unload},
    {"clear", "", "", run_clear},
    {"wait", "", "", run_wait},
    {"neighbours", "", "", run_neighbours},
    {"neighbors", "", "", run_neighbours},
    {"interfaces", "", "", run_interfaces},
};

static int choose_router(struct call *call, const char *name)
{
    const struct epc_node *node = epc_node_by_name(call->domain->app, name);
    struct router *router = node ? router_of(call->domain, node) : NULL;

    if (!router)
        return REFUSE(call, "no_such_node", "no router is called '%.64s'; see `epcctl topology`",
                      name);
    for (size_t i = 0; i < call->n_routers; i++) {
        if (call->routers[i] == router)
            return 0;
    }
    *APPEND(call->routers, call->n_routers) = router;
    return 0;
}

static int read_via(struct call *call, const char *value)
{
    for (size_t size; *value; value += size + (value[size] == ',')) {
        struct ip_text word;

        size = strcspn(value, ",");
        snprintf(word.text, sizeof word.text, "%.*s", (int)size, value);
        if (call->n_via == MAX_VIA)
            return REFUSE(call, "usage", "--via takes at most %d addresses", MAX_VIA);

        struct epc_address *address = &call->via[call->n_via++];
        if (!ip_parse(word.text, address) || !ip_is_unicast(address) || ip_is_link_local(address))
            return REFUSE(call, "usage", "--via takes hosts' addresses, and '%s' is none",
                          word.text);
    }
    return 0;
}

static int read_option(struct call *call, const struct verb *verb, const char *name,
                       const char *value)
{
    bool is_switch = !strcmp(name, "--switch");
    bool is_limit = !strcmp(name, "--limit");
    bool is_via = !strcmp(name, "--via");

    if (!is_switch &&
        !(strstr(verb->options, name) && (is_limit || is_via || !strcmp(name, "--offset"))))
        return REFUSE(call, "usage", "`route %s` takes no %s", verb->name, name);
    if (!value)
        return REFUSE(call, "usage", "%s needs a value", name);
    if (is_switch)
        return choose_router(call, value);
    if (is_via)
        return read_via(call, value);
    if (!decimal_parse(value, is_limit ? MAX_ROWS : UINT32_MAX,
                       is_limit ? &call->limit : &call->offset))
        return REFUSE(call, "usage", "%s takes a number; a list has at most %d rows", name,
                      MAX_ROWS);
    return 0;
}

static int read_words(struct call *call, const struct verb *verb, const char *const *words)
{
    for (size_t used = 0; *words; words++) {
        const char *equals = strchr(*words, '=');
        char name[32];

        if (strncmp(*words, "--", 2) != 0) {
            used += snprintf(call->operands + used, sizeof call->operands - used, "%s%s",
                             used ? " " : "", *words);
            if (used >= sizeof call->operands)
                return REFUSE(call, "usage", "a route has at most %d bytes", ROUTE_MAX_LINE - 1);
            continue;
        }
        snprintf(name, sizeof name, "%.*s", (int)strcspn(*words, "="), *words);
        if (read_option(call, verb, name, equals ? equals + 1 : *++words))
            return -EINVAL;
    }
    if (*verb->operands != '[' && !*verb->operands != !*call->operands)
        return REFUSE(call, "usage", "write: epcctl route %s%s%s [--switch NAME]...", verb->name,
                      *verb->operands ? " " : "", verb->operands);
    return 0;
}

static int compare_routers(const void *a, const void *b)
{
    return strverscmp((*(struct router *const *)a)->name, (*(struct router *const *)b)->name);
}

static int run(struct call *call, const char *const *argv)
{
    const struct verb *verb = verbs;

    while (verb < verbs + ARRAY_SIZE(verbs) && (!*argv || strcmp(verb->name, *argv) != 0))
        verb++;
    if (verb == verbs + ARRAY_SIZE(verbs))
        return REFUSE(call, "usage",
                      "`route` needs a verb first: add, delete, get, list, load, unload, clear, "
                      "neighbours or interfaces");
    if (read_words(call, verb, argv + 1))
        return -EINVAL;
    if (!call->n_routers) {
        FOR_EACH_PRESENT_ROUTER (router, call->domain)
            *APPEND(call->routers, call->n_routers) = router;
    }
    if (!call->n_routers)
        return REFUSE(call, "no_such_node", "no switch has connected yet");
    qsort(call->routers, call->n_routers, sizeof *call->routers, compare_routers);
    domain_catch_up(call->domain);
    return verb->run(call);
}

void route_command(struct epc_request *request, int argc, const char *const *argv, void *domain)
{
    struct call call = {.domain = domain, .request = request, .limit = DEFAULT_ROWS};

    (void)argc;
    if (run(&call, argv))
        epc_reply_fail(request, call.code, "%s", call.error.message);
    else if (call.request)
        epc_reply_done(request);
    free(call.routers);
}
