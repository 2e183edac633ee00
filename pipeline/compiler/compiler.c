#include "pipeline/compiler/compiler.h"

#include <stdlib.h>
#include <string.h>

#include "pipeline/compiler/infix.h"
#include "pipeline/compiler/stock.h"

static int parse_stock(struct build *build)
{
    for (size_t i = 0; i < build->n_stock; i++) {
        const struct stock_file *file = &stock_files[i];

        TRY(source_parse(file->name, file->text, strlen(file->text), &build->sources[i],
                         build->error));
        build->sources[i]->is_stock = true;
    }
    return 0;
}

static int run_passes(struct build *build, struct program **program)
{
    Pb__Program *model = ARENA_MESSAGE(&build->arena, program);

    build->program = model;
    for (size_t i = 0; i < N_BUILT_IN_DROP_REASONS; i++)
        *ARENA_APPEND(&build->arena, model->drop_reasons, model->n_drop_reasons) =
            (char *)program_built_in_drop_reasons[i];
    TRY(parse_stock(build));
    TRY(build_merge(build));
    TRY(build_states(build));
    TRY(build_headers(build));
    TRY(build_graph(build));
    for (size_t i = 0; i < build->n_symbols; i++)
        TRY(operand_define(build, &build->symbols[i]));
    if (!build->options->merges_layers)
        TRY(build_tables(build));
    TRY(build_prune(build));
    TRY(build_parser(build));
    TRY(build_formats(build));
    return program_from_model(model, program, build->error);
}

int compiler_compile(struct source *const *sources, size_t n_sources, struct program **program,
                     struct epc_error *error)
{
    return compiler_compile_with(sources, n_sources, &(struct compiler_options){0}, program, error);
}

int compiler_compile_with(struct source *const *sources, size_t n_sources,
                          const struct compiler_options *options, struct program **program,
                          struct epc_error *error)
{
    struct epc_error unread;
    struct build *build = xcalloc(1, sizeof *build);

    build->error = error ? error : &unread;
    build->options = options;
    build->n_stock = options->is_bare ? 1 : n_stock_files;
    build->n_sources = build->n_stock + n_sources;
    build->sources = arena_array(&build->arena, build->n_sources, sizeof *build->sources);
    for (size_t i = 0; i < n_sources; i++)
        build->sources[build->n_stock + i] = sources[i];

    int status = run_passes(build, program);
    for (size_t i = 0; i < build->n_stock; i++)
        source_destroy(build->sources[i]);
    arena_destroy(&build->arena);
    free(build);
    return status;
}
