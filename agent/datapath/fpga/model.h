/* The simulated circuit, and what a board would have around it: masters for its registers and its
 * incoming streams, and a sink for its outgoing ones. Its clock runs only within these calls, and
 * during an access to a register. */
#ifndef AGENT_DATAPATH_FPGA_MODEL_H
#define AGENT_DATAPATH_FPGA_MODEL_H

#include "agent/datapath/fpga/bus.h"
#include "agent/datapath/fpga/pins.h"

#define MODEL_MAX_FRAME (16384 + 64 + PINS_MAX_WORD)

/* Must not call the model. */
typedef void model_frame_fn(void *context, uint8_t port, const uint8_t *data, size_t size);

struct model {
    struct bus bus;
    model_frame_fn *on_frame;
    void *context;
    struct pins pins;

    /* If not NULL, it is asked in each cycle whether a source stays idle, and whether a sink does.
     */
    bool (*hesitates)(void *context, bool is_sink);
    uint64_t cycles;
    uint64_t stalls; /* Words that were offered and not taken. */

    /* The rest is the model's own. */
    void *library;
    const struct simulator *simulator;
    void *circuit;
    size_t word_size;
    unsigned n_lanes;
    struct model_lane *lanes;
};

/* The one that `make fpga` builds. Free it. */
char *model_default_path(void);

/* It is closed through its bus. */
int model_open(const char *path, struct model **model, struct epc_error *error);

/* Copies a frame, which enters as the clock runs. */
void model_put(struct model *model, uint8_t port, const uint8_t *data, size_t size);

void model_cycle(struct model *model);

/* Whether a frame has yet to enter. */
bool model_has_input(const struct model *model);

/* Whether any frame can move without the CPU. */
static inline bool model_has_work(const struct model *model)
{
    return model->pins.busy || model_has_input(model);
}

#endif
