/* Values as text for people. The caller frees each string. */
#ifndef PIPELINE_DESCRIBE_H
#define PIPELINE_DESCRIBE_H

#include "pipeline/program.h"

/* The format of the header in 'slot', or NULL. */
const Pb__HeaderFormat *describe_slot(const Pb__Program *program, uint32_t slot);

char *describe_hex(const uint8_t *bytes, size_t size);

/* Of 'bits' that are right-aligned in whole bytes. 'mask' may be NULL. */
char *describe_bytes(const uint8_t *bytes, const uint8_t *mask, uint32_t bits, Pb__Format format);

/* Of the low 'bits', at most 64. */
char *describe_number(uint64_t value, uint32_t bits, Pb__Format format);

/* A field of a header of 'length' bytes, or NULL if it lies outside that. An array gives the
 * elements that lie inside, joined by commas. */
char *describe_field(const Pb__FieldFormat *field, const uint8_t *header, size_t length);

/* An entry's value for one key, or NULL if it matches anything. 'mask' may be NULL. */
char *describe_match(const Pb__Key *key, const uint8_t *bytes, const uint8_t *mask);

#endif
