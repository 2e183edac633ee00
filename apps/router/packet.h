/* Reads and writes the frames that the router deals with itself: ARP, neighbour discovery, ICMP and
 * fragments. Nothing here knows of routes or ports. MAC addresses are numbers, as in the graph. */
#ifndef APPS_ROUTER_PACKET_H
#define APPS_ROUTER_PACKET_H

#include <epc/agent.h>

#include "apps/router/ip.h"

#define MAC_SIZE 6
#define MAC_GROUP_BIT (UINT64_C(1) << 40)
#define ETHERNET_SIZE 14
#define IPV6_MIN_MTU 1280

/* An IP packet whose header and length are sound. It points into the frame. */
struct ip_packet {
    uint64_t source_mac;
    uint64_t destination_mac;
    const uint8_t *data;
    size_t size; /* Without Ethernet's header and padding. */
    struct epc_address source;
    struct epc_address destination;
    uint8_t ttl;
    bool may_fragment;
    bool is_fragment;
    uint8_t protocol; /* Behind any extension headers. */
    /* That protocol's header; NULL in a later fragment, or if the extensions are cut short. */
    const uint8_t *payload;
    size_t payload_size;
};

/* An ARP message, a neighbour solicitation or a neighbour advertisement. */
struct resolution {
    bool is_request;
    struct epc_address sender; /* All zeros from a host that only checks for a duplicate. */
    uint64_t sender_mac;
    struct epc_address target; /* What a request asks for, or whom an answer is for. */
    uint64_t target_mac;       /* For writing: 0 sends it to all whom it may concern. */
    bool is_proxy;             /* For writing: the answer is given for another. */
};

enum complaint {
    COMPLAINT_TIME_EXCEEDED,
    COMPLAINT_NO_ROUTE,
    COMPLAINT_NO_HOST,
    COMPLAINT_PROHIBITED,
    COMPLAINT_NO_PORT,
    COMPLAINT_NO_PROTOCOL,
    COMPLAINT_BEYOND_SCOPE,
    COMPLAINT_TOO_BIG,
};

struct outgoing {
    size_t size;
    uint8_t data[EPC_MAX_FRAME];
};

/* In packet.c. */

bool ip_packet_read(const uint8_t *frame, size_t size, struct ip_packet *packet);

/* Makes the frame that takes a packet one hop on, or the fragment of it that starts '*offset' bytes
 * into its data. Begin with 0, and call again while this returns true. */
bool ip_packet_forward(const struct ip_packet *packet, uint64_t from, uint64_t to, size_t mtu,
                       size_t *offset, struct outgoing *frame);

void outgoing_start(struct outgoing *frame, uint64_t from, uint64_t to, uint16_t ethertype);
void outgoing_add(struct outgoing *frame, const void *bytes, size_t size);

/* Whether the payload is an unfragmented ICMP message of the packet's family, with the right
 * checksum. */
bool ip_packet_has_icmp(const struct ip_packet *packet);

/* Writes a whole frame: 'header' gives its addresses and TTL, and the message is 'start', whose
 * checksum is zero, and then 'rest'. */
void outgoing_icmp(struct outgoing *frame, const struct ip_packet *header, const uint8_t start[8],
                   const void *rest, size_t rest_size);

uint64_t mac_from_bytes(const uint8_t *bytes);
void mac_to_bytes(uint64_t mac, uint8_t *bytes);

/* In icmp.c. Each gives false if there must be no answer. */

bool icmp_answer_echo(const struct ip_packet *packet, struct outgoing *frame);
bool icmp_complain(const struct ip_packet *packet, enum complaint complaint, uint32_t mtu,
                   const struct epc_address *source, struct outgoing *frame);

/* In resolution.c. */

bool resolution_read(const uint8_t *frame, size_t size, struct resolution *message);
void resolution_write(const struct resolution *message, struct outgoing *frame);

#endif
