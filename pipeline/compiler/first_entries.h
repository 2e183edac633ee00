/* Compiles the entries that a file starts a table with, and the calls of actions in them. */
#ifndef PIPELINE_COMPILER_FIRST_ENTRIES_H
#define PIPELINE_COMPILER_FIRST_ENTRIES_H

#include "pipeline/compiler/infix.h"

/* Adds the list in 'node', which may be NULL, to the program. */
int first_entries_compile(const struct scope *scope, const Pb__Table *table,
                          const struct yaml_node *node);

/* Makes the table's miss the call in 'node': ACTION, or {ACTION: {PARAMETER: VALUE}}. */
int first_entries_compile_miss(const struct scope *scope, Pb__Table *table,
                               const struct yaml_node *node);

#endif
