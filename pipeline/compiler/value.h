/* Between values as people write them and as bytes: numbers with units, addresses, text, names,
 * prefixes, masks and ranges. A value is right-aligned in whole big-endian bytes. */
#ifndef PIPELINE_COMPILER_VALUE_H
#define PIPELINE_COMPILER_VALUE_H

#include "pipeline/program.h"

#define VALUE_MAX_TEXT (2 * PROGRAM_MAX_PARAMETERS + sizeof "0x")

struct value_type {
    uint32_t bits;
    Pb__Format format;
    bool is_prefix; /* Whether "/8" is a length after a number too, as it is after an address. */

    /* Finds the number that a name stands for, or explains that there is none. May be NULL. */
    int (*resolve)(const void *context, const char *name, uint64_t *number,
                   struct epc_error *error);
    const void *context;
};

/* Anything wider than PROGRAM_MAX_WIDE_BITS is text or bytes in hex, which may be cut short. */
int value_parse(const char *text, const struct value_type *type, uint8_t *bytes,
                struct epc_error *error);

/* Also takes "VALUE/MASK", "ADDRESS/LENGTH" and "any". */
int value_parse_masked(const char *text, const struct value_type *type, uint8_t *bytes,
                       uint8_t *mask, struct epc_error *error);

/* Takes a value, "LOW-HIGH", a comparison such as "< 1024", a prefix or "any", of up to 64 bits. A
 * range that wraps around has the greater 'low'. */
int value_parse_range(const char *text, const struct value_type *type, uint64_t *low,
                      uint64_t *high, struct epc_error *error);

/* Whether 'text' stands for many values, as a mask or as a range. */
bool value_is_masked(const char *text, const struct value_type *type);
bool value_is_range(const char *text, const struct value_type *type);

/* Reads a time such as "500ms" or "2min". A plain number is seconds. */
int value_parse_timeout(const char *text, uint32_t *milliseconds, struct epc_error *error);

/* Sets the top 'length' of the low 'bits'. */
void value_prefix_mask(uint32_t bits, uint32_t length, uint8_t *mask);

/* These write what the functions above read, without spaces. 'mask' may be NULL. */
void value_format(const uint8_t *bytes, const uint8_t *mask, uint32_t bits, Pb__Format format,
                  char text[VALUE_MAX_TEXT]);
void value_format_range(const uint8_t *low, const uint8_t *high, uint32_t bits, Pb__Format format,
                        char text[VALUE_MAX_TEXT]);

/* The width of the address that 'text' looks like, or 0 if it looks like a number. */
uint32_t value_address_bits(const char *text);

#endif
