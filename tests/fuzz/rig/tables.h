/* A pipeline with a table of each kind, for targets that read entries. */
#ifndef TESTS_FUZZ_RIG_TABLES_H
#define TESTS_FUZZ_RIG_TABLES_H

#include <stdio.h>
#include <stdlib.h>

#include "pipeline/compiler/compiler.h"

#define TABLES_FILE "tests/fuzz/rig/tables.yaml"

static inline struct program *tables_compile(const char *path)
{
    struct epc_error error;
    struct program *program;
    struct source *source;
    size_t size;
    char *text;

    if (read_file(path, SOURCE_MAX_SIZE, &text, &size, &error) ||
        source_parse(path, text, size, &source, &error) ||
        compiler_compile(&source, 1, &program, &error)) {
        fprintf(stderr, "%s\n", error.message);
        exit(1);
    }
    source_destroy(source);
    free(text);
    return program;
}

#endif
