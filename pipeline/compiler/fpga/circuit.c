#include "pipeline/compiler/fpga/circuit.h"

const struct circuit circuit_default = {
    .bus_width = 1024,
    .lanes = 1,
    .ports = 32,
    .head_bytes = 256,
    .max_frame = 10240,
    .parse_stages = 12,
    .parse_fields = 4,
    .parse_headers = 3,
    .parse_rows = 256,
    .parse_types = 64,
    .parse_slots = 64,
    .stages = 10,
    .steps = 5,
    .key_fields = 6,
    .tcam_rows = 64,
    .exact_rows = 512,
    .records = 1024,
    .user_operation = {0x2bfffe},
};

int circuit_check(const struct circuit *circuit, struct epc_error *error)
{
    const struct {
        const char *name;
        uint32_t value, low, high;
        bool is_power_of_2;
    } sizes[] = {
        {"the bus width", circuit->bus_width, CIRCUIT_MIN_BUS_WIDTH, CIRCUIT_MAX_BUS_WIDTH, true},
        {"LANES", circuit->lanes, 1, 4, true},
        {"PORTS", circuit->ports, 2, CIRCUIT_MAX_PORTS, false},
        {"HEAD_BYTES", circuit->head_bytes, 64, CIRCUIT_MAX_HEAD, true},
        {"MAX_FRAME", circuit->max_frame, 64, 16384, false},
        {"PARSE_STAGES", circuit->parse_stages, 1, CIRCUIT_MAX_PARSE_STAGES, false},
        {"PARSE_FIELDS", circuit->parse_fields, 2, CIRCUIT_MAX_PARSE_FIELDS, false},
        {"PARSE_HEADERS", circuit->parse_headers, 1, CIRCUIT_MAX_PARSE_HEADERS, false},
        {"PARSE_ROWS", circuit->parse_rows, 8, CIRCUIT_MAX_PARSE_ROWS, true},
        {"PARSE_TYPES", circuit->parse_types, 2, 64, true},
        {"PARSE_SLOTS", circuit->parse_slots, CIRCUIT_KEPT_SLOTS, 64, false},
        {"STEPS", circuit->steps, 1, CIRCUIT_MAX_POSITIONS / 2 - 1, false},
        {"STAGES", circuit->stages, 1, CIRCUIT_MAX_POSITIONS / (2ULL * circuit->steps + 2), false},
        {"KEY_FIELDS", circuit->key_fields, 1, CIRCUIT_MAX_KEY_FIELDS, false},
        {"TCAM_ROWS", circuit->tcam_rows, 2, CIRCUIT_MAX_TCAM_ROWS, true},
        {"EXACT_ROWS", circuit->exact_rows, 2, 8192, true},
        {"RECORDS", circuit->records, 2, 8192, true},
    };

    for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
        uint32_t value = sizes[i].value;

        if (value < sizes[i].low || value > sizes[i].high ||
            (sizes[i].is_power_of_2 && value & (value - 1)))
            return epc_fail(error, -EINVAL, "%s is %u, but must be %sfrom %u to %u", sizes[i].name,
                            value, sizes[i].is_power_of_2 ? "a power of 2 " : "", sizes[i].low,
                            sizes[i].high);
    }
    return 0;
}

enum position_kind circuit_position_kind(const struct circuit *circuit, unsigned position)
{
    unsigned length = circuit_stage_length(circuit);

    if (position % length == circuit->steps)
        return POSITION_LOOKUP;
    return position % length == length - 1 ? POSITION_EDITOR : POSITION_STEP;
}
