/* An entry as one line of words, for command lines and long files:
 *
 *   ipv4.dst=10.0.0.0/8 tcp.dport=<1024 priority=5 idle_timeout=10s do=send port=1 do=send port=2
 *
 * The keys and the entry's own words come first. Each "do" is followed by its parameters, and by
 * "weight" or "watch". */
#ifndef PIPELINE_COMPILER_ENTRY_LINE_H
#define PIPELINE_COMPILER_ENTRY_LINE_H

#include "pipeline/compiler/entry.h"

#define ENTRY_MAX_LINE 65536 /* Bytes. */

/* As entry_compile(). A line without "do" only identifies an entry. After a failure, '*column' is
 * where in the line, from 1; 'column' may be NULL. */
int entry_from_line(const Pb__Table *table, const char *line, size_t length, Pb__Entry **message,
                    size_t *column, struct epc_error *error);

/* Writes what entry_from_line() reads, for an entry that fits the table. Free it. */
char *entry_to_line(const Pb__Table *table, const Pb__Entry *message) NEVER_NULL;

/* Whether 'text' starts as such a line does. */
bool entry_is_line(const char *text, size_t length);

#endif
