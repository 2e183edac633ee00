/* Between values as people write them and as bytes: numbers, addresses, prefixes and masks. A value
 * of 'bits' is right-aligned in whole big-endian bytes. */
#ifndef PIPELINE_COMPILER_VALUE_H
#define PIPELINE_COMPILER_VALUE_H

#include "pipeline/program.h"

#define VALUE_MAX_TEXT 96 /* An IPv6 address with a mask, and the final zero. */

/* Anything wider than PROGRAM_MAX_WIDE_BITS is a string of bytes in hex, which may be cut short. */
int value_parse(const char *text, uint32_t bits, uint8_t *bytes, struct epc_error *error);

/* Also takes "VALUE/MASK", "ADDRESS/LENGTH" and "any". */
int value_parse_masked(const char *text, uint32_t bits, uint8_t *bytes, uint8_t *mask,
                       struct epc_error *error);

/* Sets all of the low 'bits'. */
void value_full_mask(uint32_t bits, uint8_t *mask);

/* Writes what value_parse_masked() reads. 'mask' may be NULL. */
void value_format(const uint8_t *bytes, const uint8_t *mask, uint32_t bits, Pb__Format format,
                  char text[VALUE_MAX_TEXT]);

/* The width of the address that 'text' looks like, or 0 if it looks like a number. */
uint32_t value_address_bits(const char *text);

#endif
