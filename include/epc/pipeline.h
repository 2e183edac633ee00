/* What nodes do with frames. Most calls change the controller's intent at once. All the changes
 * that one callback makes to a node reach it as one batch, now or when its agent returns. */
#ifndef EPC_PIPELINE_H
#define EPC_PIPELINE_H

#include <epc/entry.h>
#include <epc/graph.h>

/* Merges a pipeline file (docs/pipelines.md) into the nodes that it is for, in the place of this
 * app's file of the same name. If it does not compile for every one of them, nothing changes. This
 * asks no node, and is meant for start(). Later it gives -EBUSY while another change is under way.
 */
int epc_pipeline_add(struct epc_app *app, const char *name, const char *yaml,
                     struct epc_error *error);

/* 'status' is 0, and 'error' NULL, once the change is in force. Otherwise nothing has changed. */
typedef void epc_pipeline_fn(int status, const struct epc_error *error, void *context);

/* These add or replace, and remove, one of this app's files in a running network: on all nodes or
 * on none (docs/live-changes.md). Entries are for the old tables until the nodes have agreed. If
 * they return 0, 'done' is called once, later; if it is NULL, a failure is logged. */
int epc_pipeline_load(struct epc_app *app, const char *name, const char *yaml,
                      epc_pipeline_fn *done, void *context);
int epc_pipeline_unload(struct epc_app *app, const char *name, epc_pipeline_fn *done,
                        void *context);

/* Adds an entry, or replaces the one with the same match and priority. Its timeouts start anew. */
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
