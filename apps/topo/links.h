/* Merges the probers' records into the controller's links. Reports and port events come over
 * different connections, in any order, so a record counts only while its generation is the port's.
 * Two ports are linked when either names the other and neither is silent.
 *
 * An agent that is merely stalled is silent too, while its data plane may be forwarding. So a
 * silent link goes only when the agent at its far end has disconnected, or has shown that it is
 * running. */
#ifndef APPS_TOPO_LINKS_H
#define APPS_TOPO_LINKS_H

#include <epc/discovery.h>

struct links *links_create(struct epc_app *app);
void links_destroy(struct links *links);

/* After the node has connected or disconnected. */
void links_update_node(struct links *links, const struct epc_node *node);
void links_forget_node(struct links *links, const struct epc_node *node);
void links_update_port(struct links *links, const struct epc_port *port);
void links_add_record(struct links *links, const struct epc_discovery_record *record);

/* The node's agent is running. */
void links_hear_from(struct links *links, const struct epc_node *node);

/* To be called every few seconds. What has been useless since the call before goes: records that
 * fit no port, and links with no agent at either end. */
void links_sweep(struct links *links);

/* Trusted ports of connected nodes that no record has spoken for. */
size_t links_count_open(const struct links *links);

/* Ports that have had a link. It never falls, nor rises when a link or a node only comes back. */
size_t links_count_found(const struct links *links);

#endif
