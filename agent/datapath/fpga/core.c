#include "agent/datapath/fpga/core.h"

#include <endian.h>
#include <string.h>

#include "pipeline/try.h"

#define PATIENCE (1u << 18) /* Reads of the status. Each takes the circuit a cycle or more. */
#define NODE_ID_ROW 64

static uint32_t get(struct core *core, uint32_t address)
{
    return core->bus->read(core->bus, address);
}

static void set(struct core *core, uint32_t address, uint32_t value)
{
    core->bus->write(core->bus, address, value);
}

static bool wait_for_status(struct core *core, uint32_t mask, uint32_t value)
{
    for (unsigned i = 0; i < PATIENCE; i++) {
        if ((get(core, REGISTER_STATUS) & mask) == value)
            return true;
    }
    return false;
}

void core_store(struct core *core, uint32_t address, const uint32_t words[ROW_WORDS])
{
    for (unsigned i = 0; i < ROW_WORDS; i++) {
        if (core->data[i] != words[i])
            set(core, REGISTER_DATA + 4 * i, core->data[i] = words[i]);
    }
    set(core, REGISTER_STORE, address);
}

static void clear(struct core *core, unsigned unit, enum memory memory, unsigned parts,
                  unsigned rows)
{
    for (unsigned i = 0; i < 2 * parts * rows; i++)
        set(core, REGISTER_STORE,
            image_address(unit, memory, i / 2 / rows, i / 2 % rows) | (i % 2 ? ADDRESS_BANK : 0));
}

static void clear_memories(struct core *core)
{
    const struct circuit *circuit = &core->circuit;

    for (unsigned unit = 0; unit < circuit->stages * circuit_stage_length(circuit); unit++) {
        clear(core, unit, MEMORY_PROGRAM, 1, CIRCUIT_INSTRUCTIONS);
        if (circuit_position_kind(circuit, unit) != POSITION_LOOKUP)
            continue;
        clear(core, unit, MEMORY_TCAM, 1, 16 * (2 * CIRCUIT_KEY + 1));
        clear(core, unit, MEMORY_COMPARE, CIRCUIT_RANGES, 16 * 9);
        clear(core, unit, MEMORY_RESULTS, 1, circuit->tcam_rows);
        clear(core, unit, MEMORY_USER, 1, circuit->tcam_rows);
        clear(core, unit, MEMORY_EXACT, CIRCUIT_WAYS, circuit->exact_rows);
    }
    for (unsigned unit = UNIT_PARSER; unit < UNIT_PARSER + circuit->parse_stages; unit++) {
        clear(core, unit, MEMORY_PROGRAM, 1, circuit->parse_types);
        clear(core, unit, MEMORY_TCAM, 1, 16 * (4 * circuit->parse_fields + 2));
        clear(core, unit, MEMORY_RESULTS, 1, circuit->parse_rows);
    }
}

/* Ends a frame that an earlier agent was sending when it died, and discards those meant for it. */
static void clear_cpu_port(struct core *core)
{
    uint32_t side = get(core, REGISTER_SEND);

    if (side && !(side & SIDE_LAST))
        set(core, REGISTER_SEND, side | SIDE_LAST);
    wait_for_status(core, STATUS_BUSY, 0);
    for (unsigned i = 0; i < PATIENCE && get(core, REGISTER_STATUS) & STATUS_RECEIVED; i++)
        set(core, REGISTER_RECEIVE, 0);
}

int core_open(struct core *core, struct bus *bus, struct epc_error *error)
{
    uint32_t sizes[sizeof core->circuit / 4];

    *core = (struct core){.bus = bus};
    if (get(core, REGISTER_MAGIC) != BUS_MAGIC)
        return epc_fail(error, -ENODEV, "this is not EPC's circuit: its first register reads %#x",
                        get(core, REGISTER_MAGIC));
    if (get(core, REGISTER_VERSION) != BUS_VERSION)
        return epc_fail(error, -ENOTSUP, "the circuit has version %u, and this agent needs %d",
                        get(core, REGISTER_VERSION), BUS_VERSION);
    for (unsigned i = 0; i < ARRAY_SIZE(sizes); i++)
        sizes[i] = get(core, REGISTER_CIRCUIT + 4 * i);
    memcpy(&core->circuit, sizes, sizeof sizes);
    TRY(circuit_check(&core->circuit, error));

    for (unsigned i = 0; i < ROW_WORDS; i++)
        set(core, REGISTER_DATA + 4 * i, 0);
    for (unsigned i = 0; i < core->circuit.bus_width / 32; i++)
        set(core, REGISTER_SEND_DATA + 4 * i, 0);
    if (get(core, REGISTER_STATUS) & STATUS_WRITTEN) {
        clear(core, UNIT_NODE, MEMORY_PROGRAM, 1, 1 + core->circuit.ports);
        clear_memories(core);
        clear_cpu_port(core);
    }
    core_use_bank(core, 0);
    return 0;
}

void core_read_counter(struct core *core, unsigned unit, unsigned bank, unsigned row,
                       uint64_t counts[2])
{
    set(core, REGISTER_STORE, image_address(unit, MEMORY_COUNTERS, 0, row) | bank * ADDRESS_BANK);
    for (unsigned i = 0; i < 2; i++) {
        counts[i] = get(core, REGISTER_COUNTER + 8 * i);
        counts[i] |= (uint64_t)get(core, REGISTER_COUNTER + 8 * i + 4) << 32;
    }
}

void core_use_bank(struct core *core, unsigned bank)
{
    set(core, REGISTER_BANK, bank);
}

bool core_wait_for_bank(struct core *core, unsigned bank)
{
    return wait_for_status(core, STATUS_BANK_IN_USE(bank), 0);
}

void core_set_id(struct core *core, uint64_t id)
{
    core_store(core, image_address(UNIT_NODE, MEMORY_PROGRAM, 0, NODE_ID_ROW),
               (uint32_t[ROW_WORDS]){id, id >> 32});
}

void core_set_port(struct core *core, unsigned index, const struct port_record *record)
{
    struct row row = {0};

    if (record->exists) {
        row_append(&row, record->number, 32);
        row_append(&row, record->role, 2);
        row_append(&row, true, 1);
        row_append(&row, record->up, 1);
        row_append(&row, record->floods, 1);
    }
    core_store(core, image_address(UNIT_NODE, MEMORY_PROGRAM, 0, index), row.words);
}

int core_send(struct core *core, uint8_t port, bool is_direct, const uint8_t *data, size_t size)
{
    size_t word_size = core->circuit.bus_width / 8;
    uint32_t side = port << SIDE_PORT_SHIFT | SIDE_FROM_CPU | (is_direct ? SIDE_DIRECT : 0);

    if (size > core->circuit.max_frame)
        return -EMSGSIZE;
    if (!wait_for_status(core, STATUS_MAY_SEND, STATUS_MAY_SEND))
        return -ENOBUFS;
    for (size_t start = 0; start < size; start += word_size) {
        size_t count = MIN(word_size, size - start);

        for (size_t i = 0; i < count; i += 4) {
            uint32_t value = 0;

            memcpy(&value, data + start + i, MIN(4, count - i));
            if (core->send_data[i / 4] != value)
                set(core, REGISTER_SEND_DATA + i, le32toh(core->send_data[i / 4] = value));
        }
        set(core, REGISTER_SEND, side | count | (start + count == size ? SIDE_LAST : 0));
    }
    return 0;
}

bool core_receive(struct core *core, struct core_frame *frame)
{
    uint32_t side = 0;

    if (!(get(core, REGISTER_STATUS) & STATUS_RECEIVED))
        return false;
    for (frame->size = 0; !(side & SIDE_LAST);) {
        if (frame->size && !wait_for_status(core, STATUS_RECEIVED, STATUS_RECEIVED))
            return false;
        side = get(core, REGISTER_RECEIVE);

        /* A board that has failed may say anything. */
        size_t count = side & SIDE_SIZE_MASK;
        if (count > core->circuit.bus_width / 8 || frame->size + count + 4 > sizeof frame->data ||
            (!count && !(side & SIDE_LAST)))
            return false;
        for (size_t i = 0; i < count; i += 4)
            memcpy(frame->data + frame->size + i,
                   &(uint32_t){htole32(get(core, REGISTER_RECEIVE_DATA + i))}, 4);
        frame->size += count;
        set(core, REGISTER_RECEIVE, 0);
    }
    frame->in_port = side >> SIDE_IN_PORT_SHIFT & SIDE_PORT_MASK;
    frame->bank = !!(side & SIDE_BANK);
    frame->detail = side >> SIDE_PUNT_SHIFT;
    return true;
}
