/* A program as the interpreter runs it: one flat array of steps for a stack machine. It is made
 * once, never changes, and so may be shared by threads.
 *
 * Wide fields, keys, `when`, Skip, Goto and the order of tables have all been turned into narrow
 * fields and jumps. The commonest runs of terms are fused into one step. */
#ifndef PIPELINE_MACHINE_CODE_H
#define PIPELINE_MACHINE_CODE_H

#include "pipeline/program.h"

/* Two slots beyond the program's, so that all fields in the frame are found alike. */
enum {
    SLOT_PACKET = PROGRAM_MAX_SLOTS,
    SLOT_CURRENT,
    N_MACHINE_SLOTS,
};

/* Values that are fixed when the tables start. */
enum input {
    INPUT_NODE_ID,
    INPUT_IN_INDEX,
    INPUT_IN_ROLE,
    INPUT_TIME,
    INPUT_TRUNCATED,
    INPUT_IS_COPY,
    INPUT_SEGMENT_SIZE,
    N_INPUTS,
};

/* Where things lie in a frame's memory, in words. A field there is read as a whole word, which may
 * reach into what follows. */
enum {
    MEMORY_KEY = 0,
    MEMORY_SCRATCH = MEMORY_KEY + PROGRAM_MAX_KEY / 8, /* A spread, a hash's fields, an index. */
    MEMORY_RANGES = MEMORY_SCRATCH + PROGRAM_MAX_KEY / 8,
    MEMORY_ENTRY = MEMORY_RANGES + PROGRAM_MAX_KEY / 2,
    MEMORY_PARAMETERS = MEMORY_ENTRY + PROGRAM_MAX_KEY / 8,
    MEMORY_METADATA = MEMORY_PARAMETERS + PROGRAM_MAX_PARAMETERS / 8,
    MEMORY_WORDS = MEMORY_METADATA + PROGRAM_MAX_METADATA / 8 + 1,
};

/* clang-format off */
#define CODE_BINARY_OPS(X) \
    X(ADD) X(SUBTRACT) X(MULTIPLY) X(AND) X(OR) X(XOR) X(SHIFT_LEFT) X(SHIFT_RIGHT) X(EQUAL) \
    X(NOT_EQUAL) X(LESS) X(LESS_EQUAL) X(GREATER) X(GREATER_EQUAL) X(LOGICAL_AND) X(LOGICAL_OR) \
    X(DIVIDE) X(REMAINDER)
/* clang-format on */

#define CODE_BINARY_STEPS(op) STEP_##op, STEP_##op##_CONSTANT,

enum step_kind {
    /* These push a value. */
    STEP_CONSTANT,
    STEP_INPUT,   /* 'index' */
    STEP_FIELD,   /* 'field', in the frame. */
    STEP_MEMORY,  /* 'field', in memory. */
    STEP_PRESENT, /* Of the slot 'index', as are the next two. */
    STEP_HEADER_START,
    STEP_HEADER_LENGTH,
    STEP_FRAME_LENGTH,
    STEP_OUT_INDEX,
    STEP_RANDOM,

    /* These replace the top value. */
    STEP_FIELD_AT,
    STEP_PORT,     /* 'index' is the Pb__Op. */
    STEP_REGISTER, /* 'index' */

    /* For each operator, one that takes two values, and one whose right operand is 'value'. */
    CODE_BINARY_OPS(CODE_BINARY_STEPS)

    /* These go to 'target'. All but the first do so if x - value <= span. */
    STEP_JUMP,
    STEP_JUMP_IF,       /* x is popped. */
    STEP_JUMP_IF_FIELD, /* x is 'field', in the frame. */
    STEP_JUMP_IF_MEMORY,
    STEP_JUMP_IF_INPUT,
    STEP_JUMP_IF_START, /* x is where slot 'index' starts, which says if it is present. */
    STEP_NEXT_TABLE,    /* To 'target' if an output has been chosen, and otherwise to 'other'. */
    STEP_RETURN,

    /* These pop a value. Those for keys shift its bits in 'value' left by 'span'. */
    STEP_SET_FIELD,
    STEP_SET_MEMORY,
    STEP_START_KEY_WORD, /* The word 'index'. */
    STEP_ADD_TO_KEY_WORD,
    STEP_SPLIT_KEY_WORD, /* What is shifted out ends the word 'index'; the rest starts the next. */
    STEP_SET_RANGE,

    /* The same for values that need not pass through the stack. */
    STEP_ADD_TO_FIELD, /* 'value' */
    STEP_START_KEY_WITH_FIELD,
    STEP_ADD_FIELD_TO_KEY,

    /* The parser's. The first two have a 'node'. */
    STEP_BEGIN_HEADER,
    STEP_SET_LENGTH,
    STEP_LIMIT,
    STEP_ADVANCE,
    STEP_SELECT,          /* Pops x. 'index' cases follow; past them is what happens with none. */
    STEP_SELECT_BY_FIELD, /* x is 'field', in the frame. */
    STEP_CASE,            /* Leads to 'target' if (x & span) == value. */

    /* The rest pop the values of their instruction's expressions. */
    STEP_TABLE,   /* 'index' */
    STEP_OUTPUT,  /* 'index' is the Pb__OutputKind. */
    STEP_CLONE,   /* The copy starts at 'target'. */
    STEP_HASH,    /* Over 'index' bytes of fields. It pushes the result. */
    STEP_EDIT,    /* Any other 'instruction'; it pops two values. */
    STEP_OBSERVE, /* Only in code for a trace: 'instruction' has run. */
    STEP_FINISH,
};

/* Bits in network order. They start 'shift' bits into byte 'offset'. */
struct code_field {
    uint16_t slot;
    uint16_t offset;
    uint16_t
        end; /* The bytes that the slot must have. For half of a wide field, the whole one's. */
    /* If it has this many, the field can be had with one load of 8 bytes; CODE_NEVER if never. */
    uint32_t reach;
    uint8_t shift;
    uint8_t length;
};

#define CODE_NEVER UINT32_MAX

struct step {
    uint16_t kind;
    uint16_t index;
    struct code_field field;
    union {
        uint64_t value;
        const Pb__Instruction *instruction;
        const Pb__ParserNode *node;
        const struct step *other;
    };
    uint64_t span;
    const struct step *target;
};

struct code_action {
    const struct step *start;
    size_t parameters_size;
};

struct code_table {
    const struct step *done; /* For a miss that does nothing. */
    /* These return when they are done. The first two are NULL if the table has none. */
    const struct step *operation;
    const struct step *counted_length;
    const struct step *spread; /* Into MEMORY_SCRATCH. */
    const struct step *key;    /* Into MEMORY_KEY; only in a table with tiers. */
    size_t spread_size;
    struct code_action *actions;
};

struct code {
    struct step *steps;
    const struct step *parser; /* Returns when it is done. */
    const struct step *first_table;
    struct code_table *tables;
    size_t n_tables;
    bool reads_time;
};

/* The code borrows 'program'. */
struct code *code_create(const Pb__Program *program, bool is_traced);
void code_destroy(struct code *code);

#endif
