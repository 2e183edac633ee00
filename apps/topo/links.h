/* Merges the probers' records into the controller's links. Reports and port events come over
 * different connections, in any order, so a record counts only while its generation is the port's.
 * Two ports are linked when either names the other and neither is silent.
 *
 * A link goes when an end that is running hears nothing at all from one that is too. A stalled
 * agent may have a data plane that forwards, or may only be late. So first the far agent and then
 * the near one must answer a ping, which each does only after the frames that were waiting. */
#ifndef APPS_TOPO_LINKS_H
#define APPS_TOPO_LINKS_H

#include <epc/discovery.h>

/* A link that has failed 'max_flaps' times of late is held back; with 0, none is. */
struct links *links_create(struct epc_app *app, unsigned max_flaps);
void links_destroy(struct links *links);

/* After the node has connected or disconnected. */
void links_update_node(struct links *links, const struct epc_node *node);
void links_forget_node(struct links *links, const struct epc_node *node);
void links_update_port(struct links *links, const struct epc_port *port);
void links_add_record(struct links *links, const struct epc_discovery_record *record);

/* What a node says of one of its own ports. */
void links_hear_quiet(struct links *links, const struct epc_node *node,
                      const struct epc_discovery_record *record);
void links_hear_pong(struct links *links, const struct epc_node *node);

/* To be called every few seconds. What has been useless since the call before goes: records that
 * fit no port, and links with no agent at either end. */
void links_sweep(struct links *links);

/* Trusted ports of connected nodes that no record has spoken for. */
size_t links_count_open(const struct links *links);

/* Ports that have had a link. It never falls, nor rises when a link or a node only comes back. */
size_t links_count_found(const struct links *links);

#endif
