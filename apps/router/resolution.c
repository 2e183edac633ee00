/* ARP (RFC 826) and neighbour discovery (RFC 4861), as one kind of message. */
#include <netinet/icmp6.h>
#include <netinet/if_ether.h>
#include <string.h>

#include "apps/router/packet.h"

#define ND_HOP_LIMIT 255
#define OPTION_UNIT 8
#define BROADCAST_MAC UINT64_C(0xffffffffffff)
#define IPV6_MULTICAST_MAC UINT64_C(0x333300000000)

static bool read_arp(const uint8_t *frame, size_t size, struct resolution *message)
{
    struct __attribute__((packed)) {
        struct ether_header ethernet;
        struct ether_arp arp;
    } wire;

    if (size < sizeof wire)
        return false;
    memcpy(&wire, frame, sizeof wire);
    *message = (struct resolution){
        .is_request = ntohs(wire.arp.arp_op) == ARPOP_REQUEST,
        .sender = ip_from_bytes(wire.arp.arp_spa, IPV4_SIZE),
        .sender_mac = mac_from_bytes(wire.arp.arp_sha),
        .target = ip_from_bytes(wire.arp.arp_tpa, IPV4_SIZE),
    };
    return ntohs(wire.ethernet.ether_type) == ETHERTYPE_ARP &&
           ntohs(wire.arp.arp_hrd) == ARPHRD_ETHER && ntohs(wire.arp.arp_pro) == ETHERTYPE_IP &&
           wire.arp.arp_hln == MAC_SIZE && wire.arp.arp_pln == IPV4_SIZE &&
           (message->is_request || ntohs(wire.arp.arp_op) == ARPOP_REPLY);
}

static uint8_t address_option(const struct resolution *message)
{
    return message->is_request ? ND_OPT_SOURCE_LINKADDR : ND_OPT_TARGET_LINKADDR;
}

static bool read_options(const uint8_t *options, size_t size, struct resolution *message)
{
    for (size_t length; size; options += length, size -= length) {
        length = size < OPTION_UNIT ? 0 : OPTION_UNIT * (size_t)options[1];
        if (!length || length > size)
            return false;
        if (options[0] == address_option(message))
            message->sender_mac = mac_from_bytes(options + 2);
    }
    return true;
}

static bool read_discovery(const struct ip_packet *packet, struct resolution *message)
{
    struct nd_neighbor_solicit wire;

    if (packet->ttl != ND_HOP_LIMIT || packet->payload_size < sizeof wire ||
        !ip_packet_has_icmp(packet))
        return false;
    memcpy(&wire, packet->payload, sizeof wire);

    bool is_request = wire.nd_ns_type == ND_NEIGHBOR_SOLICIT;
    struct epc_address subject = ip_from_bytes(&wire.nd_ns_target, IPV6_SIZE);
    *message = (struct resolution){
        .is_request = is_request,
        .sender = is_request ? packet->source : subject,
        .sender_mac = packet->source_mac,
        .target = is_request ? subject : packet->destination,
    };
    return (is_request || wire.nd_ns_type == ND_NEIGHBOR_ADVERT) && !wire.nd_ns_code &&
           ip_is_unicast(&subject) &&
           read_options(packet->payload + sizeof wire, packet->payload_size - sizeof wire, message);
}

bool resolution_read(const uint8_t *frame, size_t size, struct resolution *message)
{
    struct ip_packet packet;
    bool is_read = ip_packet_read(frame, size, &packet)
                       ? ip_is_v6(&packet.source) && read_discovery(&packet, message)
                       : read_arp(frame, size, message);

    return is_read && message->sender_mac && !(message->sender_mac & MAC_GROUP_BIT);
}

static void write_arp(const struct resolution *message, struct outgoing *frame)
{
    struct ether_arp arp = {.ea_hdr = {htons(ARPHRD_ETHER), htons(ETHERTYPE_IP), MAC_SIZE,
                                       IPV4_SIZE,
                                       htons(message->is_request ? ARPOP_REQUEST : ARPOP_REPLY)}};

    mac_to_bytes(message->sender_mac, arp.arp_sha);
    memcpy(arp.arp_spa, message->sender.bytes, IPV4_SIZE);
    mac_to_bytes(message->target_mac, arp.arp_tha);
    memcpy(arp.arp_tpa, message->target.bytes, IPV4_SIZE);
    outgoing_start(frame, message->sender_mac,
                   message->target_mac ? message->target_mac : BROADCAST_MAC, ETHERTYPE_ARP);
    outgoing_add(frame, &arp, sizeof arp);
}

/* A request goes to the target's solicited-node group, and an answer to all nodes. */
static void address_to_group(const struct resolution *message, struct ip_packet *header)
{
    uint8_t *group = header->destination.bytes;

    ip_parse(message->is_request ? "ff02::1:ff00:0" : "ff02::1", &header->destination);
    if (message->is_request)
        memcpy(group + 13, message->target.bytes + 13, 3);
    header->destination_mac = IPV6_MULTICAST_MAC | (uint32_t)mac_from_bytes(group + 10);
}

static void write_discovery(const struct resolution *message, struct outgoing *frame)
{
    enum {
        ROUTER = 0x80,
        SOLICITED = 0x40,
        OVERRIDE = 0x20
    };
    uint8_t start[8] = {message->is_request ? ND_NEIGHBOR_SOLICIT : ND_NEIGHBOR_ADVERT};
    uint8_t rest[IPV6_SIZE + OPTION_UNIT] = {[IPV6_SIZE] = address_option(message), 1};
    struct ip_packet header = {
        .source_mac = message->sender_mac,
        .destination_mac = message->target_mac,
        .source = message->sender,
        .destination = message->target,
        .ttl = ND_HOP_LIMIT,
    };

    if (!message->target_mac)
        address_to_group(message, &header);
    if (!message->is_request)
        start[4] =
            (message->is_proxy ? 0 : ROUTER | OVERRIDE) | (message->target_mac ? SOLICITED : 0);
    memcpy(rest, message->is_request ? message->target.bytes : message->sender.bytes, IPV6_SIZE);
    mac_to_bytes(message->sender_mac, rest + IPV6_SIZE + 2);
    outgoing_icmp(frame, &header, start, rest, sizeof rest);
}

void resolution_write(const struct resolution *message, struct outgoing *frame)
{
    if (ip_is_v6(&message->sender))
        write_discovery(message, frame);
    else
        write_arp(message, frame);
}
