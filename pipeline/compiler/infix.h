/* Reads expressions as they are written. infix.c has the operators, and operand.c the names. */
#ifndef PIPELINE_COMPILER_INFIX_H
#define PIPELINE_COMPILER_INFIX_H

#include "pipeline/compiler/expression.h"
#include "pipeline/compiler/lexer.h"

#define INFIX_MAX_NESTING 64 /* Operators, brackets and definitions within each other. */

/* Where an expression stands, which decides what its names mean. */
struct scope {
    struct build *build;
    const struct source *source;
    const struct header *header;        /* In a header's own expressions; otherwise NULL. */
    const struct variables *parameters; /* In an action; otherwise NULL. */
};

/* Reads as much as makes an expression, and appends it to 'result' unchecked. */
int infix_append(const struct scope *scope, struct lexer *lexer, struct expression *result);

/* Reads as much as makes an expression. A lone field may have up to 'max_lone_bits'. */
int infix_read(const struct scope *scope, struct lexer *lexer, uint32_t max_lone_bits,
               struct expression *result);

/* Likewise, for the whole of a scalar. */
int infix_compile(const struct scope *scope, const struct yaml_node *node, uint32_t max_lone_bits,
                  struct expression *result);

/* The operator that takes two values and is written 'text', or OP_CONSTANT if there is none. */
Pb__Op infix_operator(const char *text);

/* Reads a value, a name, a field or a call, and appends it to 'result'. */
int operand_append(const struct scope *scope, struct lexer *lexer, struct expression *result);

/* Reads HEADER or HEADER[N] into the term's header and instance. */
int operand_read_header(const struct scope *scope, struct lexer *lexer, struct term *term);

/* Compiles a definition, once. */
int operand_define(struct build *build, struct symbol *symbol);

/* The text of a value in an entry, in which the name of a constant stands for its number. */
int operand_value_text(const struct scope *scope, const struct yaml_node *node, const char **text);

#endif
