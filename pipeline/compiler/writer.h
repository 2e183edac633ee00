/* Compiles the instructions of an action. instruction.c has blocks, branches and where a frame
 * goes, assign.c assignments, checksum.c the checksums that follow them, edit.c the instructions
 * that add and remove headers, edit_bits.c those for bits, and state.c counters and meters. */
#ifndef PIPELINE_COMPILER_WRITER_H
#define PIPELINE_COMPILER_WRITER_H

#include "pipeline/compiler/infix.h"

/* A copy starts at a table that the compiler adds at the end of the phase. That table finds the
 * port's number in the first temporary, or CLONE_TO_CONTROLLER. */
#define CLONE_BITS 33
#define CLONE_TO_CONTROLLER (UINT64_C(1) << 32)

/* A `goto`, or a `clone`, whose table has not been compiled yet. */
struct jump {
    Pb__Goto *message;
    const struct yaml_node *origin;
    struct token table; /* Its text is empty in a clone. */
    const struct source *source;
    size_t from; /* The index of the table that it stands in. */
};

struct jumps {
    struct jump *items;
    size_t count;
};

/* The action that is being written, and the text of the instruction at hand. */
struct writer {
    struct scope scope;
    struct build *build;
    struct arena *arena;
    Pb__Action *action;
    struct jumps *jumps;
    struct lexer lexer;
    bool has_inserted[BUILD_MAX_HEADERS];
};

/* 'node' is one instruction, a list of them, or NULL. */
int writer_compile(const struct scope *scope, const struct yaml_node *node, Pb__Action *action,
                   struct jumps *jumps);

/* Writes the action of the table that copies start at. */
void writer_compile_copy(struct build *build, Pb__Action *action);

bool writer_is_verb(const char *word);

/* Adds an instruction, such as WRITER_ADD(writer, set, SET), and gives its message. */
#define WRITER_ADD(writer, member, kind)                                                           \
    (writer_add(writer, PB__INSTRUCTION__KIND_##kind)->member =                                    \
         ARENA_MESSAGE((writer)->arena, member))
Pb__Instruction *writer_add(struct writer *writer, Pb__Instruction__KindCase kind);

/* What is written between these two runs only if 'condition' holds. writer_else() may stand between
 * them, and gives what to end with. */
size_t writer_if(struct writer *writer, expr condition);
size_t writer_else(struct writer *writer, size_t branch);
void writer_end(struct writer *writer, size_t branch);

int writer_read_value(struct writer *writer, expr *value);
int writer_read_target(struct writer *writer, expr *target);

/* Sets a plain field, and mends no checksum. */
void writer_set(struct writer *writer, expr field, expr value);

/* Sets anything that can be assigned, and mends the checksums. */
void writer_assign(struct writer *writer, expr target, expr value);

/* Sets a plain field of 'holder', which may lie in the scratch slot, and mends the checksums. */
void writer_set_checked(struct writer *writer, struct occurrence holder, expr field, expr value);

void writer_store(struct writer *writer, expr cell, expr value, bool adds);
void writer_drop(struct writer *writer, const char *reason);

/* Says where a header lies if 'is_there', and otherwise that it is absent. */
void writer_place(struct writer *writer, struct occurrence of, expr is_there, expr at, expr length,
                  uint32_t max_length);
void writer_insert(struct writer *writer, struct occurrence of, expr at, expr length,
                   uint32_t max_length);
void writer_remove(struct writer *writer, struct occurrence of);

/* What a hash is over. */
struct digest {
    Pb__Algorithm algorithm;
    expr *values;
    size_t n_values;
    expr at; /* NULL if no span follows. */
    expr length;
};

void writer_hash(struct writer *writer, expr field, const struct digest *digest);

/* Each of these reads the rest of one kind of instruction, and writes it. */
int write_assignment(struct writer *writer);
int write_swap(struct writer *writer);
int write_copy(struct writer *writer);
int write_checksum(struct writer *writer);
int write_insert(struct writer *writer);
int write_remove(struct writer *writer);
int write_push(struct writer *writer);
int write_pop(struct writer *writer);
int write_move(struct writer *writer);
int write_insert_bits(struct writer *writer);
int write_remove_bits(struct writer *writer);
int write_count(struct writer *writer);
int write_meter(struct writer *writer);

/* Exchanges the values of two targets of the same width. */
void writer_swap(struct writer *writer, expr a, expr b);

#endif
