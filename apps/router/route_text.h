/* Reads routes as people and programs write them: `PREFIX NEXT-HOP`, pyasn's `PREFIX AS`, and the
 * output of `ip route`. docs/router.md has the grammar. */
#ifndef APPS_ROUTER_ROUTE_TEXT_H
#define APPS_ROUTER_ROUTE_TEXT_H

#include <net/if.h>

#include "apps/router/ip.h"
#include "apps/router/records.h"

#define TARGET_MAX_GATEWAYS 16
#define TARGET_MAX_WEIGHT 256
#define ROUTE_MAX_TARGETS 16384 /* Different ones, in a file or a router. */
#define ROUTE_MAX_PER_FAMILY 2000000
#define ROUTE_MAX_LINE 4096

enum target_kind {
    TARGET_GATEWAYS,
    TARGET_BLACKHOLE,
    TARGET_UNREACHABLE,
    TARGET_PROHIBIT,
    TARGET_LOCAL,  /* This and the next are the app's own. */
    TARGET_ROUTER, /* Another of ours, by the shortest paths. */
};

struct gateway {
    uint32_t port; /* Its number, or 0. */
    uint16_t weight;
    struct epc_address address; /* With size 0, the packet's destination is on the link. */
    char device[IF_NAMESIZE + 1];
};

/* Where a route leads. It has no padding, because it serves as a key. */
struct target {
    uint16_t kind;
    uint16_t n_gateways;
    uint32_t router; /* Its number, for TARGET_ROUTER. */
    struct gateway gateways[TARGET_MAX_GATEWAYS];
};

struct listed_route {
    struct prefix prefix;
    uint16_t target; /* An index in the list's targets. */
    uint32_t metric;
};

struct route_list {
    struct records routes;  /* struct listed_route */
    struct records targets; /* struct target */
    size_t n_skipped;       /* Lines about the other machine's own addresses and tables. */
    size_t n_repeated;

    /* Set these before reading. A line with no next hop takes one of 'fallbacks', by its AS. */
    const struct epc_address *fallbacks;
    size_t n_fallbacks;
    bool wants_as_numbers; /* A line that has none gets no fallback. */
    bool wants_only_prefixes;
};

struct route_list route_list_create(void);
void route_list_destroy(struct route_list *list);

/* An error begins with "NAME:LINE: ", unless 'name' is NULL. The list is then of no use. */
int route_list_read(struct route_list *list, const char *name, const char *text, size_t size,
                    struct epc_error *error);

/* The word for a kind, as in "blackhole". */
const char *target_kind_name(enum target_kind kind);

#endif
