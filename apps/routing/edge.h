/* Edge switches, which add and remove the labels for hosts with no agent. The forwarding is in
 * edge.yaml; docs/plain-hosts.md describes the whole. */
#ifndef APPS_ROUTING_EDGE_H
#define APPS_ROUTING_EDGE_H

#include "apps/routing/routing.h"

#define EDGE_KEPT_FRAMES 16 /* Of one port, while it waits. */
#define EDGE_PERMITS 32     /* Entries in "edge_addresses" for one host. */
#define EDGE_MAX_TAGS 8     /* Bytes. */

enum edge_port_state {
    EDGE_PORT_CLOSED,  /* It is down, or its neighbour has proved itself. */
    EDGE_PORT_WAITING, /* The neighbour may be about to. */
    EDGE_PORT_OPEN,
};

struct kept_frame {
    uint8_t *data;
    size_t size;
    uint64_t since_ms;
};

struct edge_port {
    enum edge_port_state state;
    uint64_t opens_ms;
    struct kept_frame kept[EDGE_KEPT_FRAMES];
    size_t n_kept;
    uint64_t second; /* In which it has had 'n_lessons'. */
    unsigned n_lessons;
};

/* What an edge switch does to fit its hosts' frames to the links. */
struct edge_limits {
    uint16_t mtu; /* 0 if it need do nothing. */
    bool segments;
};

struct edge {
    bool is_challenging; /* Its agent has the program, without which no neighbour can answer. */
    bool ports_have_changed;
    struct edge_limits limits;
    unsigned n_ports;
    struct edge_port ports[]; /* By index. */
};

/* An address that a host may show. */
struct permit {
    struct epc_address address;
    uint8_t shows; /* As edge_shows in edge.yaml. */
};

struct tags {
    uint8_t bytes[EDGE_MAX_TAGS];
    size_t size;
};

/* A plain host that has entries at an edge switch. */
struct resident {
    uint8_t mac[MAC_SIZE];
    uint64_t dpid;
    uint8_t port;
    uint8_t lacks[2];                    /* An IPv4 address, and an IPv6 one. */
    struct permit permits[EDGE_PERMITS]; /* Oldest first. */
    size_t n_permits;
    struct tags tags[2]; /* Of the frames that last showed an IPv4 and an IPv6 address. */
    uint64_t packets;    /* At the last census. */
};

/* edge.c */
int edge_add_file(struct routing *routing, struct epc_error *error);
void edge_start(struct routing *routing);
void edge_destroy(struct edge *edge);
/* Sends what the events have changed. Gives true while a port is waiting. */
bool edge_catch_up(struct routing *routing);
/* Whether to learn from this frame now. If its port is about to open, it is run again then. */
bool edge_takes_lesson(struct routing *routing, const struct epc_event *ask);
/* The greatest MTU among a switch's open ports, or 0. */
uint32_t edge_mtu(const struct edge *edge, const struct epc_node *node);

/* residents.c */
void residents_start(struct routing *routing);
/* The switch that holds a plain host's entries, or NULL. */
const struct epc_node *residents_switch(struct routing *routing, const struct epc_node *host);
/* Makes those entries follow the host's place and addresses. */
void residents_revise(struct routing *routing, const struct epc_node *host);

/* census.c */
void census_start(struct routing *routing);

#endif
