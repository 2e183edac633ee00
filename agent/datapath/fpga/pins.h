/* What the agent and the simulated circuit, a shared object built from rtl/, know of each other:
 * the pins of rtl/core/epc_core.v, and a clock. */
#ifndef AGENT_DATAPATH_FPGA_PINS_H
#define AGENT_DATAPATH_FPGA_PINS_H

#include <stdbool.h>
#include <stdint.h>

#define PINS_VERSION 1
#define PINS_MAX_LANES 4
#define PINS_MAX_WORD 256 /* Bytes. */

struct stream_pins {
    uint8_t data[PINS_MAX_WORD];
    uint16_t size; /* Stands for tkeep. */
    uint8_t port;
    bool last;
    bool valid;
    bool ready;
};

struct channel_pins {
    uint32_t address;
    uint32_t data;
    bool valid;
    bool ready;
    bool answered; /* The response is taken at once. */
};

struct pins {
    struct stream_pins in[PINS_MAX_LANES];
    struct stream_pins out[PINS_MAX_LANES];
    struct channel_pins write;
    struct channel_pins read;
    uint64_t paused;
    bool irq;
    bool busy;
};

struct simulator {
    unsigned version;
    void *(*create)(void); /* Comes out of reset. */
    void (*destroy)(void *circuit);
    /* Applies the inputs, notes the outputs as they are before the clock's edge, and makes the
     * edge. Only answers, 'irq' and 'busy' are from after it. */
    void (*cycle)(void *circuit, struct pins *pins);
};

#endif
