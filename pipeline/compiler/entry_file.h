/* Lists of entries: under `entries` in a pipeline file, or in a file of their own. */
#ifndef PIPELINE_COMPILER_ENTRY_FILE_H
#define PIPELINE_COMPILER_ENTRY_FILE_H

#include "lib/yaml.h"
#include "pipeline/compiler/arena.h"
#include "pipeline/compiler/entry.h"

#define ENTRY_FILE_MAX_SIZE (64u << 20)

struct entry_list {
    Pb__Entry **entries; /* Each as from entry_compile(). */
    unsigned *lines;     /* Where each was written. */
    size_t count;
};

/* Reads a file that is a YAML list of entries, which may stand under `entries`, or that has one on
 * each line (see entry_line.h). 'name' stands in messages, as "NAME:LINE:COLUMN: cause". Entries
 * that are to be deleted need no actions. */
int entry_list_parse(const Pb__Table *table, const char *name, const char *text, size_t size,
                     bool needs_actions, struct entry_list *list, struct epc_error *error);

/* Likewise for the list in 'node', which may be NULL. */
int entry_list_read(const Pb__Table *table, const struct yaml_node *node, bool needs_actions,
                    struct entry_list *list, struct epc_error *error);

void entry_list_destroy(struct entry_list *list);

/* Reads ACTION, or {ACTION: {PARAMETER: VALUE}}, into a choice that lives in 'arena'. */
int entry_read_call(const Pb__Table *table, const struct yaml_node *node, struct arena *arena,
                    Pb__Choice **choice, struct epc_error *error);

#endif
