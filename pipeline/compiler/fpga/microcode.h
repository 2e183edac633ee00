/* The tables and actions of a program as a graph of operations, each of which one position of the
 * match-action stages can do. It is built from its end, so an operation leads only to earlier ones.
 *
 * The functions that build it give a label, and cannot fail. The first refusal is kept in 'status'.
 */
#ifndef PIPELINE_COMPILER_FPGA_MICROCODE_H
#define PIPELINE_COMPILER_FPGA_MICROCODE_H

#include "pipeline/compiler/fpga/image.h"
#include "pipeline/compiler/fpga/slots.h"

/* An end of the pipeline, as rtl/epc_formats.vh has it, or LABEL_OPERATION plus an index. */
typedef uint32_t label;

#define LABEL_DROP 0x4000
#define LABEL_PUNT 0x8000
#define LABEL_FINISH 0xc000
#define LABEL_OPERATION 0x10000

/* These enumerations are those of rtl/match/. */
enum source {
    FROM_TEMP,
    FROM_HEADER,
    FROM_PACKET,
    FROM_SCRATCH,
    FROM_PRESENT,
    FROM_START,
    FROM_LENGTH,
    FROM_FRAME_LENGTH,
    FROM_TRUNCATED,
    FROM_NODE_ID,
    FROM_IN_INDEX,
    FROM_HAS_OUTPUT,
    FROM_PORT_NUMBER,
    FROM_PORT_ROLE,
    FROM_PORT_FLOODS,
    FROM_PORT_UP,
};

enum alu {
    ALU_LEFT,
    ALU_ADD,
    ALU_SUBTRACT,
    ALU_AND,
    ALU_OR,
    ALU_XOR,
    ALU_SHIFT_LEFT,
    ALU_SHIFT_RIGHT,
    ALU_EQUAL,
    ALU_NOT_EQUAL,
    ALU_LESS,
    ALU_LESS_EQUAL,
    ALU_CHANGE, /* From the right operand to the left, for one of the next two. */
    ALU_MEND,
    ALU_MEND_UDP,
};

enum store {
    TO_NOWHERE,
    TO_OUTPUT_INDEX,
    TO_OUTPUT_NUMBER,
    TO_FLOOD,
    TO_TEMP,
    TO_FIELD,
};

enum edit_kind {
    EDIT_INSERT,
    EDIT_REMOVE,
    EDIT_PLACE,
};

struct operand {
    enum source source;
    uint32_t slot; /* The program's. */
    bool is_indexed;
    unsigned temp;
    unsigned offset; /* In bits. */
    unsigned width;
    unsigned tail; /* Further bytes that must lie inside the frame. */
};

/* A constant or a temporary. */
struct amount {
    bool is_temp;
    uint64_t value;
};

/* Where a result goes, and what runs next if it is or is not zero. */
struct sink {
    enum store store;
    struct operand target;
    label if_true;
    label if_false;
};

enum guard_kind {
    GUARD_NONE,
    GUARD_PRESENT,
    GUARD_ADJACENT, /* The first header ends where the second starts. */
};

/* If it does not hold, the step does nothing but go elsewhere. */
struct guard {
    enum guard_kind kind;
    bool inverts;
    uint32_t slots[2];
    label otherwise;
};

struct step {
    enum alu alu;
    struct operand left;
    struct amount right;
    bool swaps;
    struct sink sink;
    struct guard guard;
};

struct edit {
    enum edit_kind kind;
    uint32_t slot;
    struct amount at;
    struct amount length;
    uint32_t max_length;
    label next;
};

/* What the entries of a table need to know of the circuit's key. A frame's key is at its low end.
 */
#define KEY_RANGE_AT(range) (28 - 4 * (range)) /* Bytes from the low end. */
#define KEY_USER_AT 20

struct lookup {
    struct {
        struct operand operand;
        unsigned shift; /* In bytes. */
    } fields[CIRCUIT_MAX_KEY_FIELDS];
    unsigned n_fields;
    unsigned n_ranges;
    const Pb__Field *user_operand; /* In an entry's key; NULL if the user's lookup has no part. */
    label actions[PROGRAM_MAX_ACTIONS];
    label miss;
};

struct operation {
    enum position_kind kind;
    const Pb__Table *table;
    union {
        struct step step;
        struct edit edit;
        struct lookup *lookup;
    };

    /* Set by scheduling. */
    bool is_reached;
    unsigned position;
    unsigned row;
};

struct microcode {
    const Pb__Program *program;
    const struct circuit *circuit;
    struct operation *operations;
    size_t n_operations;
    label start;
    struct slots slots;

    /* While it is built. */
    const Pb__Table *table;
    const Pb__Choice *choice; /* If not NULL, parameters are these constants. */
    int status;
    struct epc_error *error;
};

/* A part of an expression: the terms that end at 'root'. */
struct tree {
    Pb__Term *const *root;
};

static inline struct tree tree_of(const Pb__Expression *expression)
{
    return (struct tree){&expression->terms[expression->n_terms - 1]};
}

/* expression.c. Temporaries from 'temp' on are free. */
label micro_refuse(struct microcode *code, const char *format, ...) EPC_PRINTF(2, 3);
label micro_add(struct microcode *code, struct operation operation);
label micro_step(struct microcode *code, struct step step);
bool micro_is_constant(const struct microcode *code, struct tree tree, uint64_t *value);
struct operand micro_field(struct microcode *code, const Pb__Field *field);
struct sink micro_to_temp(struct microcode *code, unsigned temp, label next);
label micro_constant(struct microcode *code, uint64_t value, struct sink sink);

/* Runs 'step' with 'tree' as its left operand. */
label micro_read(struct microcode *code, struct tree tree, unsigned temp, struct step step);
label micro_evaluate(struct microcode *code, struct tree tree, unsigned temp, struct sink sink);
label micro_branch(struct microcode *code, struct tree tree, unsigned temp, label if_true,
                   label if_false);

/* How to read 'tree'. If '*first' has a root, that must have been evaluated into 'temp'. */
struct operand micro_operand(struct microcode *code, struct tree tree, unsigned temp,
                             struct tree *first);

/* Leaves only its low bits. */
void micro_narrow(struct operand *operand, unsigned bits);

/* keys.c. Takes 'lookup', whose actions are set, and gives what makes its key and runs it. */
label micro_lookup(struct microcode *code, struct lookup *lookup, bool headers_are_as_parsed);

/* tables.c. Call micro_destroy() also after a failure. */
int micro_build(struct microcode *code, const Pb__Program *program, const struct circuit *circuit,
                struct epc_error *error);
void micro_destroy(struct microcode *code);

/* schedule.c. Gives each operation a position, and writes it to the image. */
int micro_schedule(struct microcode *code, struct image *image, struct epc_error *error);
uint16_t micro_address(const struct microcode *code, label target);

#endif
