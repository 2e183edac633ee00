/* What moves a node's frames. Each kind is a table of functions; all are called, and call back,
 * on the agent's thread.
 *
 * Life cycle: open() takes the ports and drops every frame until the first commit(). The agent owns
 * the pipeline and the node record, changes them itself, and tells the data plane after each
 * change; both stay valid until they are replaced or close() returns. close() frees the process's
 * side only: a kernel data plane goes on forwarding until detach(). */
#ifndef AGENT_DATAPATH_DATAPATH_H
#define AGENT_DATAPATH_DATAPATH_H

#include "pipeline/interpreter.h"

/* The longest frame that is not an offloaded one. */
#define DATAPATH_MAX_FRAME 16384

#define DATAPATH_KEEPSAKE_SIZE 128

struct event_base;

/* A frame that the pipeline handed to the agent, as it would be on a wire: checksums finished,
 * VLAN tags in place, an offloaded frame cut into segments. Valid only during the callback. */
struct punt {
    Pb__PuntKind kind;
    uint8_t in_port;
    const struct table *table;
    const uint8_t *key;
    const uint8_t *data;
    size_t size;
    bool is_segment;
};

/* What the agent knows of a port's interface and neighbour. */
struct datapath_link {
    int ifindex;
    uint32_t mtu;
    /* Both ends are veths with the largest MTU, no shaper is in the way, and the neighbour's data
     * plane also has 'bundles'. */
    bool takes_bundles;
};

#define DATAPATH_MAX_THREADS 64

/* Only the user data plane has these choices. */
struct datapath_tuning {
    unsigned n_threads; /* With 0, frames run on the agent's thread. */
    bool shares_tables; /* The threads read one copy of the tables, not one each. */
    bool uses_xdp;      /* AF_XDP in place of packet rings. */
};

struct datapath_config {
    struct event_base *events;
    const struct node_record *node;
    const struct datapath_link *links; /* By port index, for the ports that exist. The agent's. */
    /* May call send() and inject(), but must not change the pipeline. */
    void (*on_punt)(void *context, const struct punt *punt);
    void *context;
    struct datapath_tuning tuning;
};

struct port_counters {
    uint64_t rx_packets;
    uint64_t rx_bytes;
    uint64_t tx_packets;
    uint64_t tx_bytes;
};

/* At rest, received + made = sent + dropped + punted. */
struct datapath_counters {
    /* Since open(): frames from send() and inject(), and each one more that a flood, a copy or
     * segmenting has made of a frame. */
    uint64_t made;
    uint64_t punted;                               /* Since open(): handed to the agent. */
    struct port_counters ports[EPC_MAX_PORTS + 1]; /* Since open(); send() counts too. */
    /* By the reasons of the program in force, since the last read_counters() before its commit().
     */
    uint64_t drops[PROGRAM_MAX_DROP_REASONS];
};

struct entry_counters {
    const uint8_t *key;
    const uint8_t *mask;
    uint32_t priority;
    uint64_t packets;
    uint64_t bytes;
};

typedef void entry_counters_fn(void *context, const struct entry_counters *counters);

struct datapath {
    const struct datapath_class *class;
};

struct datapath_class {
    const char *name;
    /* It cuts an offloaded frame into segments itself, whatever headers are in front. Otherwise
     * such frames need links that carry them whole. */
    bool segments;
    /* It can pass an offloaded frame to a neighbour of its own kind as one long frame. */
    bool bundles;
    /* What it says of an entry includes the counters of the agent's own. */
    bool counts_in_entries;

    /* Whether this machine and user can run it; if not, the cause and the remedy. */
    int (*probe)(struct epc_error *error);
    int (*open)(const struct datapath_config *config, struct datapath **datapath,
                struct epc_error *error);
    void (*close)(struct datapath *datapath);
    /* Removes what an earlier process left on an interface. May be NULL. */
    void (*detach)(int ifindex);

    /* Does all that can fail or take time in switching to 'pipeline', with all its entries, while
     * the old one stays in force. After a success no entry of either changes until commit() or
     * abandon(). Tables and registers that stay keep their counters and cells. */
    int (*prepare)(struct datapath *datapath, struct pipeline *pipeline, struct epc_error *error);
    /* Each frame sees either the old pipeline or the new one, and none is lost. */
    void (*commit)(struct datapath *datapath);
    void (*abandon)(struct datapath *datapath);

    /* 'entry' is now in 'table', as a new entry or in place of one whose counters go on. */
    int (*put_entry)(struct datapath *datapath, const struct table *table,
                     const struct table_entry *entry, struct epc_error *error);
    /* 'entry' is no longer in 'table'. */
    int (*remove_entry)(struct datapath *datapath, const struct table *table,
                        const struct table_entry *entry, struct epc_error *error);
    /* Ends a run of those two; frames need not see the changes until it returns. May be NULL. */
    void (*flush_entries)(struct datapath *datapath);
    /* The port's record or link has changed. Its ifindex never does. */
    void (*update_port)(struct datapath *datapath, uint8_t port);

    /* Sends a frame out of a port, past the pipeline. If this or inject() fails, it has counted
     * nothing. */
    int (*send)(struct datapath *datapath, uint8_t port, const uint8_t *data, size_t size);
    /* Runs a frame through the pipeline as if it came in at 'port', without counting it there. */
    int (*inject)(struct datapath *datapath, uint8_t port, const uint8_t *data, size_t size);

    void (*read_counters)(struct datapath *datapath, struct datapath_counters *counters);
    /* Visits every entry of 'table', also those that it has learned. */
    void (*read_entries)(struct datapath *datapath, const struct table *table,
                         entry_counters_fn *visit, void *context);
    /* How many frames have hit one entry, and the bytes that they counted. */
    uint64_t (*count_hits)(struct datapath *datapath, const struct table *table,
                           const struct table_entry *entry, uint64_t *bytes);
    /* The live cells of one of the program's registers, to read and write until the next commit().
     * A reader keeps only the register's low bits. */
    volatile uint64_t *(*cells)(struct datapath *datapath, uint32_t array);

    /* DATAPATH_KEEPSAKE_SIZE bytes for a port, which the next agent gets if it finds this data
     * plane running. Otherwise they are zeros. NULL for a data plane that ends with its agent. */
    void *(*keepsake)(struct datapath *datapath, uint8_t port);
};

static inline void datapath_flush_entries(struct datapath *datapath)
{
    if (datapath && datapath->class->flush_entries)
        datapath->class->flush_entries(datapath);
}

/* For commit(): leaves in 'drops' only what has been added since 'when_read', under the new
 * pipeline's reasons. One that it no longer has counts as no_output. 'old' may be NULL. */
void datapath_carry_drops(uint64_t drops[PROGRAM_MAX_DROP_REASONS],
                          const uint64_t when_read[PROGRAM_MAX_DROP_REASONS],
                          const struct pipeline *old, const struct pipeline *new);

extern const struct datapath_class datapath_ebpf;
extern const struct datapath_class datapath_user;

#endif
