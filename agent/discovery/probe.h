/* SRProbe, the frame of discovery. docs/discovery.md lays out its bytes. */
#ifndef AGENT_DISCOVERY_PROBE_H
#define AGENT_DISCOVERY_PROBE_H

#include <epc/discovery.h>

#include "agent/discovery/frame.h"

#define PROBE_MAX_SIZE (FRAME_ETHERNET_SIZE + FRAME_MIN_MTU)
#define PROBE_MAX_LABELS (1 + EPC_MAX_HOPS) /* The prober, then the switches. */
#define PROBE_MAX_ROWS 54                   /* That fit behind the shortest route. */

/* The values of Hop. A probe with more is passed on along its labels. */
enum {
    HOP_REPLY = 0,
    HOP_ANSWER = 1, /* Whoever receives it answers. */
    HOP_FLOOD = 2,  /* Whoever receives it floods it, and gathers the answers into a table. */
};

enum probe_kind {
    PROBE_OUTWARD, /* The only kind whose Hop is not 0. */
    PROBE_ANSWER,  /* Crosses one link, back to whoever flooded. */
    PROBE_TABLE,   /* Goes all the way back to the prober. */
};

enum probe_bit {
    PROBE_WATCH = 1 << 0,   /* It checks what is already known, and is counted apart. */
    PROBE_CLAIM = 1 << 1,   /* Outward: the region has room for the switch that answers. */
    PROBE_UNHEARD = 1 << 2, /* Outward: the sender takes this link for silent. */
    PROBE_JOINED = 1 << 3,  /* Answer: the sender waits to be visited through this link. */
    PROBE_COVERED = 1 << 4, /* Answer: the sender will see to it that this link is reported. */
    PROBE_RELEASE = 1 << 5, /* Outward, routed: the region has filled up since it made its claim. */
};

/* The paper's Own. */
struct prober_id {
    uint64_t id;
    bool is_host;
};

struct probe_label {
    uint64_t id;
    uint8_t in; /* 0 at the prober. */
    uint8_t out;
};

struct probe_route {
    struct prober_id own;
    unsigned n_labels;
    struct probe_label labels[PROBE_MAX_LABELS];
};

enum link_state {
    LINK_DOWN,  /* Or untrusted. */
    LINK_FRESH, /* Trusted, but no probe has crossed it. */
    LINK_HEARD,
    LINK_SILENT,
};

/* One port in a node's table. */
struct probe_row {
    enum link_state state;
    bool welcomes; /* The neighbour belongs to the prober, or would if it were visited. */
    uint32_t generation;
    uint32_t version;
    struct epc_discovery_end peer;
};

struct probe {
    enum probe_kind kind;
    bool boundary; /* The sender of this reply is not the prober's. */
    uint8_t hop;
    uint8_t bits;
    struct probe_route route;
    /* Who flooded it, answered it or made the table. Only the first two have a port. */
    struct epc_discovery_end sender;

    /* Of a table, which takes several frames if it is long. */
    unsigned n_ports;
    unsigned first_port;
    unsigned n_rows;
    struct probe_row rows[PROBE_MAX_ROWS];
};

static inline bool prober_id_equal(const struct prober_id *a, const struct prober_id *b)
{
    return a->id == b->id && a->is_host == b->is_host;
}

/* A switch probes only for want of a host, so it gives way to one. */
static inline bool prober_id_outranks(const struct prober_id *a, const struct prober_id *b)
{
    return a->is_host && !b->is_host;
}

/* How many rows fit in one frame behind this many labels. */
unsigned probe_row_limit(unsigned n_labels);

/* 'source' is the id of the node that sends the frame. Gives the size. */
size_t probe_encode(const struct probe *probe, uint64_t source, uint8_t frame[PROBE_MAX_SIZE]);

/* Gives 0 or -EBADMSG. Ignores padding. */
int probe_decode(const uint8_t *frame, size_t size, struct probe *probe);

#endif
