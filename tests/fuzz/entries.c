/* Any bytes as a file of entries, for a table of each kind. What is refused gets a place in the
 * file. What is accepted can be written as a line, which reads back as an entry. */
#include <string.h>

#include "pipeline/compiler/entry_file.h"
#include "pipeline/compiler/entry_line.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/rig/tables.h"

static void write_and_read(const Pb__Table *table, const Pb__Entry *entry)
{
    char *line = entry_to_line(table, entry);
    struct epc_error error;
    Pb__Entry *copy;

    if (entry_from_line(table, line, strlen(line), &copy, NULL, &error))
        fuzz_fail("%s: %s", line, error.message);

    char *again = entry_to_line(table, copy);
    if (strcmp(line, again) != 0)
        fuzz_fail("'%s' reads back as '%s'", line, again);
    free(again);
    free(copy);
    free(line);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct program *program;
    struct entry_list list;
    struct epc_error error;

    if (!program)
        program = tables_compile(TABLES_FILE);
    for (size_t i = 0; i < program->model->n_tables; i++) {
        const Pb__Table *table = program->model->tables[i];

        if (entry_list_parse(table, "file", (const char *)data, size, size % 2, &list, &error)) {
            if (strncmp(error.message, "file:", strlen("file:")) != 0)
                fuzz_fail("%s", error.message);
            continue;
        }
        for (size_t j = 0; j < list.count; j++)
            write_and_read(table, list.entries[j]);
        entry_list_destroy(&list);
    }
    return 0;
}
