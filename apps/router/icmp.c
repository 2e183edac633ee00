/* Echo replies and errors (RFC 792, 1812 and 4443). They go back to the neighbour that the packet
 * came from, which needs no route and no resolving. */
#include <netinet/icmp6.h>
#include <netinet/ip6.h>
#include <netinet/ip_icmp.h>
#include <string.h>
#include <sys/param.h>

#include "apps/router/packet.h"

#define OWN_TTL 64
#define START_SIZE 8
#define MAX_QUOTE_V4 (576 - sizeof(struct iphdr) - START_SIZE)
#define MAX_QUOTE_V6 (IPV6_MIN_MTU - sizeof(struct ip6_hdr) - START_SIZE)

/* Type and code for IPv4, and for IPv6. A type of 0 means that there is no such message. */
static const uint8_t messages[][2][2] = {
    [COMPLAINT_TIME_EXCEEDED] = {{ICMP_TIME_EXCEEDED, ICMP_EXC_TTL},
                                 {ICMP6_TIME_EXCEEDED, ICMP6_TIME_EXCEED_TRANSIT}},
    [COMPLAINT_NO_ROUTE] = {{ICMP_DEST_UNREACH, ICMP_NET_UNREACH},
                            {ICMP6_DST_UNREACH, ICMP6_DST_UNREACH_NOROUTE}},
    [COMPLAINT_NO_HOST] = {{ICMP_DEST_UNREACH, ICMP_HOST_UNREACH},
                           {ICMP6_DST_UNREACH, ICMP6_DST_UNREACH_ADDR}},
    [COMPLAINT_PROHIBITED] = {{ICMP_DEST_UNREACH, ICMP_PKT_FILTERED},
                              {ICMP6_DST_UNREACH, ICMP6_DST_UNREACH_ADMIN}},
    [COMPLAINT_NO_PORT] = {{ICMP_DEST_UNREACH, ICMP_PORT_UNREACH},
                           {ICMP6_DST_UNREACH, ICMP6_DST_UNREACH_NOPORT}},
    [COMPLAINT_NO_PROTOCOL] = {{ICMP_DEST_UNREACH, ICMP_PROT_UNREACH}, {0}},
    [COMPLAINT_BEYOND_SCOPE] = {{0}, {ICMP6_DST_UNREACH, ICMP6_DST_UNREACH_BEYONDSCOPE}},
    [COMPLAINT_TOO_BIG] = {{ICMP_DEST_UNREACH, ICMP_FRAG_NEEDED}, {ICMP6_PACKET_TOO_BIG, 0}},
};

static bool is_between_two(const struct ip_packet *packet)
{
    return ip_is_unicast(&packet->source) && ip_is_unicast(&packet->destination) &&
           !((packet->source_mac | packet->destination_mac) & MAC_GROUP_BIT);
}

static struct ip_packet way_back(const struct ip_packet *packet, const struct epc_address *source)
{
    return (struct ip_packet){
        .source_mac = packet->destination_mac,
        .destination_mac = packet->source_mac,
        .source = *source,
        .destination = packet->source,
        .ttl = OWN_TTL,
    };
}

bool icmp_answer_echo(const struct ip_packet *packet, struct outgoing *frame)
{
    bool is_v6 = ip_is_v6(&packet->source);
    uint8_t start[START_SIZE] = {is_v6 ? ICMP6_ECHO_REPLY : ICMP_ECHOREPLY};
    struct ip_packet header = way_back(packet, &packet->destination);

    if (!is_between_two(packet) || !ip_packet_has_icmp(packet) ||
        packet->payload[0] != (is_v6 ? ICMP6_ECHO_REQUEST : ICMP_ECHO))
        return false;
    memcpy(start + 4, packet->payload + 4, 4);
    outgoing_icmp(frame, &header, start, packet->payload + START_SIZE,
                  packet->payload_size - START_SIZE);
    return true;
}

/* An ICMP message of an unknown type, or too short to have one, may be an error too. */
static bool may_be_an_error(const struct ip_packet *packet)
{
    bool is_v6 = ip_is_v6(&packet->source);

    if (packet->protocol != (is_v6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP))
        return false;
    if (!packet->payload_size)
        return true;

    uint8_t type = packet->payload[0];
    return is_v6 ? !(type & ICMP6_INFOMSG_MASK) || type == ND_REDIRECT : !ICMP_INFOTYPE(type);
}

bool icmp_complain(const struct ip_packet *packet, enum complaint complaint, uint32_t mtu,
                   const struct epc_address *source, struct outgoing *frame)
{
    bool is_v6 = ip_is_v6(&packet->source);
    const uint8_t *message = messages[complaint][is_v6];
    const uint8_t start[START_SIZE] = {message[0], message[1], [6] = mtu >> 8, mtu};
    struct ip_packet header = way_back(packet, source);

    if (!message[0] || !is_between_two(packet) || !packet->payload || may_be_an_error(packet))
        return false;
    outgoing_icmp(frame, &header, start, packet->data,
                  MIN(packet->size, is_v6 ? MAX_QUOTE_V6 : MAX_QUOTE_V4));
    return true;
}
