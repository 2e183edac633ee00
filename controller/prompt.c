/* Frames that make a quiet plain host speak. */
#include <net/ethernet.h>
#include <net/if_arp.h>
#include <netinet/icmp6.h>
#include <netinet/in.h>

#include <epc/host.h>

#include "lib/util.h"
#include "lib/wire.h"

#define MAX_TAGS_SIZE 8
#define SOLICITATION_SIZE 32

/* From no address, as in RFC 5227, so that the host answers whatever its subnet and notes nothing.
 */
static void put_arp_request(struct wire_writer *writer, const struct epc_address *target)
{
    wire_put(writer, ETHERTYPE_ARP, 2);
    wire_put(writer, ARPHRD_ETHER, 2);
    wire_put(writer, ETHERTYPE_IP, 2);
    wire_put(writer, ETH_ALEN, 1);
    wire_put(writer, 4, 1);
    wire_put(writer, ARPOP_REQUEST, 2);
    wire_put(writer, EPC_PROMPT_MAC, ETH_ALEN);
    wire_put(writer, 0, 4);
    wire_put(writer, 0, ETH_ALEN);
    wire_put_bytes(writer, target->bytes, 4);
}

/* 'reader' has the two IPv6 addresses and then the message. */
static uint16_t icmpv6_checksum(struct wire_reader reader)
{
    uint32_t sum = IPPROTO_ICMPV6 + SOLICITATION_SIZE;

    while (!reader.overrun)
        sum += wire_get(&reader, 2);
    while (sum >> 16)
        sum = (sum & 0xffff) + (sum >> 16);
    return ~sum;
}

static void put_solicitation(struct wire_writer *writer, const struct epc_address *target)
{
    wire_put(writer, ETHERTYPE_IPV6, 2);
    wire_put(writer, 6u << 28, 4);
    wire_put(writer, SOLICITATION_SIZE, 2);
    wire_put(writer, IPPROTO_ICMPV6, 1);
    wire_put(writer, UINT8_MAX, 1);

    size_t start = writer->position;
    wire_put(writer, UINT64_C(0xfe80) << 48, 8);
    wire_put(writer, EPC_PROMPT_MAC, 8);
    wire_put_bytes(writer, target->bytes, 16);
    wire_put(writer, ND_NEIGHBOR_SOLICIT << 8, 2);

    struct wire_writer checksum = *writer;
    wire_put(writer, 0, 6);
    wire_put_bytes(writer, target->bytes, 16);
    wire_put(writer, ND_OPT_SOURCE_LINKADDR << 8 | 1, 2);
    wire_put(writer, EPC_PROMPT_MAC, ETH_ALEN);
    wire_put(&checksum,
             icmpv6_checksum((struct wire_reader){.data = writer->data + start,
                                                  .size = writer->position - start}),
             2);
}

size_t epc_host_prompt(const struct epc_node *host, const struct epc_address *address,
                       const void *tags, size_t tags_size, uint8_t frame[EPC_MAX_PROMPT])
{
    struct wire_writer writer = {.data = frame, .size = EPC_MAX_PROMPT};

    wire_put(&writer, host->id, ETH_ALEN);
    wire_put(&writer, EPC_PROMPT_MAC, ETH_ALEN);
    if (tags_size)
        wire_put_bytes(&writer, tags, MIN(tags_size, MAX_TAGS_SIZE));
    (address->size == 4 ? put_arp_request : put_solicitation)(&writer, address);
    return writer.position;
}
