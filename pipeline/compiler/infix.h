/* Reads expressions as they are written. infix.c has the operators, operand.c the names, member.c
 * headers and their fields, and call.c the functions. */
#ifndef PIPELINE_COMPILER_INFIX_H
#define PIPELINE_COMPILER_INFIX_H

#include "pipeline/compiler/expression.h"
#include "pipeline/compiler/lexer.h"
#include "pipeline/compiler/value.h"

#define INFIX_MAX_NESTING 64      /* Operators, brackets and definitions within each other. */
#define INFIX_MAX_WORK (1u << 20) /* Terms in all files, with definitions expanded. */

struct writer;

/* Where an expression stands, which decides what its names mean. */
struct scope {
    struct build *build;
    const struct source *source;
    struct occurrence self;             /* Whose fields need no header's name. May be none. */
    const struct variables *parameters; /* Of an action, or a table's operands. May be NULL. */
    Pb__Space parameter_space;
    uint32_t parameter_base; /* In bits. */
    struct writer *writer;   /* In an action; otherwise NULL. */
};

/* Reads as much as makes an expression. A lone field may have up to 'max_lone_bits'. */
int infix_read(const struct scope *scope, struct lexer *lexer, uint32_t max_lone_bits,
               expr *result);

/* Likewise, for the whole of a scalar. A NULL node leaves '*result' as it is. */
int infix_compile(const struct scope *scope, const struct yaml_node *node, uint32_t max_lone_bits,
                  expr *result);

/* Reads a constant from 'min' to 'max'. 'what' describes it, as in "a number of bits". */
int infix_read_constant(const struct scope *scope, struct lexer *lexer, const char *what,
                        uint32_t min, uint32_t max, uint32_t *result);

/* The operator that takes two values and is written 'text', or OP_CONSTANT if there is none. */
Pb__Op infix_operator(const char *text);

/* Refuses a constant that 'field' cannot hold. */
int infix_check_fits(struct lexer *lexer, const struct token *where, expr field, expr value);

/* Reads a value, a name, a field or a call. */
int operand_read(const struct scope *scope, struct lexer *lexer, expr *result);

/* Compiles a definition, once. */
int operand_define(struct build *build, struct symbol *symbol);

/* The type of a value in which the names of the scope's constants may stand. */
struct value_type operand_value_type(const struct scope *scope, uint32_t bits, Pb__Format format);

/* Reads "[INDEX]" after the name of a register, counter or meter. One with a single cell needs
 * none. */
int operand_read_index(const struct scope *scope, struct lexer *lexer, const struct state *state,
                       expr *index);
expr operand_cell(struct build *build, const struct state *state, expr index);

/* Reads [inner.]HEADER[[N]]. */
int member_read_header(const struct scope *scope, struct lexer *lexer, struct occurrence *result);

/* Likewise, or "frame", which has no header. */
int member_read_anchor(const struct scope *scope, struct lexer *lexer, struct occurrence *result);

/* Reads a header, which stands for whether it is there, or one of its fields. */
int member_read(const struct scope *scope, struct lexer *lexer, expr *result);

/* Whether the header has a field or definition of that name, and how to read it. */
bool member_exists(const struct header *header, const char *name);
int member_read_of(const struct scope *scope, struct lexer *lexer, struct occurrence of,
                   expr *result);

/* Reads FUNCTION(ARGUMENTS). */
int call_read(const struct scope *scope, struct lexer *lexer, expr *result);

#endif
