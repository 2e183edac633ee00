/* Compiles what a table looks up, and how. */
#ifndef PIPELINE_COMPILER_KEYS_H
#define PIPELINE_COMPILER_KEYS_H

#include "pipeline/compiler/infix.h"

/* Fills in the table's keys, lookup, operation and spread. */
int keys_compile(const struct scope *scope, const struct table_source *declared, Pb__Table *table);

/* Fills in the constants that the table's entries may name. */
void keys_add_constants(const struct scope *scope, Pb__Table *table);

#endif
