#include "apps/router/ip.h"

#include <arpa/inet.h>
#include <errno.h>
#include <string.h>

struct epc_address ip_from_bytes(const void *bytes, size_t size)
{
    struct epc_address address = {.size = size};

    memcpy(address.bytes, bytes, size);
    return address;
}

bool ip_equal(const struct epc_address *a, const struct epc_address *b)
{
    return a->size == b->size && !memcmp(a->bytes, b->bytes, a->size);
}

bool ip_parse(const char *text, struct epc_address *address)
{
    *address = (struct epc_address){.size = strchr(text, ':') ? IPV6_SIZE : IPV4_SIZE};
    return inet_pton(ip_is_v6(address) ? AF_INET6 : AF_INET, text, address->bytes) == 1;
}

/* These two spare a full table millions of calls of sprintf(). */
static char *put_decimal(char *text, uint8_t number)
{
    if (number >= 100)
        *text++ = (char)('0' + number / 100);
    if (number >= 10)
        *text++ = (char)('0' + number / 10 % 10);
    *text++ = (char)('0' + number % 10);
    return text;
}

struct ip_text ip_format(const struct epc_address *address)
{
    struct ip_text result = {""};
    char *end = result.text;

    if (ip_is_v6(address))
        inet_ntop(AF_INET6, address->bytes, result.text, sizeof result.text);
    for (size_t i = 0; address->size == IPV4_SIZE && i < IPV4_SIZE; i++) {
        if (i)
            *end++ = '.';
        end = put_decimal(end, address->bytes[i]);
    }
    return result;
}

bool ip_is_unicast(const struct epc_address *address)
{
    static const uint8_t zeros[IPV6_SIZE - 1];
    const uint8_t *bytes = address->bytes;

    if (!ip_is_v6(address))
        return bytes[0] && bytes[0] != 127 && bytes[0] < 224;
    return bytes[0] != 0xff && (bytes[15] > 1 || memcmp(bytes, zeros, sizeof zeros) != 0);
}

bool ip_is_link_local(const struct epc_address *address)
{
    return ip_is_v6(address) && address->bytes[0] == 0xfe && (address->bytes[1] & 0xc0) == 0x80;
}

struct prefix prefix_of(const struct epc_address *address, unsigned length)
{
    struct prefix prefix = {.address.size = address->size, .length = length};

    memcpy(prefix.address.bytes, address->bytes, (length + 7) / 8);
    if (length % 8)
        prefix.address.bytes[length / 8] &= 0xff00 >> length % 8;
    return prefix;
}

struct prefix prefix_of_host(const struct epc_address *address)
{
    return prefix_of(address, 8 * address->size);
}

bool prefix_contains(const struct prefix *prefix, const struct epc_address *address)
{
    struct prefix one = prefix_of(&prefix->address, prefix->length);
    struct prefix other = prefix_of(address, prefix->length);

    return ip_equal(&one.address, &other.address);
}

struct ip_text prefix_format(const struct prefix *prefix)
{
    struct ip_text result = ip_format(&prefix->address);
    char *end = result.text + strlen(result.text);

    *end = '/';
    *put_decimal(end + 1, prefix->length) = '\0';
    return result;
}

bool decimal_parse(const char *text, uint32_t max, uint32_t *value)
{
    uint64_t number = 0;
    const char *digit = text;

    for (; *digit >= '0' && *digit <= '9' && number <= max; digit++)
        number = 10 * number + (*digit - '0');
    *value = number;
    return digit > text && !*digit && number <= max;
}

int prefix_parse(const char *text, struct prefix *prefix, struct epc_error *error)
{
    char address[INET6_ADDRSTRLEN] = "";
    size_t size = strcspn(text, "/");

    if (size < sizeof address)
        memcpy(address, text, size);
    if (!ip_parse(address, &prefix->address))
        return epc_fail(error, -EINVAL, "'%.60s' is not like 10.1.0.0/16 or fd00:1::/64", text);

    uint32_t bits = 8 * prefix->address.size;
    uint32_t length = bits;
    if (text[size] && !decimal_parse(text + size + 1, bits, &length))
        return epc_fail(error, -EINVAL, "the length in '%.60s' must be from 0 to %u", text, bits);
    prefix->length = length;
    return 0;
}
