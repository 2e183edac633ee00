/* Reads what a frame says of the hosts at its ends. */
#include <net/ethernet.h>
#include <net/if_arp.h>
#include <netinet/icmp6.h>
#include <netinet/in.h>
#include <string.h>

#include <epc/host.h>

#include "lib/util.h"
#include "lib/wire.h"

#define ETHERTYPE_SERVICE_VLAN 0x88a8
#define IPV4_OFFSET_MASK 0x1fff
#define DHCP_SERVER_PORT 67
#define DHCP_CLIENT_PORT 68
#define DHCP_MAGIC 0x63825363
#define DHCP_PAD 0
#define DHCP_MESSAGE_TYPE 53
#define DHCP_END 255
#define DHCP_ACK 5

static struct epc_address get_address(struct wire_reader *reader, uint8_t size)
{
    struct epc_address address = {.size = size};

    wire_get_bytes(reader, address.bytes, size);
    return reader->overrun ? (struct epc_address){0} : address;
}

static void read_arp(struct wire_reader *reader, struct epc_sighting *sighting)
{
    sighting->resolves = true;
    if (wire_get(reader, 2) != ARPHRD_ETHER || wire_get(reader, 2) != ETHERTYPE_IP ||
        wire_get(reader, 1) != ETH_ALEN || wire_get(reader, 1) != 4)
        return;

    bool is_request = wire_get(reader, 2) == ARPOP_REQUEST;
    if (wire_get(reader, ETH_ALEN) != sighting->source)
        return;
    sighting->address = get_address(reader, 4);
    sighting->is_claimed = true;
    wire_take(reader, ETH_ALEN);
    if (is_request)
        sighting->target = get_address(reader, 4);
}

static bool is_dhcp_ack(struct wire_reader *options)
{
    if (wire_get(options, 4) != DHCP_MAGIC)
        return false;
    for (unsigned code; (code = wire_get(options, 1)) != DHCP_END && !options->overrun;) {
        size_t size = code == DHCP_PAD ? 0 : wire_get(options, 1);

        if (code == DHCP_MESSAGE_TYPE)
            return wire_get(options, 1) == DHCP_ACK;
        wire_take(options, size);
    }
    return false;
}

static void read_udp(struct wire_reader *reader, struct epc_sighting *sighting)
{
    if (wire_get(reader, 2) != DHCP_SERVER_PORT || wire_get(reader, 2) != DHCP_CLIENT_PORT)
        return;
    wire_take(reader, 4 + 16); /* The rest of UDP, and BOOTP up to the client's new address. */

    struct epc_address lease = get_address(reader, 4);
    wire_take(reader, 8);
    uint64_t client = wire_get(reader, ETH_ALEN);
    wire_take(reader, 10 + 64 + 128); /* Padding, the server's name and the boot file. */
    if (is_dhcp_ack(reader)) {
        sighting->lease = lease;
        sighting->client = client;
    }
}

static void read_ipv4(struct wire_reader *reader, struct epc_sighting *sighting)
{
    unsigned first = wire_get(reader, 1);
    size_t header_size = 4 * (first & 0xf);

    if (first >> 4 != 4 || header_size < 20)
        return;
    wire_take(reader, 5);

    bool is_later_fragment = wire_get(reader, 2) & IPV4_OFFSET_MASK;
    wire_take(reader, 1);
    unsigned protocol = wire_get(reader, 1);
    wire_take(reader, 2);
    sighting->address = get_address(reader, 4);
    wire_take(reader, header_size - 16);
    if (protocol == IPPROTO_UDP && !is_later_fragment)
        read_udp(reader, sighting);
}

static void read_ipv6(struct wire_reader *reader, struct epc_sighting *sighting)
{
    if (wire_get(reader, 6) >> 44 != 6)
        return;

    unsigned next = wire_get(reader, 1);
    bool is_from_this_link = wire_get(reader, 1) == UINT8_MAX;
    sighting->address = get_address(reader, 16);
    wire_take(reader, 16);

    unsigned type = wire_get(reader, 1);
    if (next != IPPROTO_ICMPV6 || !is_from_this_link || type < ND_ROUTER_SOLICIT ||
        type > ND_NEIGHBOR_ADVERT)
        return;
    sighting->resolves = sighting->is_claimed = true;
    wire_take(reader, 7);
    if (type == ND_NEIGHBOR_ADVERT)
        sighting->address = get_address(reader, 16);
    else if (type == ND_NEIGHBOR_SOLICIT)
        sighting->target = get_address(reader, 16);
    if (sighting->target.size && !memcmp(sighting->address.bytes, &in6addr_any, 16)) {
        sighting->address = sighting->target;
        sighting->is_claimed = false;
    }
}

int epc_sighting_read(const void *frame, size_t size, struct epc_sighting *sighting)
{
    struct wire_reader reader = {.data = frame, .size = size};

    *sighting = (struct epc_sighting){0};
    sighting->destination = wire_get(&reader, ETH_ALEN);
    sighting->source = wire_get(&reader, ETH_ALEN);
    sighting->ethertype = wire_get(&reader, 2);
    if (reader.overrun)
        return -EBADMSG;
    while (sighting->ethertype == ETHERTYPE_VLAN || sighting->ethertype == ETHERTYPE_SERVICE_VLAN) {
        sighting->ethertype = (uint16_t)wire_get(&reader, 4);
        sighting->n_tags++;
    }

    if (sighting->ethertype == ETHERTYPE_ARP)
        read_arp(&reader, sighting);
    else if (sighting->ethertype == ETHERTYPE_IP)
        read_ipv4(&reader, sighting);
    else if (sighting->ethertype == ETHERTYPE_IPV6)
        read_ipv6(&reader, sighting);
    return 0;
}
