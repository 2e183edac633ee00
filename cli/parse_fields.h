/* Finds every value of some named fields in a frame, in all its layers. */
#ifndef CLI_PARSE_FIELDS_H
#define CLI_PARSE_FIELDS_H

#include "pipeline/compiler/compiler.h"

struct field_reader;

/* Each of 'names' is HEADER.FIELD, of the stock protocols or of 'sources'. */
int field_reader_create(struct source *const *sources, size_t n_sources, char *const *names,
                        size_t n_names, struct field_reader **reader, struct epc_error *error);
void field_reader_destroy(struct field_reader *reader);

/* Borrows 'data' until the next call. */
void field_reader_parse(struct field_reader *reader, const uint8_t *data, size_t size);

/* The next value of the field at 'index' in 'names', or NULL. It is valid until the next call. A
 * header that is cut short still gives the fields that it has. */
const char *field_reader_next(struct field_reader *reader, size_t index);

#endif
