#include "pipeline/compiler/value.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "pipeline/bits.h"
#include "pipeline/hash.h"
#include "pipeline/try.h"

#define MAX_BYTES (PROGRAM_MAX_WIDE_BITS / 8)
#define MAC_BITS 48
#define IPV4_BITS 32
#define IPV6_BITS 128
#define MAX_PART 160          /* Characters on one side of a mask or range. */
#define NDN_COMPONENT 8       /* The type of a generic name component. */
#define NDN_MAX_COMPONENT 252 /* The longest whose length takes one byte. */
#define MILLISECOND 1000000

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

    if (!strpbrk(text, ".:-"))
        return 0;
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

static int put_number(const char *text, uint64_t number, uint32_t bits, uint8_t *bytes,
                      struct epc_error *error)
{
    size_t size = DIV_ROUND_UP(bits, 8);
    uint32_t low_bits = MIN(bits, PROGRAM_MAX_VALUE_BITS);

    if (number > bits_mask(bits))
        return epc_fail(error, -EINVAL, "%.64s does not fit in %" PRIu32 " bits", text, bits);
    memset(bytes, 0, size);
    bits_put(bytes, 8 * size - low_bits, low_bits, number);
    return 0;
}

/* Times count nanoseconds, rates count bits or packets in a second, and sizes count bytes. */
static const struct unit {
    const char *name;
    uint64_t factor;
    bool is_time;
} units[] = {
    {"ns", 1, true},
    {"us", 1000, true},
    {"ms", MILLISECOND, true},
    {"s", 1000000000, true},
    {"min", 60000000000, true},
    {"h", 3600000000000, true},
    {"bit", 1, false},
    {"kbit", 1000, false},
    {"Mbit", 1000000, false},
    {"Gbit", 1000000000, false},
    {"kbps", 1000, false},
    {"Mbps", 1000000, false},
    {"Gbps", 1000000000, false},
    {"pps", 1, false},
    {"kpps", 1000, false},
    {"Mpps", 1000000, false},
    {"kB", 1000, false},
    {"MB", 1000000, false},
    {"KiB", 1024, false},
    {"MiB", 1048576, false},
};

/* Reads a whole number such as "1.5Mbit". NULL if 'text' is not one. */
static const struct unit *parse_with_unit(const char *text, uint64_t *number)
{
    const char *name = text + strspn(text, "0123456789.");
    const char *point = memchr(text, '.', name - text);
    const struct unit *unit = units;
    uint64_t divisor = 1;

    if (!isdigit((unsigned char)*text) || !*name || name - text > 18)
        return NULL;
    while (strcasecmp(unit->name, name + strspn(name, " ")) != 0) {
        if (++unit == units + ARRAY_SIZE(units))
            return NULL;
    }
    for (*number = 0; text < name; text++) {
        if (text == point)
            continue;
        if (*text == '.')
            return NULL;
        *number = *number * 10 + digit_value(*text);
        divisor *= point && text > point ? 10 : 1;
    }
    if (__builtin_mul_overflow(*number, unit->factor, number) || *number % divisor)
        return NULL;
    *number /= divisor;
    return unit;
}

int value_parse_timeout(const char *text, uint32_t *milliseconds, struct epc_error *error)
{
    uint64_t time;
    const struct unit *unit = parse_with_unit(text, &time);

    if (!unit && parse_number(text, UINT32_MAX / 1000, &time)) {
        *milliseconds = time * 1000;
        return 0;
    }
    if (!unit || !unit->is_time || time % MILLISECOND || time / MILLISECOND > UINT32_MAX)
        return epc_fail(error, -EINVAL,
                        "expected a time from 1ms to 1193h, such as 500ms or 10s, found '%.64s'",
                        text);
    *milliseconds = time / MILLISECOND;
    return 0;
}

/* Appends the component that 'text' starts with, in which %41 is a byte, and moves past it. */
static bool encode_component(const char **text, uint8_t *name, size_t *size)
{
    size_t start = *size + 2;

    for (*size = start; **text && **text != '/'; ++*size) {
        const char *c = *text;
        bool is_escape = *c == '%' && digit_value(c[1]) < 16 && digit_value(c[2]) < 16;

        if (*size - start == NDN_MAX_COMPONENT || *size >= PROGRAM_MAX_SPAN)
            return false;
        name[*size] = is_escape ? digit_value(c[1]) << 4 | digit_value(c[2]) : (uint8_t)*c;
        *text += is_escape ? 3 : 1;
    }
    name[start - 2] = NDN_COMPONENT;
    name[start - 1] = *size - start;
    return true;
}

static bool is_hashed(const char *text)
{
    return *text == '/' ||
           (!strncmp(text, "hash(", strlen("hash(")) && text[strlen(text) - 1] == ')');
}

/* What hash() gives for the bytes of "hash(TEXT)", or for the components of "/an/ndn/name". */
static int parse_hashed(const char *text, uint32_t bits, uint8_t *bytes, struct epc_error *error)
{
    uint8_t name[PROGRAM_MAX_SPAN];
    const uint8_t *start = name;
    size_t size = 0;

    if (*text != '/') {
        start = (const uint8_t *)text + strlen("hash(");
        size = strlen(text) - strlen("hash()");
    }
    for (const char *rest = text; *text == '/' && *(rest += strspn(rest, "/"));) {
        if (!encode_component(&rest, name, &size))
            return epc_fail(error, -EINVAL, "a name has at most %d bytes, and a component %d",
                            PROGRAM_MAX_SPAN, NDN_MAX_COMPONENT);
    }

    uint64_t hash = hash_compute(PB__ALGORITHM__ALGORITHM_MIX, start, size);
    return put_number(text, hash & bits_mask(bits), bits, bytes, error);
}

static bool is_text(const char *text, const struct value_type *type)
{
    return type->format == PB__FORMAT__FORMAT_TEXT && !has_prefix(text, 'x');
}

static int parse_text(const char *text, size_t size, uint8_t *bytes, struct epc_error *error)
{
    if (strlen(text) > size)
        return epc_fail(error, -EINVAL, "'%.64s' does not fit in %zu bytes", text, size);
    memset(bytes, 0, size);
    memcpy(bytes, text, strnlen(text, size));
    return 0;
}

static int parse_address(const char *text, uint32_t address_bits, uint32_t bits, uint8_t *bytes,
                         struct epc_error *error)
{
    if (address_bits != bits)
        return epc_fail(error, -EINVAL, "%s is an address of %" PRIu32 " bits, not of %" PRIu32,
                        text, address_bits, bits);
    if (bits == MAC_BITS)
        parse_mac(text, bytes);
    else
        inet_pton(bits == IPV4_BITS ? AF_INET : AF_INET6, text, bytes);
    return 0;
}

int value_parse(const char *text, const struct value_type *type, uint8_t *bytes,
                struct epc_error *error)
{
    uint32_t bits = type->bits;
    uint64_t number;

    if (is_text(text, type))
        return parse_text(text, bits / 8, bytes, error);
    if (bits > PROGRAM_MAX_WIDE_BITS)
        return parse_byte_string(text, DIV_ROUND_UP(bits, 8), bytes, error);
    if (is_hashed(text))
        return parse_hashed(text, bits, bytes, error);

    uint32_t address_bits = value_address_bits(text);
    if (address_bits)
        return parse_address(text, address_bits, bits, bytes, error);
    if (type->resolve && (isalpha((unsigned char)*text) || *text == '_') && !strchr(text, ':'))
        TRY(type->resolve(type->context, text, &number, error));
    else if (!parse_with_unit(text, &number))
        return parse_digits(text, bits, bytes, error);
    return put_number(text, number, bits, bytes, error);
}

void value_prefix_mask(uint32_t bits, uint32_t length, uint8_t *mask)
{
    size_t size = DIV_ROUND_UP(bits, 8);
    size_t first = 8 * size - bits;

    memset(mask, 0, size);
    for (uint32_t done = 0; done < length; done += 8)
        bits_put(mask, first + done, MIN(length - done, 8), UINT8_MAX);
}

static int parse_mask(const char *text, bool takes_length, const struct value_type *type,
                      uint8_t *mask, struct epc_error *error)
{
    uint64_t length;

    if (!takes_length || text[strspn(text, "0123456789")])
        return value_parse(text, type, mask, error);
    if (!parse_number(text, type->bits, &length))
        return epc_fail(error, -EINVAL, "'/%.64s' is not a prefix length from 0 to %" PRIu32, text,
                        type->bits);
    value_prefix_mask(type->bits, length, mask);
    return 0;
}

/* Copies what stands before 'end', without the spaces behind it. */
static void copy_part(const char *text, const char *end, char part[MAX_PART])
{
    while (end > text && end[-1] == ' ')
        end--;
    *(char *)mempcpy(part, text, MIN(end - text, MAX_PART - 1)) = '\0';
}

bool value_is_masked(const char *text, const struct value_type *type)
{
    return !strcmp(text, "any") || (strchr(text, '/') && !is_text(text, type) && !is_hashed(text));
}

int value_parse_masked(const char *text, const struct value_type *type, uint8_t *bytes,
                       uint8_t *mask, struct epc_error *error)
{
    const char *slash = strchr(text, '/');
    size_t size = DIV_ROUND_UP(type->bits, 8);
    char value[MAX_PART];

    if (!value_is_masked(text, type)) {
        value_prefix_mask(type->bits, type->bits, mask);
        return value_parse(text, type, bytes, error);
    }
    if (!slash) {
        memset(bytes, 0, size);
        memset(mask, 0, size);
        return 0;
    }
    copy_part(text, slash, value);
    TRY(value_parse(value, type, bytes, error));
    TRY(parse_mask(slash + 1, type->is_prefix || value_address_bits(value), type, mask, error));
    for (size_t i = 0; i < size; i++) {
        if (bytes[i] & ~mask[i])
            return epc_fail(error, -EINVAL, "%.64s has bits set outside its mask", text);
    }
    return 0;
}

/* What stands between the ends of a range, or NULL. */
static const char *find_dash(const char *text)
{
    const char *dash = strstr(text, "..");

    dash = dash ? dash : strchr(text, '-');
    return dash && dash != text && !value_address_bits(text) ? dash : NULL;
}

bool value_is_range(const char *text, const struct value_type *type)
{
    return !is_text(text, type) && !is_hashed(text) && (strspn(text, "<>!=") || find_dash(text));
}

/* One value, a prefix, or LOW-HIGH. */
static int parse_span(const char *text, const struct value_type *type, uint64_t *low,
                      uint64_t *high, struct epc_error *error)
{
    const char *dash = value_is_range(text, type) ? find_dash(text) : NULL;
    uint8_t bytes[2][sizeof *low];
    uint32_t bits = type->bits;
    char part[MAX_PART];

    if (dash) {
        copy_part(text, dash, part);
        dash += *dash == '.' ? 2 : 1;
        TRY(value_parse(part, type, bytes[0], error));
        TRY(value_parse(dash + strspn(dash, " "), type, bytes[1], error));
    } else {
        TRY(value_parse_masked(text, type, bytes[0], bytes[1], error));
    }
    *low = bits_get(bytes[0], -bits % 8, bits);
    *high = bits_get(bytes[1], -bits % 8, bits);
    if (dash)
        return *low <= *high ? 0 : epc_fail(error, -EINVAL, "%.64s ends before it starts", text);

    uint64_t loose = ~*high & bits_mask(bits);
    *high = *low | loose;
    return loose & (loose + 1) ? epc_fail(error, -EINVAL, "%.64s is not a range", text) : 0;
}

int value_parse_range(const char *text, const struct value_type *type, uint64_t *low,
                      uint64_t *high, struct epc_error *error)
{
    size_t sign = value_is_range(text, type) ? strspn(text, "<>!=") : 0;
    uint64_t max = bits_mask(type->bits);
    bool or_equal = sign == 2;
    uint64_t from;
    uint64_t to;

    if (sign > 2 || (or_equal ? text[1] != '=' : sign && *text == '!'))
        return epc_fail(error, -EINVAL, "'%.64s' is not a comparison", text);
    TRY(parse_span(text + sign + strspn(text + sign, " "), type, &from, &to, error));

    bool is_empty = false;
    *low = from;
    *high = to;
    if (sign && *text == '<') {
        is_empty = !or_equal && !from;
        *low = 0;
        *high = or_equal ? to : from - 1;
    } else if (sign && *text == '>') {
        is_empty = !or_equal && to == max;
        *low = or_equal ? from : to + 1;
        *high = max;
    } else if (sign && *text == '!') {
        is_empty = !from && to == max;
        *low = (to + 1) & max;
        *high = (from - 1) & max;
    }
    return is_empty ? epc_fail(error, -EINVAL, "no value is '%.64s'", text) : 0;
}
