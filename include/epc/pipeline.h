/* What nodes do with frames. These calls change the controller's intent at once. All the changes
 * that one callback makes to a node reach it as one batch, now or when its agent returns. */
#ifndef EPC_PIPELINE_H
#define EPC_PIPELINE_H

#include <epc/entry.h>
#include <epc/graph.h>

/* Merges a pipeline file (docs/pipelines.md) into the nodes that it is for. 'name' stands in
 * messages. If it does not compile for every one of them, nothing changes. */
int epc_pipeline_add(struct epc_app *app, const char *name, const char *yaml,
                     struct epc_error *error);

/* Adds an entry, or replaces the one with the same match and priority. */
int epc_entry_set(struct epc_app *app, const struct epc_node *node, const struct epc_entry *entry,
                  struct epc_error *error);

/* Ignores the actions. Gives -ENOENT if there is no such entry. */
int epc_entry_delete(struct epc_app *app, const struct epc_node *node,
                     const struct epc_entry *entry, struct epc_error *error);

/* Whether an `output: flood` leaves by this port. */
void epc_port_set_floods(struct epc_app *app, const struct epc_port *port, bool floods);

/* Sets the MTU that a host's programs see, and whether its kernel may hand over frames above that
 * size with their checksums unfinished. 'reason' goes into the host's log if the MTU is lower than
 * it wants. */
void epc_host_configure(struct epc_app *app, const struct epc_node *host, uint32_t mtu,
                        bool offloads, const char *reason);

#endif
