/* One run of the compiler: the names that the files declare, and the program as it grows. The
 * passes, in the order that compiler.c runs them:
 *
 *   build.c    merges the files' names and refuses clashes
 *   graph.c    works out which header follows which
 *   tables.c   compiles tables, with their actions (instruction.c) and entries (entry_file.c)
 *   unroll.c   turns the part of the graph that the tables use into parser nodes
 *
 * Everything lives in the build's arena, or is borrowed from the sources. */
#ifndef PIPELINE_COMPILER_BUILD_H
#define PIPELINE_COMPILER_BUILD_H

#include "pipeline/compiler/source.h"
#include "pipeline/try.h"

#define BUILD_MAX_HEADERS 128
#define BUILD_MAX_SYMBOLS 1024
#define BUILD_ROOT_HEADER "ethernet"

struct expression;

/* 'child' follows a header whose select, under 'mask', equals 'value'. */
struct edge {
    struct header *child;
    uint64_t value;
    uint64_t mask;
    const struct yaml_node *origin;
    Pb__FieldValue **causes;
    size_t n_causes;
};

struct header {
    const char *name;
    size_t index; /* Among the build's. */
    const struct source *source;
    const struct header_source *declared;
    uint32_t repeat; /* The most that any file asks for. */
    uint32_t min_length;
    uint32_t max_length;
    const struct expression *length; /* NULL if it is fixed. */
    const struct expression *select;
    struct edge *edges; /* In the order that they are tried. */
    size_t n_edges;
};

/* Metadata or a definition. */
struct symbol {
    const struct yaml_node *name;
    const struct source *source;
    const struct variable *variable; /* NULL in a definition. */
    uint32_t base;                   /* The bit at which its file's metadata starts. */
    const struct yaml_node *definition;
    const struct expression *value; /* Once the definition has been compiled. */
    bool is_compiling;
};

/* One occurrence of a header in a frame. */
struct slot {
    const struct header *header;
    uint32_t instance;
    const struct yaml_node *first_use; /* NULL if only the parser needs it. */
    bool is_filled;                    /* By the parser or an insert. */
};

struct build {
    struct arena arena;
    struct epc_error *error;
    const struct compiler_options *options;
    struct source **sources; /* The stock ones first. */
    size_t n_sources;
    struct header headers[BUILD_MAX_HEADERS];
    size_t n_headers;
    struct symbol *symbols;
    size_t n_symbols;
    struct slot *slots;
    size_t n_slots;
    unsigned nesting; /* Of the expressions and definitions being compiled. */
    Pb__Program *program;
};

int build_merge(struct build *build);
int build_graph(struct build *build);
int build_tables(struct build *build);
int build_parser(struct build *build);
void build_formats(struct build *build);

/* NULL if there is none. */
struct header *build_find_header(struct build *build, const char *name);
void build_offer_headers(const struct build *build, struct spelling *spelling);

/* The slot's number, or 'n_slots' if it has none yet. */
uint32_t build_find_slot(const struct build *build, const struct header *header, uint32_t instance);

/* The slot's number. The parser will fill it because of 'use'. */
uint32_t build_use_slot(struct build *build, const struct header *header, uint32_t instance,
                        const struct yaml_node *use);

/* Says that 'second' declares what 'first' has. */
#define build_fail_clash(build, what, first, second)                                               \
    yaml_fail(second, (build)->error, "%s '%s' is already defined at %s:%u:%u", what,              \
              (second)->text, (first)->file, (first)->line, (first)->column)

#endif
