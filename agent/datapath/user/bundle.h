/* An offloaded frame that crosses a link whole, between two user data planes. The kernel cannot
 * carry offload state for headers that it does not know, so a trailer does. A bundle is told from
 * an ordinary frame by being longer than DATAPATH_MAX_FRAME. */
#ifndef AGENT_DATAPATH_USER_BUNDLE_H
#define AGENT_DATAPATH_USER_BUNDLE_H

#include "agent/datapath/offload.h"

#define BUNDLE_TRAILER_SIZE 12

bool bundle_fits(const struct packet *packet, const struct datapath_link *link);
void bundle_write_trailer(const struct packet *packet, uint8_t trailer[BUNDLE_TRAILER_SIZE]);

/* If 'packet' is a bundle, turns it back into the offloaded frame. What the trailer claims is
 * checked, as the kernel's claims are, before anything is done with it. */
void bundle_unwrap(struct packet *packet);

#endif
