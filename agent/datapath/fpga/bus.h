/* The circuit's registers, which docs/fpga.md describes, and the way to reach them. */
#ifndef AGENT_DATAPATH_FPGA_BUS_H
#define AGENT_DATAPATH_FPGA_BUS_H

#include "lib/util.h"

#define BUS_SIZE 4096
#define BUS_MAGIC 0x45504346 /* "EPCF" */
#define BUS_VERSION 1

enum {
    REGISTER_MAGIC = 0x000,
    REGISTER_VERSION = 0x004,
    REGISTER_CIRCUIT = 0x008, /* A struct circuit. */
    REGISTER_BANK = 0x080,
    REGISTER_STATUS = 0x084,
    REGISTER_STORE = 0x088,
    REGISTER_SEND = 0x08c,
    REGISTER_RECEIVE = 0x090,
    REGISTER_COUNTER = 0x0a0,
    REGISTER_DATA = 0x100,
    REGISTER_SEND_DATA = 0x200,
    REGISTER_RECEIVE_DATA = 0x300,
};

#define STATUS_BANK_IN_USE(bank) (1u << (bank))
#define STATUS_WRITTEN (1u << 2)
#define STATUS_RECEIVED (1u << 3)
#define STATUS_MAY_SEND (1u << 4)
#define STATUS_BUSY (1u << 5)

/* What goes with a word through REGISTER_SEND and REGISTER_RECEIVE. */
#define SIDE_SIZE_MASK 0x1ffu
#define SIDE_LAST (1u << 9)
#define SIDE_PORT_SHIFT 10
#define SIDE_IN_PORT_SHIFT 16
#define SIDE_PORT_MASK 0x3fu
#define SIDE_FROM_CPU (1u << 22)
#define SIDE_BANK (1u << 22) /* Towards the CPU. */
#define SIDE_DIRECT (1u << 23)
#define SIDE_PUNT_SHIFT 24

struct bus {
    uint32_t (*read)(struct bus *bus, uint32_t address);
    void (*write)(struct bus *bus, uint32_t address, uint32_t value);
    void (*close)(struct bus *bus);
};

/* Maps a UIO device, or the resource file of a PCI device's BAR. */
int bus_open_device(const char *path, struct bus **bus, struct epc_error *error);

#endif
