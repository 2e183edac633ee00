/* Between entries as people and apps write them, and as tables hold them. */
#ifndef PIPELINE_COMPILER_ENTRY_H
#define PIPELINE_COMPILER_ENTRY_H

#include <epc/entry.h>

#include "pipeline/program.h"

/* Makes a message in one allocation that free() releases; it borrows the table's name. With no
 * actions it only identifies an entry. */
int entry_compile(const Pb__Table *table, const struct epc_entry *entry, Pb__Entry **message,
                  struct epc_error *error);

/* Likewise. If it fails for one action or value, '*culprit' is that one's 'name' or 'text', so that
 * the caller can say where that was written. Otherwise it is NULL. */
int entry_compile_and_blame(const Pb__Table *table, const struct epc_entry *entry,
                            Pb__Entry **message, const char **culprit, struct epc_error *error);

/* Fills in one choice. Its parameters go to 'buffer', which has room for all that the action takes:
 * at most PROGRAM_MAX_PARAMETERS bytes. */
int entry_compile_choice(const Pb__Table *table, const struct epc_action *action,
                         Pb__Choice *choice, uint8_t *buffer, const char **culprit,
                         struct epc_error *error);

/* The words that an entry uses for itself, so that no key can have them as its name, and the names
 * of the groups. Both end with NULL. */
extern const char *const entry_words[];
extern const char *const entry_groups[];

/* Takes in 'word', which is one of 'entry_words' but not "do". */
int entry_set_property(struct epc_entry *entry, const char *word, const char *text,
                       struct epc_error *error);

/* These give values, each with both its text and its bytes, in one allocation that free() releases.
 * It borrows the names.
 *
 * With a 'mask', 'key' is an entry's, and keys that match anything are left out. Without one, it is
 * a frame's key, which in an exact or index table is the same. */
struct epc_value *entry_describe_key(const Pb__Table *table, const uint8_t *key,
                                     const uint8_t *mask, size_t *n_values);
struct epc_value *entry_describe_parameters(const Pb__Table *table, const Pb__Choice *choice,
                                            size_t *n_values);

#endif
