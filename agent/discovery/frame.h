/* The start that probes, challenges and pulses share: an Ethernet header, a 4-bit flag that says
 * which of them follows, and 4 bits of their own. */
#ifndef AGENT_DISCOVERY_FRAME_H
#define AGENT_DISCOVERY_FRAME_H

#include "lib/wire.h"

#define FRAME_ETHERTYPE 0x88b6
#define FRAME_ETHERNET_SIZE 14
#define FRAME_MIN_MTU 1280 /* All frames but a proof of the MTU fit it. */

enum frame_flag {
    FRAME_FOREIGN = 0, /* Not one of ours. */
    FRAME_PROBE = 1,
    FRAME_BOUNDARY = 2,
    FRAME_CHALLENGE = 3,
    FRAME_PULSE = 4,
};

static inline void frame_put_start(struct wire_writer *writer, uint64_t sender,
                                   enum frame_flag flag, unsigned kind)
{
    wire_put(writer, UINT64_C(0x034550430000), 6); /* Local multicast, then "EPC". */
    wire_put(writer, 0x06, 1);                     /* Local unicast; nobody reads it. */
    wire_put(writer, sender, 5);
    wire_put(writer, FRAME_ETHERTYPE, 2);
    wire_put(writer, flag << 4 | kind, 1);
}

/* Gives the flag, which may be one that has no name. */
static inline unsigned frame_get_start(struct wire_reader *reader, unsigned *kind)
{
    wire_take(reader, 12);
    bool ours = wire_get(reader, 2) == FRAME_ETHERTYPE;
    unsigned first = wire_get(reader, 1);

    *kind = first & 0xf;
    return ours && !reader->overrun ? first >> 4 : FRAME_FOREIGN;
}

#endif
