#include "apps/router/packet.h"

#include <net/ethernet.h>
#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <string.h>
#include <sys/param.h>

#define ICMP_START_SIZE 8
#define IPV4_MAX_HEADER 60
#define FRAGMENT_UNIT 8

uint64_t mac_from_bytes(const uint8_t *bytes)
{
    uint64_t mac = 0;

    for (size_t i = 0; i < MAC_SIZE; i++)
        mac = mac << 8 | bytes[i];
    return mac;
}

void mac_to_bytes(uint64_t mac, uint8_t *bytes)
{
    for (size_t i = MAC_SIZE; i--; mac >>= 8)
        bytes[i] = mac;
}

static uint32_t add_words(uint32_t sum, const uint8_t *data, size_t size)
{
    for (size_t i = 0; i < size; i++)
        sum += i % 2 ? data[i] : data[i] << 8;
    return sum;
}

/* In network order. It is 0 over data that holds its right checksum. */
static uint16_t checksum(uint32_t sum, const void *data, size_t size)
{
    sum = add_words(sum, data, size);
    while (sum >> 16)
        sum = (sum & 0xffff) + (sum >> 16);
    return htons(~sum);
}

static uint16_t icmp_checksum(const struct ip_packet *packet, const uint8_t *message, size_t size)
{
    uint32_t pseudo_header = 0;

    if (ip_is_v6(&packet->source))
        pseudo_header = add_words(add_words(size + IPPROTO_ICMPV6, packet->source.bytes, IPV6_SIZE),
                                  packet->destination.bytes, IPV6_SIZE);
    return checksum(pseudo_header, message, size);
}

static bool read_ipv4(struct ip_packet *packet)
{
    struct iphdr header;

    if (packet->size < sizeof header)
        return false;
    memcpy(&header, packet->data, sizeof header);

    size_t header_size = 4 * (size_t)header.ihl;
    size_t size = ntohs(header.tot_len);
    uint16_t fragment = ntohs(header.frag_off);
    if (header.version != 4 || header_size < sizeof header || size < header_size ||
        size > packet->size || checksum(0, packet->data, header_size) ||
        FRAGMENT_UNIT * (size_t)(fragment & IP_OFFMASK) + size > IP_MAXPACKET)
        return false;
    packet->size = size;
    packet->source = ip_from_bytes(&header.saddr, IPV4_SIZE);
    packet->destination = ip_from_bytes(&header.daddr, IPV4_SIZE);
    packet->ttl = header.ttl;
    packet->protocol = header.protocol;
    packet->may_fragment = !(fragment & IP_DF);
    packet->is_fragment = fragment & (IP_MF | IP_OFFMASK);
    if (!(fragment & IP_OFFMASK)) {
        packet->payload = packet->data + header_size;
        packet->payload_size = size - header_size;
    }
    return true;
}

static bool is_extension(uint8_t protocol)
{
    return protocol == IPPROTO_HOPOPTS || protocol == IPPROTO_ROUTING ||
           protocol == IPPROTO_DSTOPTS || protocol == IPPROTO_FRAGMENT || protocol == IPPROTO_AH;
}

static void skip_extensions(struct ip_packet *packet, size_t position)
{
    while (is_extension(packet->protocol)) {
        struct ip6_frag header; /* As long as the shortest, and it starts as they all do. */

        if (packet->size - position < sizeof header)
            return;
        memcpy(&header, packet->data + position, sizeof header);
        if (packet->protocol == IPPROTO_FRAGMENT) {
            packet->is_fragment = true;
            if (header.ip6f_offlg & IP6F_OFF_MASK)
                return;
        } else {
            position += (size_t)header.ip6f_reserved * (packet->protocol == IPPROTO_AH ? 4 : 8);
        }
        position += sizeof header;
        packet->protocol = header.ip6f_nxt;
        if (position > packet->size)
            return;
    }
    packet->payload = packet->data + position;
    packet->payload_size = packet->size - position;
}

static bool read_ipv6(struct ip_packet *packet)
{
    struct ip6_hdr header;

    if (packet->size < sizeof header)
        return false;
    memcpy(&header, packet->data, sizeof header);
    if (header.ip6_vfc >> 4 != 6 || ntohs(header.ip6_plen) > packet->size - sizeof header)
        return false;
    packet->size = sizeof header + ntohs(header.ip6_plen);
    packet->source = ip_from_bytes(&header.ip6_src, IPV6_SIZE);
    packet->destination = ip_from_bytes(&header.ip6_dst, IPV6_SIZE);
    packet->ttl = header.ip6_hlim;
    packet->protocol = header.ip6_nxt;
    skip_extensions(packet, sizeof header);
    return true;
}

bool ip_packet_read(const uint8_t *frame, size_t size, struct ip_packet *packet)
{
    struct ether_header ethernet;

    if (size < sizeof ethernet || size > EPC_MAX_FRAME)
        return false;
    memcpy(&ethernet, frame, sizeof ethernet);
    *packet = (struct ip_packet){
        .source_mac = mac_from_bytes(ethernet.ether_shost),
        .destination_mac = mac_from_bytes(ethernet.ether_dhost),
        .data = frame + sizeof ethernet,
        .size = size - sizeof ethernet,
    };
    if (ntohs(ethernet.ether_type) == ETHERTYPE_IP)
        return read_ipv4(packet);
    return ntohs(ethernet.ether_type) == ETHERTYPE_IPV6 && read_ipv6(packet);
}

bool ip_packet_has_icmp(const struct ip_packet *packet)
{
    return packet->protocol == (ip_is_v6(&packet->source) ? IPPROTO_ICMPV6 : IPPROTO_ICMP) &&
           !packet->is_fragment && packet->payload_size >= ICMP_START_SIZE &&
           !icmp_checksum(packet, packet->payload, packet->payload_size);
}

void outgoing_start(struct outgoing *frame, uint64_t from, uint64_t to, uint16_t ethertype)
{
    struct ether_header ethernet = {.ether_type = htons(ethertype)};

    mac_to_bytes(from, ethernet.ether_shost);
    mac_to_bytes(to, ethernet.ether_dhost);
    frame->size = 0;
    outgoing_add(frame, &ethernet, sizeof ethernet);
}

void outgoing_add(struct outgoing *frame, const void *bytes, size_t size)
{
    size = MIN(size, sizeof frame->data - frame->size);
    memcpy(frame->data + frame->size, bytes, size);
    frame->size += size;
}

/* 'at' is where the checksum goes. */
static void put_checksum(struct outgoing *frame, size_t at, uint16_t sum)
{
    memcpy(frame->data + at, &sum, sizeof sum);
}

static void add_ipv4_header(struct outgoing *frame, struct iphdr header, const uint8_t *options,
                            size_t options_size, size_t data_size)
{
    header.ihl = (sizeof header + options_size) / 4;
    header.tot_len = htons(sizeof header + options_size + data_size);
    header.check = 0;
    outgoing_add(frame, &header, sizeof header);
    if (options_size)
        outgoing_add(frame, options, options_size);
    put_checksum(frame, ETHERNET_SIZE + offsetof(struct iphdr, check),
                 checksum(0, frame->data + ETHERNET_SIZE, frame->size - ETHERNET_SIZE));
}

void outgoing_icmp(struct outgoing *frame, const struct ip_packet *header, const uint8_t start[8],
                   const void *rest, size_t rest_size)
{
    static uint16_t last_id;
    size_t size = ICMP_START_SIZE + rest_size;

    outgoing_start(frame, header->source_mac, header->destination_mac,
                   ip_is_v6(&header->source) ? ETHERTYPE_IPV6 : ETHERTYPE_IP);
    if (ip_is_v6(&header->source)) {
        struct ip6_hdr ipv6 = {.ip6_flow = htonl(6 << 28),
                               .ip6_plen = htons(size),
                               .ip6_nxt = IPPROTO_ICMPV6,
                               .ip6_hlim = header->ttl};

        memcpy(&ipv6.ip6_src, header->source.bytes, IPV6_SIZE);
        memcpy(&ipv6.ip6_dst, header->destination.bytes, IPV6_SIZE);
        outgoing_add(frame, &ipv6, sizeof ipv6);
    } else {
        struct iphdr ipv4 = {
            .version = 4, .id = htons(++last_id), .ttl = header->ttl, .protocol = IPPROTO_ICMP};

        memcpy(&ipv4.saddr, header->source.bytes, IPV4_SIZE);
        memcpy(&ipv4.daddr, header->destination.bytes, IPV4_SIZE);
        add_ipv4_header(frame, ipv4, NULL, 0, size);
    }

    size_t at = frame->size;
    outgoing_add(frame, start, ICMP_START_SIZE);
    outgoing_add(frame, rest, rest_size);
    put_checksum(frame, at + 2, icmp_checksum(header, frame->data + at, frame->size - at));
}

/* Blanks the options that belong only in the first fragment. */
static void keep_copied_options(uint8_t *options, size_t size)
{
    for (size_t i = 0, length; i < size && options[i] != IPOPT_END; i += length) {
        length = options[i] == IPOPT_NOOP || i + 1 == size ? 1 : MAX(options[i + 1], 2);
        length = MIN(length, size - i);
        if (!IPOPT_COPIED(options[i]))
            memset(options + i, IPOPT_NOOP, length);
    }
}

static bool forward_ipv4(const struct ip_packet *packet, size_t mtu, size_t *offset,
                         struct outgoing *frame)
{
    uint8_t options[IPV4_MAX_HEADER];
    struct iphdr header;

    memcpy(&header, packet->data, sizeof header);

    size_t header_size = 4 * (size_t)header.ihl;
    size_t left = packet->size - header_size - *offset;
    size_t room = MAX(mtu, header_size + FRAGMENT_UNIT) - header_size;
    size_t size = left <= room ? left : room - room % FRAGMENT_UNIT;

    memcpy(options, packet->data + sizeof header, header_size - sizeof header);
    if (*offset)
        keep_copied_options(options, header_size - sizeof header);
    header.ttl--;
    header.frag_off =
        htons((ntohs(header.frag_off) + *offset / FRAGMENT_UNIT) | (size < left ? IP_MF : 0));
    add_ipv4_header(frame, header, options, header_size - sizeof header, size);
    outgoing_add(frame, packet->data + header_size + *offset, size);
    *offset += size;
    return size < left;
}

bool ip_packet_forward(const struct ip_packet *packet, uint64_t from, uint64_t to, size_t mtu,
                       size_t *offset, struct outgoing *frame)
{
    outgoing_start(frame, from, to, ip_is_v6(&packet->source) ? ETHERTYPE_IPV6 : ETHERTYPE_IP);
    if (!ip_is_v6(&packet->source))
        return forward_ipv4(packet, mtu, offset, frame);
    outgoing_add(frame, packet->data, packet->size);
    frame->data[ETHERNET_SIZE + offsetof(struct ip6_hdr, ip6_hlim)]--;
    return false;
}
