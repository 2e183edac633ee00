/* One build of the circuit in rtl/: its sizes, as its registers give them, and what is fixed. */
#ifndef PIPELINE_COMPILER_FPGA_CIRCUIT_H
#define PIPELINE_COMPILER_FPGA_CIRCUIT_H

#include "lib/util.h"

#define CIRCUIT_MIN_BUS_WIDTH 64
#define CIRCUIT_MAX_BUS_WIDTH 2048
#define CIRCUIT_MAX_HEAD 256 /* Bytes. */
#define CIRCUIT_MAX_PORTS 63
#define CIRCUIT_MAX_PARSE_STAGES 32
#define CIRCUIT_MAX_PARSE_FIELDS 8
#define CIRCUIT_MAX_PARSE_HEADERS 4
#define CIRCUIT_MAX_KEY_FIELDS 12
#define CIRCUIT_MAX_PARSE_ROWS 256
#define CIRCUIT_MAX_TCAM_ROWS 128
#define CIRCUIT_MAX_POSITIONS 256

#define CIRCUIT_GROWTH 64     /* Bytes that a head may grow by. */
#define CIRCUIT_METADATA 32   /* Bytes. */
#define CIRCUIT_PARAMETERS 32 /* Bytes. */
#define CIRCUIT_KEY 32        /* Bytes. */
#define CIRCUIT_KEPT_SLOTS 16
#define CIRCUIT_TEMPS 4
#define CIRCUIT_INSTRUCTIONS 16 /* At one position. */
#define CIRCUIT_RANGES 2
#define CIRCUIT_WAYS 4

/* The parameters of rtl/core/epc_core.v, in the order of the registers. */
struct circuit {
    uint32_t bus_width;
    uint32_t lanes;
    uint32_t ports;
    uint32_t head_bytes;
    uint32_t max_frame;
    uint32_t parse_stages;
    uint32_t parse_fields;
    uint32_t parse_headers;
    uint32_t parse_rows;
    uint32_t parse_types;
    uint32_t parse_slots;
    uint32_t stages;
    uint32_t steps;
    uint32_t key_fields;
    uint32_t tcam_rows;
    uint32_t exact_rows;
    uint32_t records;
    uint32_t user_operation[2]; /* See rtl/match/epc_user_lookup.v. */
};

/* As the Verilog is built when no parameter is given. */
extern const struct circuit circuit_default;

/* Fails for sizes that the Verilog cannot be built with. */
int circuit_check(const struct circuit *circuit, struct epc_error *error);

/* A stage is some steps, a lookup, as many steps again, and an editor. */
enum position_kind {
    POSITION_STEP,
    POSITION_LOOKUP,
    POSITION_EDITOR,
};

static inline unsigned circuit_stage_length(const struct circuit *circuit)
{
    return 2 * circuit->steps + 2;
}

enum position_kind circuit_position_kind(const struct circuit *circuit, unsigned position);

#endif
