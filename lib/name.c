#include "lib/name.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

/* Gives the length of the well-formed UTF-8 character at 'text', or 0. */
static size_t character_length(const unsigned char *text)
{
    static const uint32_t smallest[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};

    if (text[0] < 0x80)
        return 1;

    size_t length = text[0] >= 0xf0 ? 4 : text[0] >= 0xe0 ? 3 : 2;
    uint32_t code = text[0] & (0x7f >> length);
    if (text[0] < 0xc0 || text[0] >= 0xf8)
        return 0;
    for (size_t i = 1; i < length; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (text[i] & 0x3f);
    }

    bool is_surrogate = code >= 0xd800 && code <= 0xdfff;
    return code < smallest[length] || code > 0x10ffff || is_surrogate ? 0 : length;
}

int name_check(const char *name, struct epc_error *error)
{
    if (!*name || strlen(name) > NAME_MAX_BYTES)
        return epc_fail(error, -EINVAL, "a name must have 1 to %d bytes", NAME_MAX_BYTES);
    for (const unsigned char *next = (const unsigned char *)name; *next;) {
        size_t length = character_length(next);

        if (!length || iscntrl(*next))
            return epc_fail(error, -EINVAL, "a name must be UTF-8 with no control characters");
        next += length;
    }
    return 0;
}

void mac_format(uint64_t mac, char text[MAC_TEXT_SIZE])
{
    snprintf(text, MAC_TEXT_SIZE, "%02x:%02x:%02x:%02x:%02x:%02x", (uint8_t)(mac >> 40),
             (uint8_t)(mac >> 32), (uint8_t)(mac >> 24), (uint8_t)(mac >> 16), (uint8_t)(mac >> 8),
             (uint8_t)mac);
}
