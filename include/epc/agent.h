/* Talking to a node's agent. Each call gives -ENOTCONN if the agent is not connected, and is
 * carried out after the changes to that node's pipeline that came before it. */
#ifndef EPC_AGENT_H
#define EPC_AGENT_H

#include <epc/entry.h>
#include <epc/graph.h>

#define EPC_MAX_MESSAGE 65536 /* Bytes. */
#define EPC_MAX_FRAME 16384   /* Bytes. */

/* Sends bytes to the part of the agent that serves 'topic'. Its answers are EPC_EVENT_MESSAGE.
 * Agents serve "discovery" (see <epc/discovery.h>) and "echo", which sends the bytes back. */
int epc_message_send(struct epc_app *app, const struct epc_node *node, const char *topic,
                     const void *data, size_t size);

/* Sends a frame out of a port, past the pipeline. */
int epc_packet_out(struct epc_app *app, const struct epc_port *port, const void *frame,
                   size_t size);

/* Runs a frame through the node's pipeline as if it had come in at the port with this index. */
int epc_packet_inject(struct epc_app *app, const struct epc_node *node, unsigned index,
                      const void *frame, size_t size);

/* 'status' is 0, or -ENOTCONN, -ETIMEDOUT, or -EIO if the agent has refused a change. */
typedef void epc_confirm_fn(const struct epc_node *node, int status, void *context);

/* Tells when all the changes to the node so far are in force. An app with very many makes some
 * thousands, and goes on from here. If this returns 0, 'done' is called once, later. */
int epc_confirm(struct epc_app *app, const struct epc_node *node, epc_confirm_fn *done,
                void *context);

struct epc_port_counters {
    uint8_t index;
    uint32_t number;
    uint64_t rx_packets;
    uint64_t rx_bytes;
    uint64_t tx_packets;
    uint64_t tx_bytes;
    uint64_t reserved[6];
};

struct epc_entry_counters {
    const struct epc_value *match; /* With both text and bytes. */
    size_t n_match;
    uint32_t priority;
    uint64_t packets;
    uint64_t bytes;
    uint64_t reserved[2];
};

/* Valid until the callback returns. */
struct epc_counters {
    const struct epc_node *node;
    int status; /* 0, or a negative errno if the agent went away or has no such table. */
    const struct epc_port_counters *ports;
    size_t n_ports;
    const struct epc_entry_counters *entries;
    size_t n_entries;
};

typedef void epc_counters_fn(const struct epc_counters *counters, void *context);

/* Reads the counters of all ports and, unless 'table' is NULL, of that table's entries. If this
 * returns 0, 'done' is called once, later. */
int epc_counters_read(struct epc_app *app, const struct epc_node *node, const char *table,
                      epc_counters_fn *done, void *context);

/* The cells of a register. A counter array has two for each index: packets, then bytes. Valid until
 * the callback returns. */
struct epc_cells {
    const struct epc_node *node;
    int status; /* 0, or a negative errno if the agent went away or has no such register. */
    uint32_t first;
    uint32_t count; /* Of 'values': 0 after a write or a failure. */
    const uint64_t *values;
};

typedef void epc_cells_fn(const struct epc_cells *cells, void *context);

#define EPC_ALL_CELLS UINT32_MAX /* As a count: to the register's end. */

/* These give -ENOENT for an unknown name, and -ERANGE for cells or a value that do not fit. If they
 * return 0, 'done' is called once, later. Writing sets each of the cells to 'value', and its 'done'
 * may be NULL. The controller keeps no copy, so an agent that starts again has only zeros. */
int epc_register_read(struct epc_app *app, const struct epc_node *node, const char *name,
                      uint32_t first, uint32_t count, epc_cells_fn *done, void *context);
int epc_register_write(struct epc_app *app, const struct epc_node *node, const char *name,
                       uint32_t first, uint32_t count, uint64_t value, epc_cells_fn *done,
                       void *context);

#endif
