/* Joins the simulated circuit's ports to network interfaces, as a board's MACs would. A frame goes
 * in as it would be on a wire, segmented and with its checksums finished, and comes out wherever
 * the circuit sends it. */
#ifndef AGENT_DATAPATH_FPGA_WIRES_H
#define AGENT_DATAPATH_FPGA_WIRES_H

#include "agent/datapath/datapath.h"
#include "agent/datapath/fpga/model.h"

struct event;
struct wires;

/* Activates 'has_work' when frames have been given to the model. Frames that are lost outside the
 * circuit are added to 'drops'. */
int wires_open(struct model *model, const struct datapath_config *config, struct event *has_work,
               uint64_t *drops, struct wires **wires, struct epc_error *error);
void wires_close(struct wires *wires);

/* Sends what has come out of the circuit. */
void wires_flush(struct wires *wires);

void wires_update_port(struct wires *wires, uint8_t port);

/* Adds the frames that arrived but did not reach the circuit, and leaves as sent only those that
 * the interfaces took. */
void wires_correct_counters(struct wires *wires, struct port_counters *ports);

#endif
