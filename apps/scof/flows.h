/* The flow tables of an OpenFlow edge. layout.c sets the flows that every switch has, and flows.c
 * those of routes. A flow that a switch has no room for is left out: its frames go on coming to the
 * controller, which forwards them. */
#ifndef APPS_SCOF_FLOWS_H
#define APPS_SCOF_FLOWS_H

#include "apps/scof/scof.h"

/* The port alone leads to the last, so no host's frame is ever taken for a vector address. A
 * reactive edge sorts frames by tables and not by metadata, which `ovs-ofctl` cannot show in its
 * default version of OpenFlow. */
enum scof_table {
    SCOF_TABLE_PORTS,
    SCOF_TABLE_REST, /* Other than TCP and UDP, for pairs whose flows are spread. Then the next. */
    SCOF_TABLE_HOSTS,
    SCOF_TABLE_CAUGHT, /* The kinds of frames that always go to the controller. */
    SCOF_TABLE_VECTORS,
};

#define SCOF_ROUTE_PRIORITY 2 /* Above a miss, and a port's muting. */

/* Where the metadata of a proactive edge says which of so many lanes a frame's ports choose. */
static inline uint64_t scof_choice_bits(unsigned n_lanes, uint64_t choice)
{
    return choice << 4 * (n_lanes - 1);
}

/* layout.c */
void scof_layout_update(struct scof *scof, const struct epc_node *node, bool has_joined);

/* For a second, the switch sends the controller no frames from this port. Its flows go on. */
void scof_layout_mute(const struct epc_port *port, void *context);

/* flows.c */

/* The flow at the first switch: for one TCP or UDP flow, or with NULL for the rest of the pair's.
 */
void scof_flows_set_first(struct scof *scof, const struct scof_route *route, unsigned lane,
                          uint16_t ethertype, const struct epc_frame_ports *ports);

/* The same for all of a route, spread over its lanes by the switch. */
void scof_flows_set_spread(struct scof *scof, const struct scof_route *route);

/* The flows at the OpenFlow switches after the first. */
void scof_flows_set_later(struct scof *scof, const struct scof_route *route, unsigned lane);
void scof_flows_remove(struct scof *scof, const struct scof_route *route,
                       const struct scof_route *successor);

/* Has the OpenFlow switch at 'place' in a lane do to a frame what its flow would. */
void scof_flows_apply(struct scof *scof, const struct scof_route *route, unsigned lane,
                      size_t place, const void *frame, size_t size);

#endif
