/* The inside of a struct discovery, for the four parts that share it:
 *
 *   ports.c    what each port has heard, and the flooded probes that find it out
 *   pulse.c    whether each link still carries frames
 *   member.c   a switch's side: whose it is, and its replies to that owner
 *   region.c   a prober's side: the switches that it owns, and its reports
 *
 * discovery.c hands them their events and decides when the node is a prober. */
#ifndef AGENT_DISCOVERY_NODE_H
#define AGENT_DISCOVERY_NODE_H

#include "agent/discovery/discovery.h"
#include "agent/discovery/probe.h"

/* Unanswered tries, spread over silence_ms, after which a link or a switch is given up. They are
 * many because a full queue drops most of what it is offered. */
#define NODE_TRIES 32

enum node_role {
    NODE_FREE,
    NODE_CLAIMED, /* It has promised itself to a prober, which has yet to visit it. */
    NODE_MEMBER,
    NODE_PROBER,
};

/* What the table holds that the prober has not seen, in rising order. */
enum news {
    NEWS_NONE,
    NEWS_MINOR,     /* It can wait for the next visit. */
    NEWS_WATCHED,   /* A known link has failed or healed. */
    NEWS_EXPLORING, /* A new link or switch. */
};

struct pulse {
    uint64_t due; /* When the neighbour's is missed, or asked for again; 0 before the first. */
    unsigned tries;
    uint64_t n_frames; /* That the port had received at the first try. */
    bool is_quiet;
};

struct node_port {
    struct pulse pulse;
    struct probe_row row; /* All but 'welcomes', which depends on who asks. */
    bool owner_known;
    struct prober_id owner; /* The neighbour's. */
    bool spared;            /* The neighbour has checked the link since this node's last turn. */

    bool checking;
    bool watch; /* The check is part of watching. */
    unsigned tries;
    uint64_t due; /* Of the next try; on a fresh port, also the earliest time for the first. */
};

struct membership {
    uint8_t claim_port;
    bool released;    /* The prober that claimed it will not visit. */
    uint64_t renewed; /* When the lease began. */
    uint64_t checked; /* When a visit last had the ports checked. */
    bool owes_table;
    bool table_is_watch;
    uint64_t table_due; /* Even if some ports are still fresh. */
};

struct discovery {
    struct discovery_config config;
    struct discovery_counters counters;
    struct epc_discovery_settings settings;
    uint64_t random_state;
    bool started;
    bool watching;
    bool stands_in; /* For plain hosts. */

    enum node_role role;
    struct probe_route route; /* From the owner to here. A claimed switch has only 'own'. */
    bool may_claim;           /* The owner has room for this node's neighbours. */
    enum news news;
    struct membership membership;
    struct region *region; /* While it is a prober. */
    uint64_t orphaned;     /* When a switch that stays unvisited begins to probe for itself. */

    uint64_t pulse_due;
    unsigned n_pings;
    uint64_t pong_due;

    unsigned unacknowledged; /* Reports. */
    uint64_t waiting_since;  /* For the next acknowledgement. */

    struct node_port ports[]; /* By index. */
};

/* node.c */
void node_send(struct discovery *node, unsigned port, const struct probe *probe);
void node_relay(struct discovery *node, unsigned port, const struct probe *probe);
void node_report(struct discovery *node, const struct epc_discovery_message *report, uint64_t now);
struct epc_discovery_end node_end(const struct discovery *node, unsigned port);
uint32_t node_random(struct discovery *node, uint32_t limit);
uint64_t node_retry_ms(const struct discovery *node);
uint64_t node_lease_ms(const struct discovery *node);

static inline bool node_has_owner(const struct discovery *node)
{
    return node->role == NODE_MEMBER || node->role == NODE_PROBER;
}

/* ports.c */
void ports_set(struct discovery *node, unsigned index, uint32_t generation, uint64_t now);
void ports_check(struct discovery *node, bool watch, uint64_t now);
void ports_stop_checking(struct discovery *node);
void ports_raise_versions(struct discovery *node);
void ports_hear_probe(struct discovery *node, unsigned index, const struct probe *probe,
                      uint64_t now);
void ports_hear_pulse(struct discovery *node, unsigned index, uint64_t now);
void ports_hear_answer(struct discovery *node, unsigned index, const struct probe *answer);
struct probe_row ports_row(const struct discovery *node, unsigned index,
                           const struct prober_id *asker);
unsigned ports_count(const struct discovery *node, enum link_state state);
uint64_t ports_run(struct discovery *node, uint64_t now);

/* pulse.c */
void pulse_hear(struct discovery *node, unsigned index, uint64_t now);
/* Gives true if the frame is a pulse. */
bool pulse_receive(struct discovery *node, unsigned index, const uint8_t *frame, size_t size,
                   uint64_t now);
void pulse_tell_all(struct discovery *node);
void pulse_ping(struct discovery *node, uint64_t now);
uint64_t pulse_run(struct discovery *node, uint64_t now);

/* member.c */
void member_answer(struct discovery *node, unsigned port, struct probe *probe, uint64_t now);
void member_receive_release(struct discovery *node, const struct probe *release);
/* Gives true if the visitor is now the owner. */
bool member_receive_visit(struct discovery *node, const struct probe *visit, uint64_t now);
uint64_t member_run(struct discovery *node, uint64_t now);

/* region.c */
struct region *region_create(struct discovery *node);
void region_destroy(struct region *region);
bool region_said_exploring(const struct region *region);
void region_report_all(struct region *region);
void region_receive_table(struct region *region, const struct probe *table, uint64_t now);
/* Starts a turn of checks if one is due. Like the next, it gives the time of its next call. */
uint64_t region_watch(struct region *region, uint64_t now);
uint64_t region_run(struct region *region, uint64_t now);

#endif
