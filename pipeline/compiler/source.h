/* One pipeline file's declarations. Whatever may name something from another file stays YAML until
 * the files are merged. */
#ifndef PIPELINE_COMPILER_SOURCE_H
#define PIPELINE_COMPILER_SOURCE_H

#include "lib/yaml.h"
#include "pipeline/compiler/arena.h"
#include "pipeline/compiler/compiler.h"

#define SOURCE_MAX_NAME 48   /* Characters. */
#define SOURCE_MAX_ITEMS 256 /* Declarations in one mapping. */
#define SOURCE_MAX_REPEAT 32

/* A header's field, a piece of metadata or an action's parameter. */
struct variable {
    const struct yaml_node *name;
    uint32_t offset; /* In bits. */
    uint32_t bits;   /* Of one element, in an array. */
    uint32_t count;  /* An array's elements; otherwise 0. */
    Pb__Format format;
    uint64_t usual; /* What a field of an inserted header starts as. */
};

struct variables {
    struct variable *items;
    size_t count;
    uint32_t size; /* In bytes, without an array. */
};

struct header_source {
    const struct yaml_node *name;
    const struct yaml_node *body;
    struct variables fields; /* None if this only extends a header of another file. */
    uint32_t max_length;
    uint32_t repeat;
};

struct action_source {
    const struct yaml_node *name;
    struct variables parameters;
    const struct yaml_node *instructions; /* May be NULL. */
};

struct table_source {
    const struct yaml_node *name;
    const struct yaml_node *body;
    Pb__Phase phase;
    bool learns;
    struct variables operands;
    struct action_source *actions;
    size_t n_actions;
};

struct source {
    struct yaml_tree *tree;
    struct arena arena;
    bool is_stock;
    struct header_source *headers;
    size_t n_headers;
    struct variables metadata;
    const struct yaml_node *definitions; /* May be NULL. */
    struct table_source *tables;
    size_t n_tables;
};

/* Whether 'text' has the form of a name: letters, digits and '_', and no digit first. */
bool source_is_name(const char *text);

/* Checks that a file may declare 'name'. */
int source_check_name(const struct yaml_node *name, struct epc_error *error);

/* Checks for a mapping, which may be NULL, whose keys are names that are being declared. */
int source_check_names(const struct yaml_node *mapping, struct epc_error *error);

enum variable_kind {
    VARIABLE_FIELD, /* These are packed. The others are each right-aligned in whole bytes. */
    VARIABLE_METADATA,
    VARIABLE_PARAMETER,
};

/* [COUNT x] [BITS] [FORMAT] [= USUAL] */
int variable_read_type(const struct yaml_node *node, struct variable *variable,
                       struct epc_error *error);
int variables_read(struct arena *arena, const struct yaml_node *mapping, enum variable_kind kind,
                   struct variables *variables, struct epc_error *error);
const struct variable *variables_find(const struct variables *variables, const char *name);

/* 'variables' may be NULL. */
void variables_offer(const struct variables *variables, struct spelling *spelling);

#endif
