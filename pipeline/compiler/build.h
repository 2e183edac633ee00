/* One run of the compiler: the names that the files declare, and the program as it grows. The
 * passes, in the order that compiler.c runs them:
 *
 *   build.c    merges the files' names and refuses clashes
 *   state.c    declares registers, counters and meters
 *   header.c   compiles what each header says about itself
 *   graph.c    works out which header follows which
 *   tables.c   compiles tables, with their keys (keys.c), actions (writer.h) and entries
 *   prune.c    finds the part of the graph that the tables need
 *   parser.c   turns that part into parser nodes
 *   formats.c  names and describes the slots
 *
 * Everything lives in the build's arena, or is borrowed from the sources. */
#ifndef PIPELINE_COMPILER_BUILD_H
#define PIPELINE_COMPILER_BUILD_H

#include "pipeline/compiler/source.h"
#include "pipeline/try.h"

#define BUILD_MAX_HEADERS 256
#define BUILD_MAX_SYMBOLS 1024
#define BUILD_MAX_LAYERS 4
#define BUILD_ROOT_HEADER "ethernet"

/* An expression: see expression.h. */
typedef const struct expression *expr;

/* One of the values that a header's successors test. They are packed side by side. */
struct selector {
    expr value;
    uint32_t shift;
    uint32_t bits;
};

/* 'child' follows a header whose selectors, under 'mask', equal 'value'. */
struct edge {
    struct header *child;
    uint64_t value;
    uint64_t mask;
    const struct yaml_node *origin;
    bool is_inner;     /* It starts a new layer. */
    bool names_parent; /* Rather than a value that any header may offer. */
    bool is_stock;
};

/* All occurrences of a header in one layer. */
struct stack {
    uint32_t slot;
    uint32_t n_slots;                  /* 0 until something needs them. */
    const struct yaml_node *first_use; /* By a table. */
    const struct source *last_user;
    bool is_wanted; /* It is in use, or leads to one that is. */
    bool is_needed; /* Likewise, and by a table rather than a tool. */
    bool goes_on;   /* The parser may go on behind it. */
    bool is_parsed;
    bool is_placed; /* By an action. */
    uint32_t node;
};

struct checksum {
    const struct variable *field; /* NULL if there is none. */
    bool covers_payload;
    bool zero_is_none;
    uint32_t protocol; /* In its pseudo-header; 0 if it covers none. */
};

struct assignment {
    expr target;
    expr value;
};

struct header {
    const char *name;
    size_t index; /* Among the build's. */
    const struct source *source;
    const struct header_source *declared;
    uint32_t repeat; /* The most that any file asks for. */
    bool has_repeat;
    bool encloses;
    uint32_t min_length;
    uint32_t max_length;
    expr length;
    expr valid; /* This and the next two may be NULL. */
    expr extent;
    expr advance;
    struct assignment *sets;
    size_t n_sets;
    const struct variable *link_type; /* NULL unless it is part of the link. */
    const struct variable *last;      /* Is 1 at the bottom of a stack. May be NULL. */
    struct checksum checksum;
    struct header *options;   /* What fills the rest of it, after its fields. */
    struct header *container; /* The reverse. */
    struct selector *selectors;
    size_t n_selectors;
    struct edge *edges; /* In the order that they are tried. */
    size_t n_edges;
    struct stack stacks[BUILD_MAX_LAYERS];
};

/* In a header's own expressions: whichever occurrence is being parsed. */
#define OWN_INSTANCE UINT32_MAX

/* One place where a header may be in a frame. */
struct occurrence {
    struct header *header;
    uint32_t layer;
    uint32_t instance;
};

/* Metadata or a definition. */
struct symbol {
    const struct yaml_node *name;
    const struct source *source;
    const struct variable *variable; /* NULL in a definition. */
    uint32_t base;                   /* The bit at which its file's metadata starts. */
    const struct yaml_node *definition;
    expr value; /* Once the definition has been compiled. */
    bool is_compiling;
};

/* A register, counter or meter. Its index is that among the program's registers. */
struct state {
    const struct yaml_node *name;
    const struct yaml_node *body;
    const struct source *source;
    Pb__Use use;
    uint32_t size;
    bool counts_packets; /* In a meter. */
};

/* A file's tables need this header. */
struct use {
    const struct source *source;
    struct occurrence occurrence;
};

struct build {
    struct arena arena;
    struct epc_error *error;
    const struct compiler_options *options;
    struct source **sources; /* The stock ones first. */
    size_t n_sources;
    size_t n_stock; /* The first of those. */
    struct header headers[BUILD_MAX_HEADERS];
    size_t n_headers;
    struct header *root;
    struct header scratch; /* An action places it over the bytes that it works on. */
    struct header end;     /* An empty header, after which nothing follows. */
    struct symbol *symbols;
    size_t n_symbols;
    struct state states[PROGRAM_MAX_REGISTERS];
    struct use *uses;
    size_t n_uses;
    uint32_t n_slots;
    uint32_t first_temporary;   /* The byte of metadata after the files' own. */
    uint32_t temporaries;       /* Bytes of them that are in use. */
    unsigned nesting;           /* Of the expressions and definitions being compiled. */
    size_t work;                /* Expressions made so far. */
    const struct source *user;  /* Whose table is being compiled, or NULL. */
    const struct yaml_node *at; /* What is being compiled. */
    /* Emitting cannot fail, to keep its many callers short. A broken limit is instead blamed on
     * 'at' and noted here, and the pass returns this. */
    int status;
    Pb__Program *program;
};

int build_merge(struct build *build);
int build_states(struct build *build);
int build_headers(struct build *build);
int build_graph(struct build *build);
int build_tables(struct build *build);
int build_prune(struct build *build);
int build_parser(struct build *build);
int build_formats(struct build *build);

/* NULL if there is none. */
struct header *build_find_header(struct build *build, const char *name);
const struct state *build_find_state(const struct build *build, const char *name);

void build_offer_headers(const struct build *build, struct spelling *spelling);

/* Finds the header that a scalar names. */
int build_read_header(struct build *build, const struct yaml_node *name, struct header **header);

/* The slot's number. The parser will fill it if a table is being compiled. */
uint32_t build_use_slot(struct build *build, struct occurrence occurrence);

/* The layer of the header that 'edge' leads to. It may be BUILD_MAX_LAYERS, which is none. */
uint32_t build_next_layer(const struct build *build, const struct edge *edge, uint32_t layer);

#define build_fail_later(build, ...)                                                               \
    ((build)->status =                                                                             \
         (build)->status ? (build)->status : yaml_fail((build)->at, (build)->error, __VA_ARGS__))

/* Says that 'second' declares what 'first' has. */
#define build_fail_clash(build, what, first, second)                                               \
    yaml_fail(second, (build)->error, "%s '%s' is already defined at %s:%u:%u", what,              \
              (second)->text, (first)->file, (first)->line, (first)->column)

#endif
