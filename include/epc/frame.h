/* For apps that are handed the frames of plain hosts, by OpenFlow switches or by agents. */
#ifndef EPC_FRAME_H
#define EPC_FRAME_H

#include <epc/host.h>

/* What tells apart the TCP and UDP flows of two hosts. */
struct epc_frame_ports {
    uint8_t protocol;
    uint16_t source; /* Both are 0 in a fragment. */
    uint16_t destination;
};

/* Gives false unless an OpenFlow switch sees TCP or UDP: behind at most one tag, and not in a later
 * fragment of IPv6. */
bool epc_frame_read_ports(const void *frame, size_t size, struct epc_frame_ports *ports);

/* The plain host that a frame is for, or NULL if it is to be flooded. A request for an address is
 * for the address's owner. If it is asked again and again, the address may have changed hands, and
 * then everyone is to hear it: so call this once for a frame. */
const struct epc_node *epc_frame_receiver(struct epc_app *app, const struct epc_sighting *frame);

/* Sends a frame out of one port, of either kind of switch. */
void epc_frame_send(struct epc_app *app, const struct epc_port *port, const void *frame,
                    size_t size);

/* Sends a frame that came in at 'from' out of every other port that may lead to plain hosts, on the
 * switches of that kind to which there is a path. It crosses no link, so it needs no tree.
 * Frames for 01:80:c2:00:00:01 to :0f end at their link, and are dropped. */
void epc_frame_flood(struct epc_app *app, const struct epc_port *from, const void *frame,
                     size_t size);

/* Whether a frame that came in at 'port' has just been flooded, and so has crossed a link that is
 * not known yet. Drop it. OpenFlow's packet-ins have been checked already. */
bool epc_frame_is_echo(const struct epc_app *app, const struct epc_port *port, const void *frame,
                       size_t size);

#endif
