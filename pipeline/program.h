/* A compiled pipeline (proto/pipeline.proto) that has been checked, so that whoever runs it needs
 * no checks of their own. It never changes, and is shared by counting references. */
#ifndef PIPELINE_PROGRAM_H
#define PIPELINE_PROGRAM_H

#include "lib/util.h"
#include "proto/pipeline.pb-c.h"

#define PROGRAM_MAX_SLOTS 64
#define PROGRAM_MAX_PARSER_NODES 256
#define PROGRAM_MAX_TABLES 64
#define PROGRAM_MAX_ACTIONS 32       /* In a table. */
#define PROGRAM_MAX_INSTRUCTIONS 256 /* In an action. */
#define PROGRAM_MAX_TERMS 128        /* In an expression. */
#define PROGRAM_MAX_STACK 16         /* Values that an expression holds at once. */
#define PROGRAM_MAX_DROP_REASONS 128
#define PROGRAM_MAX_METADATA 128   /* Bytes. */
#define PROGRAM_MAX_KEY 64         /* Bytes, also for a table's spread. */
#define PROGRAM_MAX_PARAMETERS 256 /* Bytes, for an action. */
#define PROGRAM_MAX_CHOICES 64
#define PROGRAM_MAX_MASKS 32 /* Different masks in one table. */
#define PROGRAM_MAX_TABLE_SIZE (1u << 22)
#define PROGRAM_PARSE_DEPTH 512 /* Bytes. */
#define PROGRAM_MAX_GROWTH 256  /* Bytes. */

/* The first of every program's drop reasons. Their names are these, in lower case. */
enum drop_reason {
    DROP_NO_OUTPUT,
    DROP_NO_SUCH_PORT,
    DROP_PORT_DOWN,
    DROP_BAD_EDIT,
    DROP_TOO_LONG,    /* For the data plane or the egress port. */
    DROP_SEND_FAILED, /* The egress port or the queue to the agent did not take it. */
    DROP_BAD_OFFLOAD, /* A large frame that cannot be segmented. */
    N_BUILT_IN_DROP_REASONS,
};

struct program {
    Pb__Program *model;
    uint8_t *packed; /* 'model' as the channel carries it. */
    size_t packed_size;
    uint64_t digest; /* Of 'packed'; never 0. */
    unsigned references;
};

int program_unpack(const uint8_t *packed, size_t size, struct program **program,
                   struct epc_error *error);

/* Copies 'model'. */
int program_from_model(const Pb__Program *model, struct program **program, struct epc_error *error);

struct program *program_ref(struct program *program);
void program_unref(struct program *program);

/* Bytes that these keys, or this action's parameters, take. */
size_t program_key_size(Pb__Key *const *keys, size_t n_keys);
size_t program_parameters_size(const Pb__Action *action);

#endif
