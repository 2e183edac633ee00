/* Writes values as value.c reads them. */
#include <arpa/inet.h>
#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "pipeline/bits.h"
#include "pipeline/compiler/value.h"

static bool is_ip_address(uint32_t bits, Pb__Format format)
{
    return (format == PB__FORMAT__FORMAT_IPV4 && bits == 32) ||
           (format == PB__FORMAT__FORMAT_IPV6 && bits == 128);
}

/* Whether the bytes are text that reads back as itself, in a word of its own. */
static bool is_plain_text(const uint8_t *bytes, size_t size)
{
    size_t length = strnlen((const char *)bytes, size);

    for (size_t i = 0; i < size; i++) {
        if (i < length ? !isgraph(bytes[i]) : bytes[i])
            return false;
    }
    return length && (length < 2 || bytes[0] != '0') &&
           (length != 3 || memcmp(bytes, "any", 3) != 0);
}

/* Returns the end of the text. */
static char *format_plain(const uint8_t *bytes, uint32_t bits, Pb__Format format, char *text)
{
    size_t size = DIV_ROUND_UP(bits, 8);

    if (is_ip_address(bits, format)) {
        inet_ntop(bits == 32 ? AF_INET : AF_INET6, bytes, text, INET6_ADDRSTRLEN);
        return text + strlen(text);
    }
    if (format == PB__FORMAT__FORMAT_DECIMAL && bits <= PROGRAM_MAX_VALUE_BITS)
        return text + sprintf(text, "%" PRIu64, bits_get(bytes, 0, 8 * size));
    if (format == PB__FORMAT__FORMAT_TEXT && is_plain_text(bytes, size))
        return text + sprintf(text, "%.*s", (int)size, (const char *)bytes);
    while (bits > PROGRAM_MAX_WIDE_BITS && size > 1 && !bytes[size - 1])
        size--;

    bool is_mac = format == PB__FORMAT__FORMAT_MAC && bits == 48;
    text = stpcpy(text, is_mac ? "" : "0x");
    for (size_t i = 0; i < size; i++) {
        if (is_mac && i)
            *text++ = ':';
        *text++ = "0123456789abcdef"[bytes[i] >> 4];
        *text++ = "0123456789abcdef"[bytes[i] & 15];
    }
    *text = '\0';
    return text;
}

void value_format(const uint8_t *bytes, const uint8_t *mask, uint32_t bits, Pb__Format format,
                  char text[VALUE_MAX_TEXT])
{
    size_t size = DIV_ROUND_UP(bits, 8);
    uint8_t prefix[PROGRAM_MAX_WIDE_BITS / 8];
    uint32_t length = 0;

    for (size_t i = 0; mask && i < size; i++)
        length += __builtin_popcount(mask[i]);
    if (!mask || length >= bits) {
        format_plain(bytes, bits, format, text);
        return;
    }
    if (format == PB__FORMAT__FORMAT_TEXT)
        format = PB__FORMAT__FORMAT_HEX;

    char *end = stpcpy(format_plain(bytes, bits, format, text), "/");
    value_prefix_mask(bits, length, prefix);
    if (is_ip_address(bits, format) && !memcmp(mask, prefix, size))
        sprintf(end, "%" PRIu32, length);
    else
        format_plain(mask, bits, format ? format : PB__FORMAT__FORMAT_HEX, end);
}

void value_format_range(const uint8_t *low, const uint8_t *high, uint32_t bits, Pb__Format format,
                        char text[VALUE_MAX_TEXT])
{
    uint64_t from = bits_get(low, -bits % 8, bits);
    uint64_t to = bits_get(high, -bits % 8, bits);
    uint8_t other[sizeof from] = {0};

    if (format == PB__FORMAT__FORMAT_TEXT && from != to)
        format = PB__FORMAT__FORMAT_HEX;
    if (from == to) {
        format_plain(low, bits, format, text);
    } else if (from > to) {
        bits_put(other, -bits % 8, bits, to + 1);
        text = format_plain(other, bits, format, stpcpy(text, "!="));
        bits_put(other, -bits % 8, bits, from - 1);
        if (from - 1 > to + 1)
            format_plain(other, bits, format, stpcpy(text, "-"));
    } else if (to == bits_mask(bits)) {
        format_plain(low, bits, format, stpcpy(text, ">="));
    } else {
        format_plain(high, bits, format, stpcpy(format_plain(low, bits, format, text), "-"));
    }
}
