/* Any bytes as a pipeline file, and as a file of entries. What is refused gets a place in a file,
 * so the compiler never leaves a mistake for the validator to find. */
#include <string.h>

#include "pipeline/compiler/compiler.h"
#include "pipeline/compiler/entry_file.h"
#include "tests/fuzz/fuzz.h"

static void read_entries(const Pb__Table *table, const char *text, size_t size)
{
    struct entry_list list;
    struct epc_error error;

    if (!entry_list_parse(table, "entries", text, size, false, &list, &error))
        entry_list_destroy(&list);
}

/* What follows a zero byte is the file of entries. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const char *text = (const char *)data;
    size_t length = strnlen(text, size);
    struct source *source = NULL;
    struct program *program;
    struct epc_error error;

    if (!source_parse("fuzz.yaml", text, length, &source, &error) &&
        !compiler_compile(&source, 1, &program, &error)) {
        for (size_t i = 0; i < program->model->n_tables && length < size; i++)
            read_entries(program->model->tables[i], text + length + 1, size - length - 1);
        program_unref(program);
    } else if (!strstr(error.message, ".yaml:")) {
        fuzz_fail("%s", error.message);
    }
    source_destroy(source);
    return 0;
}
