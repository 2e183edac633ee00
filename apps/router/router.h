/* The router app. Every switch is a router, and together they are the domain.
 *
 * A router has static routes, which users give, and derived ones, which follow from its addresses,
 * its neighbours and the graph. Either kind names a hop: a target, and what that comes to today. */
#ifndef APPS_ROUTER_ROUTER_H
#define APPS_ROUTER_ROUTER_H

#include <errno.h>

#include <epc/epc.h>

#include "apps/router/packet.h"
#include "apps/router/route_text.h"

#define MAX_HOPS 32768 /* The size of the next_hops tables. */
#define MAX_MEMBERS 16 /* Their choices. */
#define MAX_NEIGHBOURS 65536
#define MAX_NEIGHBOURS_PER_PORT 4096
#define N_SOLICITATIONS 3
#define FAR UINT16_MAX /* The distance to a router that no path leads to. */

/* One of a router's own addresses. */
struct own_address {
    struct prefix address; /* With its host bits. */
    uint32_t port;         /* Its number; 0 for the router as a whole. */
    bool is_shared;        /* Another port in the domain has that subnet too. */
};

struct port_mtu {
    uint32_t port;
    uint32_t mtu;
};

/* Of routes for one prefix, the first of these wins. */
enum origin {
    ORIGIN_LOCAL,
    ORIGIN_CONNECTED,
    ORIGIN_STATIC,
    ORIGIN_HOST,
    ORIGIN_REMOTE,
    ORIGIN_BUILT_IN,
};

struct route {
    struct prefix prefix;
    uint16_t hop;
    uint16_t origin;
    uint16_t distance; /* In links, to the router that it leads to. */
};

/* An address on a link. With 'port' 0, it may be on any link of the domain. */
struct place {
    uint32_t router;
    uint32_t port;
    struct epc_address address;
    uint8_t zeros[3];
};

/* One of the ways that a hop spreads its flows over. */
struct member {
    uint64_t mac; /* 0: that of the packet's destination. */
    uint32_t weight;
    uint32_t port;
};

/* What a target comes to today. It has no padding. */
struct outcome {
    struct member members[MAX_MEMBERS];
    uint16_t n_members;
    uint16_t mtu;         /* The least of the members'. */
    struct place awaited; /* With no members: a gateway that has yet to answer, if any. */
};

struct hop {
    struct target target;
    struct outcome outcome;
    size_t n_routes;
    bool is_taken;
    bool is_installed;
};

struct neighbour {
    struct place place;
    uint64_t mac;
    uint64_t due; /* When it is next asked whether it is still there. */
    uint8_t n_unanswered;
    uint8_t index; /* Of its port, when its entry was made, as is the next. */
    uint16_t mtu;
    bool has_host_route;
};

struct router {
    struct domain *domain;
    char *name;
    uint32_t number;             /* Its index in the domain. */
    const struct epc_node *node; /* NULL while the switch is not here. */
    const char *named_at;        /* The origin of its first setting, until the switch has come. */

    struct own_address *addresses;
    size_t n_addresses;
    struct port_mtu *mtus;
    size_t n_mtus;
    uint16_t *distances; /* To each router, as of the last domain_derive(). */

    struct records statics; /* struct route, as is the next */
    struct records derived;
    size_t n_statics[2]; /* IPv4, IPv6. */

    struct hop *hops; /* By number. Number 0 is never a route's. */
    size_t n_hops;
    struct records hop_numbers;
    size_t first_free_hop; /* None before it is free. */

    struct records neighbours;
    uint16_t n_neighbours[EPC_MAX_PORTS + 1]; /* By port index. */

    /* Static routes that have changed, on their way to the switch. */
    struct prefix *queue;
    size_t n_queued;
    size_t n_sent;
    size_t n_confirmed;
    unsigned n_in_flight;
    int trouble; /* Why the agent has not confirmed them, or 0. */

    uint64_t errors_paid_until; /* In milliseconds: the bucket that limits ICMP errors. */
};

enum counter {
    COUNT_ECHO_REPLIES,
    COUNT_ICMP_ERRORS,
    COUNT_ICMP_ERRORS_LIMITED,
    COUNT_SOLICITATIONS,
    COUNT_FORWARDED,
    COUNT_FRAGMENTED,
    COUNT_HELD,
    COUNT_HOLD_FULL,
    COUNT_NEIGHBOURS_FULL,
    COUNT_DISCARDED,
    N_COUNTERS,
};

struct domain {
    struct epc_app *app;
    struct router **routers;
    size_t n_routers;
    struct router **by_slot;
    size_t n_slots;

    bool finds_paths;
    uint64_t max_routes;
    uint64_t neighbour_ms;
    uint64_t retry_ms;

    struct records searches;
    size_t held_bytes;
    struct waiter *waiters;
    size_t n_waiters;

    bool is_stale;
    struct epc_timer *catch_up;
    struct epc_timer *clock;
    struct epc_timer *pump;
    struct epc_timer *progress;
    uint64_t n_ticks;
    uint64_t counters[N_COUNTERS];
};

/* NOLINTBEGIN(bugprone-macro-parentheses): 'item' is declared. */
#define FOR_EACH_ROUTER(item, domain)                                                              \
    for (size_t item##_index = 0; item##_index < (domain)->n_routers; item##_index++)              \
        for (struct router *item = (domain)->routers[item##_index]; item; item = NULL)

/* Only those whose switch is here. */
#define FOR_EACH_PRESENT_ROUTER(item, domain)                                                      \
    FOR_EACH_ROUTER (item, domain)                                                                 \
        if (item->node)

#define FOR_EACH_ADDRESS(item, router)                                                             \
    for (size_t item##_index = 0; item##_index < (router)->n_addresses; item##_index++)            \
        for (struct own_address *item = &(router)->addresses[item##_index]; item; item = NULL)
/* NOLINTEND(bugprone-macro-parentheses) */

/* router.c */

/* The first makes it if there is none; the second gives NULL for any node but a router. */
struct router *router_named(struct domain *domain, const char *name);
struct router *router_of(const struct domain *domain, const struct epc_node *node);

/* Has the derived routes and the hops worked out again: soon, or now if that is due. */
void domain_touch(struct domain *domain);
void domain_catch_up(struct domain *domain);

void domain_count(struct domain *domain, enum counter counter);

/* Sets an entry, or with no actions deletes it. */
void router_write(const struct router *router, const struct epc_entry *entry);

/* settings.c */

int domain_configure(struct domain *domain, struct epc_error *error);

/* Warns of settings for ports that the switch does not have. */
void router_check_ports(const struct router *router);

/* interfaces.c */

uint64_t router_mac(const struct router *router);
struct epc_address router_link_local(const struct router *router);

/* Gives it an address of each family as a whole, unless the settings have. */
void router_choose_addresses(struct router *router);

bool router_owns(const struct router *router, const struct epc_address *address);
bool domain_owns(const struct domain *domain, const struct epc_address *address);
bool domain_has_subnet(const struct domain *domain, const struct epc_address *address);

/* The port's address whose subnet has 'address', or NULL. */
const struct own_address *router_subnet(const struct router *router, uint32_t port,
                                        const struct epc_address *address);

/* Whether the port leads to hosts and has no subnet of that family, so that any may be there. */
bool router_port_is_open(const struct router *router, const struct epc_port *port,
                         const struct epc_address *address);

/* The address with which it speaks to 'peer' at that port. */
struct epc_address router_source(const struct router *router, uint32_t port,
                                 const struct epc_address *peer);
uint32_t router_mtu(const struct router *router, const struct epc_port *port);

/* routes.c */

/* The route that a packet takes, or NULL. The second passes over static ones. */
const struct route *router_lookup(const struct router *router, const struct epc_address *address);
const struct route *router_lookup_derived(const struct router *router,
                                          const struct epc_address *address);

/* The route that is in force for exactly this prefix, or NULL. */
const struct route *router_find(const struct router *router, const struct prefix *prefix);

struct tally {
    size_t added;
    size_t replaced;
    size_t deleted;
    size_t unusable; /* Of the added and replaced: those with no known way to any gateway. */
};

/* Adding cannot fail after the check. These change the static routes at once, and the switch's
 * tables soon. A NULL list deletes all. */
int router_check_room(const struct router *router, const struct route_list *list,
                      struct epc_error *error);
struct tally router_add_routes(struct router *router, const struct route_list *list);
struct tally router_delete_routes(struct router *router, const struct route_list *list);

/* stored.c */

/* Adds a change of the static routes to the app's next commit. A NULL list deletes all. */
void router_note_routes(const struct router *router, const struct route_list *list, bool adds);
int domain_restore_routes(struct domain *domain, struct epc_error *error);

/* install.c */

/* Makes the switch's entry for the prefix right: at once, or in its turn. */
void router_install(const struct router *router, const struct prefix *prefix);
void router_enqueue(struct router *router, const struct prefix *prefix);

/* Sends the next part of each queue. */
void domain_pump(struct domain *domain);

/* Queued routes that are not yet known to be in force. */
size_t domain_count_pending(const struct domain *domain);

/* hops.c */

/* Finds or makes the hop for a target. One that no route counts on goes at the next sweep. */
uint16_t router_hop(struct router *router, const struct target *target);
void router_init_hops(struct router *router);
void router_revise_hops(struct router *router);
void router_sweep_hops(struct router *router);

/* Room for the parameters of an action that sends. */
struct way_out {
    uint8_t index;
    uint8_t mac[MAC_SIZE];
    uint16_t mtu;
    struct epc_value parameters[3];
};

/* The action `send`, or with 'mac' 0 `on_link`. It points into 'way'. */
struct epc_action way_out_action(struct way_out *way, uint8_t index, uint64_t mac, uint16_t mtu);

/* derive.c */

void domain_derive(struct domain *domain);

/* The router at the other end of the port's link, or NULL. */
struct router *router_beyond(const struct router *router, const struct epc_port *port);

/* neighbours.c */

struct place place_at(const struct router *router, uint32_t port,
                      const struct epc_address *address);
struct place place_anywhere(const struct epc_address *address);

/* Answers a request if it should. Gives true if only a search can tell. */
bool neighbour_answer(struct router *router, const struct epc_port *port,
                      const struct resolution *request);

/* Notes that 'address' is at the port, if it may be. */
void neighbour_learn(struct router *router, const struct epc_port *port,
                     const struct epc_address *address, uint64_t mac);

/* With 'mac' 0, this asks everyone on the link. */
void neighbour_solicit(struct router *router, const struct epc_port *port,
                       const struct epc_address *address, uint64_t mac);

/* Writes the entries of all, whose MTU may have changed. */
void router_install_neighbours(const struct router *router);

/* Asks the neighbours that are due, and forgets those that are silent or whose port is gone. */
void router_age_neighbours(struct router *router, uint64_t now);

/* Whether a host that sends from 'source' at this port may expect 'address' on its own link. */
bool neighbour_seems_near(const struct router *router, const struct epc_port *port,
                          const struct epc_address *source, const struct epc_address *address);

/* searches.c */

void searches_init(struct domain *domain);
void searches_destroy(struct domain *domain);

/* Looks for a gateway, unless too many searches are under way. */
void search_for_gateway(struct domain *domain, const struct place *place);

/* Looks for a neighbour, and gives the frame to router_resume() when that has ended. */
void search_and_hold(const struct place *place, struct router *router, const struct epc_port *port,
                     const uint8_t *frame, size_t size);
bool search_is_on(const struct domain *domain, const struct place *place);

/* A neighbour has been found; with 'is_for_all', also for those who expected it elsewhere. The
 * frames go on at the next searches_advance(). */
void search_succeed(struct domain *domain, const struct place *place, bool is_for_all);
void searches_advance(struct domain *domain, uint64_t now);

/* forward.c */

/* A frame from the pipeline, and one that has been held and must not be again. */
void router_receive(struct router *router, const struct epc_port *port, const uint8_t *frame,
                    size_t size);
void router_resume(struct router *router, const struct epc_port *port, const uint8_t *frame,
                   size_t size);

/* commands.c */

void route_command(struct epc_request *request, int argc, const char *const *argv, void *domain);

/* Answers the commands that wait: all if 'is_due', and otherwise only if nothing is pending. */
void domain_answer_waiters(struct domain *domain, bool is_due);

/* show.c: each adds rows to an answer. */

struct page {
    size_t to_skip;
    size_t room;
};

/* 'within' may be NULL. */
void router_show_routes(const struct router *router, const struct prefix *within, struct page *page,
                        struct epc_request *request);
void router_show_route(const struct router *router, const struct route *route,
                       struct epc_request *request);
void router_show_neighbours(const struct router *router, struct epc_request *request);
void router_show_interfaces(const struct router *router, struct epc_request *request);

#endif
