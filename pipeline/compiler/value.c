#include "pipeline/compiler/value.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "pipeline/bits.h"
#include "pipeline/try.h"

#define MAX_BYTES (PROGRAM_MAX_WIDE_BITS / 8)
#define MAC_BITS 48
#define IPV4_BITS 32
#define IPV6_BITS 128

/* 16 or more if 'c' is not a digit in any base. */
static unsigned digit_value(char c)
{
    if (!isxdigit((unsigned char)c))
        return 16;
    return isdigit((unsigned char)c) ? c - '0' : tolower((unsigned char)c) - 'a' + 10;
}

static bool has_prefix(const char *text, char letter)
{
    return text[0] == '0' && tolower((unsigned char)text[1]) == letter && text[2];
}

/* Six groups of one or two hex digits, between colons or hyphens. */
static bool parse_mac(const char *text, uint8_t *bytes)
{
    for (int i = 0; i < MAC_BITS / 8; i++) {
        if ((i && *text != ':' && *text != '-') || digit_value(text[i > 0]) >= 16)
            return false;
        text += i > 0;
        bytes[i] = digit_value(*text++);
        if (digit_value(*text) < 16)
            bytes[i] = bytes[i] << 4 | digit_value(*text++);
    }
    return !*text;
}

uint32_t value_address_bits(const char *text)
{
    uint8_t bytes[MAX_BYTES];

    if (parse_mac(text, bytes))
        return MAC_BITS;
    if (inet_pton(AF_INET, text, bytes) == 1)
        return IPV4_BITS;
    return inet_pton(AF_INET6, text, bytes) == 1 ? IPV6_BITS : 0;
}

static int parse_digits(const char *text, uint32_t bits, uint8_t *bytes, struct epc_error *error)
{
    unsigned base = has_prefix(text, 'x') ? 16 : has_prefix(text, 'b') ? 2 : 10;
    const char *digit = base == 10 ? text : text + 2;
    size_t size = DIV_ROUND_UP(bits, 8);
    bool fits = true;

    memset(bytes, 0, size);
    do {
        unsigned carry = digit_value(*digit);

        if (carry >= base)
            return epc_fail(error, -EINVAL, "'%.64s' is not a number or an address", text);
        for (size_t i = size; i-- > 0; carry >>= 8) {
            carry += bytes[i] * base;
            bytes[i] = carry;
        }
        fits = fits && !carry;
    } while (*++digit);
    /* 0800 may be meant as hex, octal or decimal. */
    if (base == 10 && text[0] == '0' && text[1])
        return epc_fail(error, -EINVAL,
                        "'%.64s' is ambiguous: write 0x before hex, and no "
                        "leading zero in decimal",
                        text);
    if (!fits || (bits % 8 && bytes[0] >> bits % 8))
        return epc_fail(error, -EINVAL, "%.64s does not fit in %" PRIu32 " bits", text, bits);
    return 0;
}

static int parse_byte_string(const char *text, size_t size, uint8_t *bytes, struct epc_error *error)
{
    size_t n_digits = has_prefix(text, 'x') ? strspn(text + 2, "0123456789abcdefABCDEF") : 0;

    if (!n_digits || n_digits % 2 || text[2 + n_digits] || n_digits / 2 > size)
        return epc_fail(error, -EINVAL, "'%.64s' is not 0x and 1 to %zu pairs of hex digits", text,
                        size);
    memset(bytes, 0, size);
    for (size_t i = 0; i < n_digits; i++)
        bytes[i / 2] = bytes[i / 2] << 4 | digit_value(text[2 + i]);
    return 0;
}

int value_parse(const char *text, uint32_t bits, uint8_t *bytes, struct epc_error *error)
{
    uint32_t address_bits = value_address_bits(text);

    if (bits > PROGRAM_MAX_WIDE_BITS)
        return parse_byte_string(text, DIV_ROUND_UP(bits, 8), bytes, error);
    if (!address_bits)
        return parse_digits(text, bits, bytes, error);
    if (address_bits != bits)
        return epc_fail(error, -EINVAL, "%s is an address of %" PRIu32 " bits, not of %" PRIu32,
                        text, address_bits, bits);
    if (bits == MAC_BITS)
        parse_mac(text, bytes);
    else
        inet_pton(bits == IPV4_BITS ? AF_INET : AF_INET6, text, bytes);
    return 0;
}

/* Sets the top 'length' of 'bits'. */
static void prefix_mask(uint32_t bits, uint32_t length, uint8_t *mask)
{
    size_t size = DIV_ROUND_UP(bits, 8);
    size_t first = 8 * size - bits;

    memset(mask, 0, size);
    for (uint32_t done = 0; done < length; done += 8)
        bits_put(mask, first + done, MIN(length - done, 8), UINT8_MAX);
}

void value_full_mask(uint32_t bits, uint8_t *mask)
{
    prefix_mask(bits, bits, mask);
}

static int parse_mask(const char *text, bool of_address, uint32_t bits, uint8_t *mask,
                      struct epc_error *error)
{
    uint64_t length;

    if (!of_address || text[strspn(text, "0123456789")])
        return value_parse(text, bits, mask, error);
    if (!parse_number(text, bits, &length))
        return epc_fail(error, -EINVAL, "'/%.64s' is not a prefix length from 0 to %" PRIu32, text,
                        bits);
    prefix_mask(bits, length, mask);
    return 0;
}

int value_parse_masked(const char *text, uint32_t bits, uint8_t *bytes, uint8_t *mask,
                       struct epc_error *error)
{
    const char *slash = strchr(text, '/');
    char value[PROGRAM_MAX_WIDE_BITS + sizeof "0b"];

    if (!strcmp(text, "any"))
        return value_parse_masked("0/0", bits, bytes, mask, error);
    if (!slash || slash - text >= (ptrdiff_t)sizeof value) {
        value_full_mask(bits, mask);
        return value_parse(text, bits, bytes, error);
    }
    snprintf(value, sizeof value, "%.*s", (int)(slash - text), text);
    TRY(value_parse(value, bits, bytes, error));
    TRY(parse_mask(slash + 1, value_address_bits(value), bits, mask, error));
    for (size_t i = 0; i < DIV_ROUND_UP(bits, 8); i++) {
        if (bytes[i] & ~mask[i])
            return epc_fail(error, -EINVAL, "%.64s has bits set outside its mask", text);
    }
    return 0;
}

static bool is_ip_address(uint32_t bits, Pb__Format format)
{
    return (format == PB__FORMAT__FORMAT_IPV4 && bits == IPV4_BITS) ||
           (format == PB__FORMAT__FORMAT_IPV6 && bits == IPV6_BITS);
}

/* Takes up to INET6_ADDRSTRLEN bytes, and returns the end of the text. */
static char *format_plain(const uint8_t *bytes, uint32_t bits, Pb__Format format, char *text)
{
    size_t size = DIV_ROUND_UP(bits, 8);

    if (is_ip_address(bits, format)) {
        inet_ntop(bits == IPV4_BITS ? AF_INET : AF_INET6, bytes, text, INET6_ADDRSTRLEN);
        return text + strlen(text);
    }
    if (format == PB__FORMAT__FORMAT_DECIMAL && bits <= PROGRAM_MAX_VALUE_BITS)
        return text + sprintf(text, "%" PRIu64, bits_get(bytes, 0, 8 * size));

    bool is_mac = format == PB__FORMAT__FORMAT_MAC && bits == MAC_BITS;
    text = stpcpy(text, is_mac ? "" : "0x");
    for (size_t i = 0; i < size; i++)
        text += sprintf(text, "%s%02x", is_mac && i ? ":" : "", bytes[i]);
    return text;
}

void value_format(const uint8_t *bytes, const uint8_t *mask, uint32_t bits, Pb__Format format,
                  char text[VALUE_MAX_TEXT])
{
    size_t size = DIV_ROUND_UP(bits, 8);
    char *end = format_plain(bytes, bits, format, text);
    uint8_t prefix[MAX_BYTES];
    uint32_t length = 0;

    if (!mask)
        return;
    for (size_t i = 0; i < size; i++)
        length += __builtin_popcount(mask[i]);
    length = MIN(length, bits);
    prefix_mask(bits, length, prefix);

    bool is_prefix = !memcmp(mask, prefix, size);
    if (is_prefix && length == bits)
        return;
    *end++ = '/';
    if (is_prefix && is_ip_address(bits, format))
        sprintf(end, "%" PRIu32, length);
    else
        format_plain(mask, bits, format ? format : PB__FORMAT__FORMAT_HEX, end);
}
