/* IPv4 and IPv6 addresses and prefixes. Their unused bytes are zero, so they serve as keys. */
#ifndef APPS_ROUTER_IP_H
#define APPS_ROUTER_IP_H

#include <epc/graph.h>

#define IPV4_SIZE 4
#define IPV6_SIZE 16

struct prefix {
    struct epc_address address;
    uint8_t length;
};

/* Returned by value, so that a call can be an argument of printf(). */
struct ip_text {
    char text[52];
};

struct epc_address ip_from_bytes(const void *bytes, size_t size);
bool ip_equal(const struct epc_address *a, const struct epc_address *b);
bool ip_parse(const char *text, struct epc_address *address);
struct ip_text ip_format(const struct epc_address *address);

/* Whether a host can have it. */
bool ip_is_unicast(const struct epc_address *address);

/* In fe80::/10. */
bool ip_is_link_local(const struct epc_address *address);

static inline bool ip_is_v6(const struct epc_address *address)
{
    return address->size == IPV6_SIZE;
}

/* The first 'length' bits of the address, and all of them. */
struct prefix prefix_of(const struct epc_address *address, unsigned length);
struct prefix prefix_of_host(const struct epc_address *address);

bool prefix_contains(const struct prefix *prefix, const struct epc_address *address);
struct ip_text prefix_format(const struct prefix *prefix);

/* Reads ADDRESS or ADDRESS/LENGTH, and keeps the host bits. */
int prefix_parse(const char *text, struct prefix *prefix, struct epc_error *error);

/* Reads all of 'text' as a decimal number of at most 'max'. */
bool decimal_parse(const char *text, uint32_t max, uint32_t *value);

#endif
