#include "pipeline/describe.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "pipeline/bits.h"
#include "pipeline/compiler/value.h"

const Pb__HeaderFormat *describe_slot(const Pb__Program *program, uint32_t slot)
{
    for (size_t i = 0; i < program->n_headers; i++) {
        if (slot - program->headers[i]->slot <= program->headers[i]->repeats)
            return program->headers[i];
    }
    return NULL;
}

char *describe_hex(const uint8_t *bytes, size_t size)
{
    char *text = xcalloc(2 * size + 1, 1);

    for (size_t i = 0; i < size; i++)
        snprintf(text + 2 * i, 3, "%02x", bytes[i]);
    return text;
}

char *describe_bytes(const uint8_t *bytes, const uint8_t *mask, uint32_t bits, Pb__Format format)
{
    char text[VALUE_MAX_TEXT];

    value_format(bytes, mask, bits, format, text);
    return xstrdup(text);
}

char *describe_number(uint64_t value, uint32_t bits, Pb__Format format)
{
    uint8_t bytes[sizeof value] = {0};

    bits_put(bytes, -bits % 8, bits, value);
    return describe_bytes(bytes, NULL, bits, format);
}

static void print_element(FILE *stream, const Pb__FieldFormat *field, const uint8_t *header,
                          size_t offset)
{
    uint8_t bytes[PROGRAM_MAX_PARAMETERS] = {0};
    uint32_t bits = MIN(field->bits, 8 * sizeof bytes);
    char text[VALUE_MAX_TEXT];

    bits_copy(bytes, -bits % 8, header, offset, bits);
    value_format(bytes, NULL, bits, field->format, text);
    fputs(text, stream);
}

char *describe_field(const Pb__FieldFormat *field, const uint8_t *header, size_t length)
{
    if (field->offset + field->bits > 8 * length)
        return NULL;

    size_t count = MIN(MAX(field->count, 1), (8 * length - field->offset) / field->bits);
    char *text;
    size_t size;
    FILE *stream = or_abort(open_memstream(&text, &size));

    for (size_t i = 0; i < count; i++) {
        fputs(i ? "," : "", stream);
        print_element(stream, field, header, field->offset + i * field->bits);
    }
    fclose(stream);
    return or_abort(text);
}

char *describe_match(const Pb__Key *key, const uint8_t *bytes, const uint8_t *mask)
{
    static const uint8_t zeros[PROGRAM_MAX_KEY];
    size_t size = DIV_ROUND_UP(key->bits, 8);
    char text[VALUE_MAX_TEXT];

    if (key->match == PB__MATCH__MATCH_RANGE)
        value_format_range(bytes, bytes + size, key->bits, key->format, text);
    else if (mask && !memcmp(mask, zeros, size))
        return NULL;
    else
        value_format(bytes, mask, key->bits, key->format, text);
    return strcmp(text, "any") ? xstrdup(text) : NULL;
}
