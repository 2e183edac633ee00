/* The fpga data plane: the circuit of rtl/, programmed through its registers and nothing else. */
#ifndef AGENT_DATAPATH_FPGA_FPGA_H
#define AGENT_DATAPATH_FPGA_FPGA_H

#include "agent/datapath/datapath.h"
#include "agent/datapath/fpga/bus.h"

/* Its open() starts a simulated circuit, and joins it to the node's interfaces. */
extern const struct datapath_class datapath_fpga;

/* Opens a circuit on a board. The node's interfaces then only tell the state of its ports. */
int fpga_open_device(const struct datapath_config *config, const char *path,
                     struct datapath **datapath, struct epc_error *error);

/* Likewise, for any circuit whose clock and ports somebody else looks after. It takes
 * 'bus', also on failure. */
int fpga_open_bus(const struct datapath_config *config, struct bus *bus, struct datapath **datapath,
                  struct epc_error *error);

#endif
