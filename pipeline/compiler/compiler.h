/* Turns pipeline files (docs/pipelines.md) and the stock protocols into one program for a node. */
#ifndef PIPELINE_COMPILER_COMPILER_H
#define PIPELINE_COMPILER_COMPILER_H

#include "pipeline/program.h"

#define SOURCE_MAX_SIZE (4u << 20)

/* One file, read and checked as far as that is possible without the others. */
struct source;

/* 'name' stands in messages, as "NAME:LINE:COLUMN: cause". Both strings are copied. */
int source_parse(const char *name, const char *text, size_t size, struct source **source,
                 struct epc_error *error);
void source_destroy(struct source *source);

const char *source_name(const struct source *source);

/* Whether the file's `for` key takes in this node. A NULL name asks about a node of that kind that
 * no file names. */
bool source_is_for(const struct source *source, bool is_host, const char *node_name);

/* The name at 'index' in the file's `for` list, which may be a group such as "hosts"; NULL past the
 * last. */
const char *source_audience(const struct source *source, size_t index);

/* Whether the file has a table in 'phase'. */
bool source_has_phase(const struct source *source, Pb__Phase phase);

/* Whether an action of the file has a `push` or an `insert`. */
bool source_inserts(const struct source *source);

/* Merges the files. Within a phase, tables run in the order of the files. The same input always
 * gives the same digest. */
int compiler_compile(struct source *const *sources, size_t n_sources, struct program **program,
                     struct epc_error *error);

struct compiler_options {
    /* Bit i: the tables of sources[i] are passed over at a frame's first hop. So while a file comes
     * or goes, no frame gets a header that another switch cannot take off. */
    uint64_t held_back;

    /* The rest is for tools that show or make frames, and so need headers that no table uses. Such
     * a header is parsed once in an inner layer, and a stock one at most 4 times in the outermost.
     */
    uint32_t kept_layers;    /* Every header is parsed in this many layers, from the outermost. */
    const char *const *kept; /* Names of headers to parse in the outermost layer. */
    size_t n_kept;
    /* Makes only a parser, in which all layers are one, for interpreter_parse_deep(). A header
     * that is not `valid` is there, but empty. */
    bool merges_layers;
    bool is_bare; /* It knows no stock header, not even ethernet. */
};

int compiler_compile_with(struct source *const *sources, size_t n_sources,
                          const struct compiler_options *options, struct program **program,
                          struct epc_error *error);

#endif
