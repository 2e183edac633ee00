/* Any bytes as a pipeline file, and as a file of entries. What is refused gets a place in a file,
 * so the compiler never leaves a mistake for the validator to find. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "pipeline/compiler/compiler.h"
#include "pipeline/compiler/entry_file.h"
#include "tests/fuzz/fuzz.h"

#define FRESH_INPUTS 50 /* One in this many. */
#define MANUAL "docs/pipelines.md"
#define EXAMPLE "```yaml\n"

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
        fprintf(stderr, "%s\n", error.message);
        abort();
    }
    source_destroy(source);
    return 0;
}

/* Mutation alone would seldom find a valid file, so it is fed the manual's examples. */
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned seed)
{
    size_t manual_size;
    char *manual;

    if (seed % FRESH_INPUTS || read_file(MANUAL, SOURCE_MAX_SIZE, &manual, &manual_size, NULL))
        return LLVMFuzzerMutate(data, size, max_size);

    const char *start = strstr(manual + seed / FRESH_INPUTS % manual_size, EXAMPLE);
    start = (start ? start : strstr(manual, EXAMPLE)) + strlen(EXAMPLE);
    size = MIN(strcspn(start, "`"), max_size);
    memcpy(data, start, size);
    free(manual);
    return size;
}
