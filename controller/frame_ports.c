/* epc_frame_read_ports(). Each reader stops at the transport header, and gives its protocol. */
#include <net/ethernet.h>
#include <netinet/in.h>
#include <netinet/ip.h>

#include <epc/frame.h>

#include "lib/wire.h"

#define IPV6_FRAGMENT_OFFSET 0xfff8
#define IPV6_MORE_FRAGMENTS 1

static unsigned skip_ipv4(struct wire_reader *reader, bool *is_fragment)
{
    size_t header_size = 4 * (wire_get(reader, 6) >> 40 & 0xf);

    *is_fragment = wire_get(reader, 2) & (IP_MF | IP_OFFMASK);

    unsigned protocol = (uint8_t)wire_get(reader, 2);
    if (header_size < sizeof(struct iphdr))
        return IPPROTO_NONE;
    wire_take(reader, header_size - 10);
    return protocol;
}

static unsigned skip_ipv6(struct wire_reader *reader, bool *is_fragment)
{
    unsigned next = (uint8_t)wire_get(reader, 7);

    wire_take(reader, 1 + 2 * sizeof(struct in6_addr));
    while (!reader->overrun &&
           (next == IPPROTO_HOPOPTS || next == IPPROTO_ROUTING || next == IPPROTO_DSTOPTS ||
            next == IPPROTO_AH || next == IPPROTO_FRAGMENT)) {
        unsigned current = next;

        next = wire_get(reader, 1);

        size_t length = wire_get(reader, 1);
        if (current != IPPROTO_FRAGMENT) {
            wire_take(reader, 6 + length * (current == IPPROTO_AH ? 4 : 8));
            continue;
        }

        unsigned place = wire_get(reader, 6) >> 32;
        if (place & IPV6_FRAGMENT_OFFSET)
            return IPPROTO_FRAGMENT;
        *is_fragment = place & IPV6_MORE_FRAGMENTS;
    }
    return next;
}

bool epc_frame_read_ports(const void *frame, size_t size, struct epc_frame_ports *ports)
{
    struct wire_reader reader = {.data = frame, .size = size};
    bool is_fragment = false;

    *ports = (struct epc_frame_ports){0};
    wire_take(&reader, 2 * ETH_ALEN);

    uint16_t type = wire_get(&reader, 2);
    if (type == ETH_P_8021Q || type == ETH_P_8021AD)
        type = (uint16_t)wire_get(&reader, 4);

    unsigned protocol = type == ETH_P_IP     ? skip_ipv4(&reader, &is_fragment)
                        : type == ETH_P_IPV6 ? skip_ipv6(&reader, &is_fragment)
                                             : IPPROTO_NONE;
    uint32_t both = is_fragment ? 0 : wire_get(&reader, 4);
    if (reader.overrun || (protocol != IPPROTO_TCP && protocol != IPPROTO_UDP))
        return false;
    *ports = (struct epc_frame_ports){protocol, both >> 16, (uint16_t)both};
    return true;
}
