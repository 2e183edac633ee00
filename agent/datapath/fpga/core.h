/* What can be done through the circuit's registers, whichever bus leads to them. */
#ifndef AGENT_DATAPATH_FPGA_CORE_H
#define AGENT_DATAPATH_FPGA_CORE_H

#include "agent/datapath/datapath.h"
#include "agent/datapath/fpga/bus.h"
#include "pipeline/compiler/fpga/circuit.h"
#include "pipeline/compiler/fpga/image.h"

#define CORE_MAX_FRAME (DATAPATH_MAX_FRAME + CIRCUIT_GROWTH + CIRCUIT_MAX_BUS_WIDTH / 8)
#define CORE_COPIES_ROW 128 /* Among the counters of drops. */

struct core {
    struct bus *bus;
    struct circuit circuit;

    /* What these registers hold, so that only changes need be written. */
    uint32_t data[ROW_WORDS];
    uint32_t send_data[CIRCUIT_MAX_BUS_WIDTH / 32];
};

struct core_frame {
    uint8_t in_port;
    uint8_t bank;
    uint8_t detail;
    size_t size;
    uint8_t data[CORE_MAX_FRAME];
};

/* Reads the circuit's sizes. Whatever an earlier agent has left in its memories is cleared. */
int core_open(struct core *core, struct bus *bus, struct epc_error *error);

void core_store(struct core *core, uint32_t address, const uint32_t words[ROW_WORDS]);

/* Gives frames and bytes. */
void core_read_counter(struct core *core, unsigned unit, unsigned bank, unsigned row,
                       uint64_t counts[2]);

/* Frames that have not yet reached the parser use 'bank' from now on. */
void core_use_bank(struct core *core, unsigned bank);

/* Returns whether the last frame in 'bank' has left, within a time that it cannot need. */
bool core_wait_for_bank(struct core *core, unsigned bank);

void core_set_id(struct core *core, uint64_t id);
void core_set_port(struct core *core, unsigned index, const struct port_record *record);

/* Out of 'port' if 'is_direct', and otherwise into the pipeline as if from there. */
int core_send(struct core *core, uint8_t port, bool is_direct, const uint8_t *data, size_t size);

/* Returns false if no frame waits. */
bool core_receive(struct core *core, struct core_frame *frame);

#endif
