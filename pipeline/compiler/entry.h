/* Between entries as people and apps write them, and as tables hold them. */
#ifndef PIPELINE_COMPILER_ENTRY_H
#define PIPELINE_COMPILER_ENTRY_H

#include <epc/entry.h>

#include "pipeline/program.h"

/* Makes a message in one allocation that free() releases; it borrows the table's name. With no
 * actions it only identifies an entry. */
int entry_compile(const Pb__Table *table, const struct epc_entry *entry, Pb__Entry **message,
                  struct epc_error *error);

/* Fills in one choice. Its parameters go to 'buffer', which has room for all that the action takes:
 * at most PROGRAM_MAX_PARAMETERS bytes. */
int entry_compile_choice(const Pb__Table *table, const struct epc_action *action,
                         Pb__Choice *choice, uint8_t *buffer, struct epc_error *error);

/* The values in a key, each with both its text and its bytes. Keys whose mask is all zeros are left
 * out. 'mask' may be NULL. One allocation that free() releases; it borrows the keys' names. */
struct epc_value *entry_describe_key(const Pb__Table *table, const uint8_t *key,
                                     const uint8_t *mask, size_t *n_values);

#endif
