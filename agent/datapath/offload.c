#include "agent/datapath/offload.h"

#include <linux/if_ether.h>
#include <netinet/in.h>
#include <string.h>

#include "agent/datapath/checksum.h"
#include "lib/wire.h"

#ifndef VIRTIO_NET_HDR_GSO_UDP_L4
#define VIRTIO_NET_HDR_GSO_UDP_L4 5 /* Since Linux 6.2. */
#endif

/* Offsets of fields, and sizes without options. */
enum {
    IPV4_LENGTH = 2,
    IPV4_ID = 4,
    IPV4_PROTOCOL = 9,
    IPV4_CHECKSUM = 10,
    IPV4_ADDRESSES = 12,
    IPV4_SIZE = 20,
    IPV6_LENGTH = 4,
    IPV6_NEXT = 6,
    IPV6_ADDRESSES = 8,
    IPV6_SIZE = 40,
    TCP_SEQUENCE = 4,
    TCP_DATA_OFFSET = 12,
    TCP_FLAGS = 13,
    TCP_CHECKSUM = 16,
    TCP_SIZE = 20,
    UDP_LENGTH = 4,
    UDP_CHECKSUM = 6,
    UDP_SIZE = 8,
    GRE_CHECKSUM = 4,
    GRE_SIZE = 4,
};

#define TCP_FIN 0x01
#define TCP_PSH 0x08
#define TCP_CWR 0x80
#define GRE_HAS_CHECKSUM 0x80
#define MAX_KERNEL_TAGS 2
#define MAX_TYPE_DISTANCE 80 /* Bytes from an ethertype to its header, as across labels. */

struct ip_header {
    bool is_v4;
    uint8_t protocol;
    size_t end;
};

static uint32_t get(const struct frame *frame, size_t position, size_t size)
{
    struct wire_reader reader = {.data = frame->data, .size = frame->size};

    return wire_take(&reader, position) ? wire_get(&reader, size) : 0;
}

static void put(struct frame *frame, size_t position, size_t size, uint32_t value)
{
    struct wire_writer writer = {frame->data, frame->size, MIN(position, frame->size), false};

    wire_put(&writer, value, size);
}

static uint16_t sum_from(const struct frame *frame, size_t start)
{
    return checksum_sum(frame->data + start, frame->size - start);
}

/* To UDP a checksum of zero means none, so the other zero of ones' complement stands for it. */
static uint16_t complement(uint16_t sum)
{
    return sum == 0xffff ? 0xffff : ~sum;
}

void offload_from_vnet(struct packet *packet, const struct virtio_net_hdr *vnet)
{
    bool unfinished = vnet->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM;
    uint8_t type = vnet->gso_type & ~VIRTIO_NET_HDR_GSO_ECN;

    packet->frame.checksum_start = unfinished ? vnet->csum_start : 0;
    packet->checksum_offset = vnet->csum_offset;
    packet->segment_size = type == VIRTIO_NET_HDR_GSO_NONE ? 0 : vnet->gso_size;
    packet->protocol = type == VIRTIO_NET_HDR_GSO_UDP_L4 ? IPPROTO_UDP : IPPROTO_TCP;
}

static struct ip_header read_ip(const struct frame *frame, size_t start)
{
    uint8_t first = get(frame, start, 1);

    if (first >> 4 == 4)
        return (struct ip_header){true, get(frame, start + IPV4_PROTOCOL, 1),
                                  start + (first & 0xf) * 4};
    return (struct ip_header){false, get(frame, start + IPV6_NEXT, 1), start + IPV6_SIZE};
}

/* Whether the length at 'field' reaches from 'start' to the frame's end. A pipeline that puts a
 * tunnel around the longest of offloaded frames makes that length wrap around. */
static bool reaches_end(const struct frame *frame, size_t field, size_t start)
{
    return get(frame, field, 2) == (uint16_t)(frame->size - start);
}

/* Whether an IP packet that ends with the frame could start at 'start'. */
static bool spans_frame(const struct frame *frame, size_t start)
{
    uint8_t first = frame->data[start];

    if (first >> 4 == 4)
        return (first & 0xf) * 4 >= IPV4_SIZE && reaches_end(frame, start + IPV4_LENGTH, start);
    return first >> 4 == 6 && reaches_end(frame, start + IPV6_LENGTH, start + IPV6_SIZE);
}

/* Whether it is surely an IP header, though it carries a protocol that only its user knows. */
static bool is_evident(const struct frame *frame, size_t start, struct ip_header ip)
{
    if (ip.is_v4)
        return checksum_sum(frame->data + start, ip.end - start) == 0xffff;
    for (size_t end = start; end >= 2 && start - end <= MAX_TYPE_DISTANCE; end--) {
        if (get(frame, end - 2, 2) == ETH_P_IPV6)
            return true;
    }
    return false;
}

static bool carries_transport(const struct packet *packet, struct ip_header ip)
{
    if (ip.end == packet->frame.checksum_start)
        return ip.protocol == packet->protocol;
    return !ip.is_v4 && ip.end < packet->frame.checksum_start &&
           (ip.protocol == IPPROTO_HOPOPTS || ip.protocol == IPPROTO_ROUTING ||
            ip.protocol == IPPROTO_DSTOPTS);
}

static bool carries_tunnel(const struct frame *frame, struct ip_header ip, size_t inner)
{
    switch (ip.protocol) {
    case IPPROTO_UDP:
        return ip.end + UDP_SIZE <= inner && reaches_end(frame, ip.end + UDP_LENGTH, ip.end);
    case IPPROTO_GRE:
        return ip.end + GRE_SIZE <= inner;
    case IPPROTO_IPIP:
    case IPPROTO_IPV6:
        return ip.end == inner;
    default:
        return false;
    }
}

/* The size of the transport header, or 0 if it is malformed. */
static size_t transport_size(const struct packet *packet)
{
    size_t size;

    if (packet->protocol == IPPROTO_UDP)
        return packet->checksum_offset == UDP_CHECKSUM ? UDP_SIZE : 0;
    size = (get(&packet->frame, packet->frame.checksum_start + TCP_DATA_OFFSET, 1) >> 4) * 4;
    return packet->protocol == IPPROTO_TCP && packet->checksum_offset == TCP_CHECKSUM &&
                   size >= TCP_SIZE
               ? size
               : 0;
}

bool offload_find_layout(const struct packet *packet, struct offload_layout *layout)
{
    const struct frame *frame = &packet->frame;

    layout->n_ip = 0;
    layout->payload = frame->checksum_start + transport_size(packet);
    if (layout->payload == frame->checksum_start || layout->payload >= frame->size ||
        frame->size - layout->payload > (size_t)packet->segment_size * OFFLOAD_MAX_SEGMENTS ||
        layout->payload + packet->segment_size > DATAPATH_MAX_FRAME)
        return false;

    for (size_t start = frame->checksum_start; start-- > 0;) {
        if (!spans_frame(frame, start))
            continue;

        struct ip_header ip = read_ip(frame, start);
        size_t inner = layout->n_ip ? layout->ip[layout->n_ip - 1] : frame->checksum_start;
        bool is_tunnel = carries_tunnel(frame, ip, inner);
        bool is_known = layout->n_ip ? is_tunnel : carries_transport(packet, ip);

        if (!is_known && (ip.end >= inner || !is_evident(frame, start, ip)))
            continue;
        if (layout->n_ip == OFFLOAD_MAX_IP_HEADERS)
            return false;
        layout->is_tunnel[layout->n_ip] = is_tunnel;
        layout->ip[layout->n_ip++] = start;
    }
    return layout->n_ip > 0;
}

bool offload_to_vnet(const struct packet *packet, const struct offload_layout *layout,
                     struct virtio_net_hdr *vnet)
{
    const struct frame *frame = &packet->frame;
    bool is_v4 = read_ip(frame, layout->ip[0]).is_v4;
    size_t position = ETHERTYPE_OFFSET;
    uint16_t type = get(frame, position, 2);

    for (int i = 0; i < MAX_KERNEL_TAGS && (type == ETH_P_8021Q || type == ETH_P_8021AD); i++) {
        position += VLAN_TAG_SIZE;
        type = get(frame, position, 2);
    }
    if (position + 2 != layout->ip[0] || type != (is_v4 ? ETH_P_IP : ETH_P_IPV6) ||
        !carries_transport(packet, read_ip(frame, layout->ip[0])))
        return false;

    *vnet = (struct virtio_net_hdr){
        .flags = VIRTIO_NET_HDR_F_NEEDS_CSUM,
        .gso_type = VIRTIO_NET_HDR_GSO_UDP_L4,
        .hdr_len = layout->payload,
        .gso_size = packet->segment_size,
        .csum_start = frame->checksum_start,
        .csum_offset = packet->checksum_offset,
    };
    if (packet->protocol == IPPROTO_TCP) {
        vnet->gso_type = is_v4 ? VIRTIO_NET_HDR_GSO_TCPV4 : VIRTIO_NET_HDR_GSO_TCPV6;
        if (get(frame, frame->checksum_start + TCP_FLAGS, 1) & TCP_CWR)
            vnet->gso_type |= VIRTIO_NET_HDR_GSO_ECN;
    }
    return true;
}

/* The checksum field already holds the sum of the pseudo-header. */
void offload_finish_checksum(struct packet *packet)
{
    struct frame *frame = &packet->frame;
    size_t start = frame->checksum_start;

    if (start && start < frame->size)
        put(frame, start + packet->checksum_offset, 2, complement(sum_from(frame, start)));
    frame->checksum_start = 0;
}

/* Makes right the transport header of a segment that starts 'done' bytes into the payload. */
static void fix_transport(struct packet *segment, const struct frame *whole, size_t done, bool last)
{
    struct frame *frame = &segment->frame;
    size_t start = frame->checksum_start;
    size_t field = start + segment->checksum_offset;
    uint16_t without_old_length = ~(whole->size - start);

    if (segment->protocol == IPPROTO_TCP) {
        uint8_t cleared = (done ? TCP_CWR : 0) | (last ? 0 : TCP_FIN | TCP_PSH);

        put(frame, start + TCP_SEQUENCE, 4, get(frame, start + TCP_SEQUENCE, 4) + done);
        put(frame, start + TCP_FLAGS, 1, get(frame, start + TCP_FLAGS, 1) & ~cleared);
    } else {
        put(frame, start + UDP_LENGTH, 2, frame->size - start);
    }
    put(frame, field, 2,
        checksum_fold(get(frame, field, 2) + without_old_length + frame->size - start));
    offload_finish_checksum(segment);
}

static void fix_ip(struct frame *frame, size_t start, size_t segment_index)
{
    struct ip_header ip = read_ip(frame, start);

    if (!ip.is_v4) {
        put(frame, start + IPV6_LENGTH, 2, frame->size - ip.end);
        return;
    }
    put(frame, start + IPV4_LENGTH, 2, frame->size - start);
    put(frame, start + IPV4_ID, 2, get(frame, start + IPV4_ID, 2) + segment_index);
    put(frame, start + IPV4_CHECKSUM, 2, 0);
    put(frame, start + IPV4_CHECKSUM, 2, ~checksum_sum(frame->data + start, ip.end - start));
}

/* Makes right the UDP or GRE header that follows the IP header at 'start'. */
static void fix_tunnel(struct frame *frame, size_t start)
{
    struct ip_header ip = read_ip(frame, start);
    size_t length = frame->size - ip.end;

    if (ip.protocol == IPPROTO_GRE && get(frame, ip.end, 1) & GRE_HAS_CHECKSUM) {
        put(frame, ip.end + GRE_CHECKSUM, 2, 0);
        put(frame, ip.end + GRE_CHECKSUM, 2, ~sum_from(frame, ip.end));
    }
    if (ip.protocol != IPPROTO_UDP)
        return;
    put(frame, ip.end + UDP_LENGTH, 2, length);
    if (get(frame, ip.end + UDP_CHECKSUM, 2)) {
        uint16_t addresses =
            ip.is_v4
                ? checksum_sum(frame->data + start + IPV4_ADDRESSES, IPV4_SIZE - IPV4_ADDRESSES)
                : checksum_sum(frame->data + start + IPV6_ADDRESSES, IPV6_SIZE - IPV6_ADDRESSES);

        put(frame, ip.end + UDP_CHECKSUM, 2, checksum_fold(addresses + IPPROTO_UDP + length));
        put(frame, ip.end + UDP_CHECKSUM, 2, complement(sum_from(frame, ip.end)));
    }
}

static void cut(const struct packet *packet, const struct offload_layout *layout,
                offload_emit_fn *emit, void *context)
{
    const struct frame *whole = &packet->frame;
    size_t total = whole->size - layout->payload;
    uint8_t buffer[DATAPATH_MAX_FRAME];

    for (size_t done = 0, index = 0; done < total; done += packet->segment_size, index++) {
        size_t size = MIN(packet->segment_size, total - done);
        struct packet segment = *packet;

        segment.frame.data = buffer;
        segment.frame.size = layout->payload + size;
        memcpy(buffer, whole->data, layout->payload);
        memcpy(buffer + layout->payload, whole->data + layout->payload + done, size);

        /* From the inside out, because a tunnel's checksum covers what it carries. */
        fix_transport(&segment, whole, done, done + size == total);
        for (size_t i = 0; i < layout->n_ip; i++) {
            if (layout->is_tunnel[i])
                fix_tunnel(&segment.frame, layout->ip[i]);
            fix_ip(&segment.frame, layout->ip[i], index);
        }
        emit(context, buffer, segment.frame.size);
    }
}

bool offload_finish(struct packet *packet, offload_emit_fn *emit, void *context)
{
    struct offload_layout layout;

    if (!packet->segment_size) {
        offload_finish_checksum(packet);
        emit(context, packet->frame.data, packet->frame.size);
        return true;
    }
    if (!offload_find_layout(packet, &layout))
        return false;
    cut(packet, &layout, emit, context);
    return true;
}

struct punting {
    struct punt punt;
    const struct datapath_config *config;
    size_t count;
};

static void emit_punt(void *context, const uint8_t *data, size_t size)
{
    struct punting *punting = context;

    punting->count++;
    punting->punt.data = data;
    punting->punt.size = size;
    punting->config->on_punt(punting->config->context, &punting->punt);
}

size_t offload_punt(struct packet *packet, const struct punt *punt,
                    const struct datapath_config *config)
{
    struct punting punting = {*punt, config, 0};

    punting.punt.is_segment = packet->segment_size != 0;
    offload_finish(packet, emit_punt, &punting);
    return punting.count;
}
