#include "agent/datapath/user/bundle.h"

#include <linux/if_ether.h>

#include "lib/wire.h"

#define BUNDLE_MAGIC UINT64_C(0x4550436201) /* "EPCb" and a version. */
#define BUNDLE_MAGIC_SIZE 5

bool bundle_fits(const struct packet *packet, const struct datapath_link *link)
{
    return link->takes_bundles && packet->frame.size > DATAPATH_MAX_FRAME &&
           packet->frame.size + BUNDLE_TRAILER_SIZE <= (size_t)link->mtu + ETH_HLEN;
}

void bundle_write_trailer(const struct packet *packet, uint8_t trailer[BUNDLE_TRAILER_SIZE])
{
    struct wire_writer writer = {.data = trailer, .size = BUNDLE_TRAILER_SIZE};

    wire_put(&writer, BUNDLE_MAGIC, BUNDLE_MAGIC_SIZE);
    wire_put(&writer, packet->protocol, 1);
    wire_put(&writer, packet->segment_size, 2);
    wire_put(&writer, packet->frame.checksum_start, 2);
    wire_put(&writer, packet->checksum_offset, 2);
}

void bundle_unwrap(struct packet *packet)
{
    struct frame *frame = &packet->frame;
    struct wire_reader reader = {.data = frame->data, .size = frame->size};

    if (packet->segment_size || frame->size <= DATAPATH_MAX_FRAME + BUNDLE_TRAILER_SIZE)
        return;
    reader.position = frame->size - BUNDLE_TRAILER_SIZE;
    if (wire_get(&reader, BUNDLE_MAGIC_SIZE) != BUNDLE_MAGIC)
        return;
    packet->protocol = wire_get(&reader, 1);
    packet->segment_size = wire_get(&reader, 2);
    frame->checksum_start = wire_get(&reader, 2);
    packet->checksum_offset = wire_get(&reader, 2);
    frame->size -= BUNDLE_TRAILER_SIZE;
}
