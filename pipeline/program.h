/* A compiled pipeline (proto/pipeline.proto) that has been checked, so that whoever runs it needs
 * no checks of their own. It never changes, and is shared by counting references. */
#ifndef PIPELINE_PROGRAM_H
#define PIPELINE_PROGRAM_H

#include "lib/util.h"
#include "proto/pipeline.pb-c.h"

#define PROGRAM_MAX_SLOTS 255
#define PROGRAM_MAX_PARSER_NODES 512
#define PROGRAM_MAX_TABLES 128
#define PROGRAM_MAX_ACTIONS 64        /* In a table. */
#define PROGRAM_MAX_INSTRUCTIONS 1024 /* In an action. */
#define PROGRAM_MAX_TERMS 256         /* In an expression. */
#define PROGRAM_MAX_STACK 16          /* Values that an expression holds at once. */
#define PROGRAM_MAX_DROP_REASONS 128
#define PROGRAM_MAX_METADATA 256   /* Bytes. */
#define PROGRAM_MAX_KEY 128        /* Bytes of an entry's key, a spread or a hash's fields. */
#define PROGRAM_MAX_PARAMETERS 256 /* Bytes, for an action. */
#define PROGRAM_MAX_CHOICES 64
#define PROGRAM_MAX_MASKS 256 /* Different masks in one LOOKUP_MASKED table. */
#define PROGRAM_MAX_TABLE_SIZE (1u << 22)
#define PROGRAM_PARSE_DEPTH 512      /* Bytes. */
#define PROGRAM_MAX_GROWTH 256       /* Bytes. */
#define PROGRAM_MAX_CASES 256        /* In a parser node. */
#define PROGRAM_MAX_FIELD_END 16384  /* Bytes from the start of the frame or header. */
#define PROGRAM_MAX_VALUE_BITS 64    /* In a field that an expression computes with. */
#define PROGRAM_MAX_WIDE_BITS 128    /* In a field that is only matched or copied. */
#define PROGRAM_MAX_NAME 63          /* Characters, all printable ASCII. */
#define PROGRAM_MAX_SIZE (16u << 20) /* Bytes, packed. */
#define PROGRAM_MAX_SPAN 1536        /* Bytes of a frame in one hash. */
#define PROGRAM_MAX_COPIES 64        /* Of one frame at one node, apart from a flood. */
#define PROGRAM_MAX_CANDIDATES 4096  /* Entries with the same MATCH_BITS key and mask. */
#define PROGRAM_MAX_REGISTERS 32     /* Arrays. */
#define PROGRAM_MAX_CELLS (1u << 22) /* In all of them together. */

/* The first of every program's drop reasons. Their names are these, in lower case. */
enum drop_reason {
    DROP_NO_OUTPUT,
    DROP_NO_SUCH_PORT,
    DROP_PORT_DOWN,
    DROP_BAD_EDIT,
    DROP_TOO_LONG,    /* For the data plane or the egress port. */
    DROP_SEND_FAILED, /* The egress port or the queue to the agent did not take it. */
    DROP_BAD_OFFLOAD, /* A large frame that cannot be segmented. */
    DROP_NOWHERE_TO_FLOOD,
    DROP_TOO_MANY_COPIES,
    N_BUILT_IN_DROP_REASONS,
};

extern const char *const program_built_in_drop_reasons[N_BUILT_IN_DROP_REASONS];

struct program {
    Pb__Program *model;
    uint8_t *packed; /* 'model' as the channel carries it. */
    size_t packed_size;
    uint64_t digest; /* Of 'packed'; never 0. */
    unsigned references;
    struct code *code; /* The interpreter's, once it has needed it. */
};

int program_unpack(const uint8_t *packed, size_t size, struct program **program,
                   struct epc_error *error);

/* The programs that were unpacked last, for many nodes in one process to share. Empty when zeroed.
 */
struct program_shelf {
    struct program *list[16];
    size_t next;
};

/* As program_unpack(). 'shelf' may be NULL. */
int program_shelf_unpack(struct program_shelf *shelf, const uint8_t *packed, size_t size,
                         struct program **program, struct epc_error *error);
void program_shelf_destroy(struct program_shelf *shelf);

/* Copies 'model'. */
int program_from_model(const Pb__Program *model, struct program **program, struct epc_error *error);

struct program *program_ref(struct program *program);
void program_unref(struct program *program);

/* Bytes that these keys take in an entry, where a range has its low and then its high value. */
size_t program_key_size(Pb__Key *const *keys, size_t n_keys);

/* Bytes that the MATCH_BITS keys among them take: a frame's key. */
size_t program_frame_key_size(Pb__Key *const *keys, size_t n_keys);

size_t program_parameters_size(const Pb__Action *action);

/* The result of an operator that takes two values. */
static inline uint64_t program_op_apply(Pb__Op op, uint64_t left, uint64_t right)
{
    switch (op) {
    case PB__OP__OP_ADD:
        return left + right;
    case PB__OP__OP_SUBTRACT:
        return left - right;
    case PB__OP__OP_MULTIPLY:
        return left * right;
    case PB__OP__OP_AND:
        return left & right;
    case PB__OP__OP_OR:
        return left | right;
    case PB__OP__OP_XOR:
        return left ^ right;
    case PB__OP__OP_SHIFT_LEFT:
        return left << right % 64;
    case PB__OP__OP_SHIFT_RIGHT:
        return left >> right % 64;
    case PB__OP__OP_EQUAL:
        return left == right;
    case PB__OP__OP_NOT_EQUAL:
        return left != right;
    case PB__OP__OP_LESS:
        return left < right;
    case PB__OP__OP_LESS_EQUAL:
        return left <= right;
    case PB__OP__OP_GREATER:
        return left > right;
    case PB__OP__OP_GREATER_EQUAL:
        return left >= right;
    case PB__OP__OP_LOGICAL_AND:
        return left && right;
    case PB__OP__OP_LOGICAL_OR:
        return left || right;
    case PB__OP__OP_DIVIDE:
        return right ? left / right : 0;
    default:
        return right ? left % right : left;
    }
}

/* How many values 'op' takes from the stack. It always leaves one. */
static inline unsigned program_op_operands(Pb__Op op)
{
    if (op >= PB__OP__OP_CHOOSE)
        return 3;
    if (op >= PB__OP__OP_ADD)
        return 2;
    return op >= PB__OP__OP_FIELD_AT;
}

#endif
