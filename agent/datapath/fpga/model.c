#include "agent/datapath/fpga/model.h"

#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>
#include <unistd.h>

#include "pipeline/compiler/fpga/circuit.h"

struct waiting {
    STAILQ_ENTRY(waiting) next;
    uint8_t port;
    size_t size;
    size_t offered;
    uint8_t data[];
};

struct model_lane {
    STAILQ_HEAD(, waiting) waiting;
    size_t n_received;
    uint8_t received[MODEL_MAX_FRAME];
};

static struct model *model_of(struct bus *bus)
{
    return CONTAINER_OF(bus, struct model, bus);
}

static bool hesitates(const struct model *model, bool is_sink)
{
    return model->hesitates && model->hesitates(model->context, is_sink);
}

static void offer(struct model *model, struct model_lane *lane, struct stream_pins *in)
{
    struct waiting *frame = STAILQ_FIRST(&lane->waiting);

    if (in->valid || !frame || hesitates(model, false))
        return;
    in->valid = true;
    in->port = frame->port;
    in->size = MIN(model->word_size, frame->size - frame->offered);
    memcpy(in->data, frame->data + frame->offered, in->size);
    frame->offered += in->size;
    in->last = frame->offered == frame->size;
    if (in->last) {
        STAILQ_REMOVE_HEAD(&lane->waiting, next);
        free(frame);
    }
}

static void take(struct model *model, struct model_lane *lane, const struct stream_pins *out)
{
    size_t size = MIN(out->size, sizeof lane->received - lane->n_received);

    memcpy(lane->received + lane->n_received, out->data, size);
    lane->n_received += size;
    if (out->last) {
        if (model->on_frame)
            model->on_frame(model->context, out->port, lane->received, lane->n_received);
        lane->n_received = 0;
    }
}

void model_cycle(struct model *model)
{
    struct pins *pins = &model->pins;

    for (unsigned i = 0; i < model->n_lanes; i++) {
        offer(model, &model->lanes[i], &pins->in[i]);
        pins->out[i].ready = !hesitates(model, true);
    }
    model->simulator->cycle(model->circuit, pins);
    model->cycles++;
    for (unsigned i = 0; i < model->n_lanes; i++) {
        pins->in[i].valid &= !pins->in[i].ready;
        model->stalls += pins->in[i].valid;
        if (pins->out[i].valid && pins->out[i].ready)
            take(model, &model->lanes[i], &pins->out[i]);
    }
    pins->write.valid &= !pins->write.ready;
    pins->read.valid &= !pins->read.ready;
}

bool model_has_input(const struct model *model)
{
    for (unsigned i = 0; i < model->n_lanes; i++) {
        if (model->pins.in[i].valid || !STAILQ_EMPTY(&model->lanes[i].waiting))
            return true;
    }
    return false;
}

void model_put(struct model *model, uint8_t port, const uint8_t *data, size_t size)
{
    struct waiting *frame = xmalloc(sizeof *frame + size);

    *frame = (struct waiting){.port = port, .size = size};
    memcpy(frame->data, data, size);
    STAILQ_INSERT_TAIL(&model->lanes[port % model->n_lanes].waiting, frame, next);
}

static uint32_t transact(struct model *model, struct channel_pins *channel, uint32_t address,
                         uint32_t value)
{
    *channel = (struct channel_pins){.address = address, .data = value, .valid = true};
    while (!channel->answered)
        model_cycle(model);
    return channel->data;
}

static uint32_t model_read(struct bus *bus, uint32_t address)
{
    return transact(model_of(bus), &model_of(bus)->pins.read, address, 0);
}

static void model_write(struct bus *bus, uint32_t address, uint32_t value)
{
    transact(model_of(bus), &model_of(bus)->pins.write, address, value);
}

static void model_close(struct bus *bus)
{
    struct model *model = model_of(bus);

    for (unsigned i = 0; i < model->n_lanes; i++) {
        for (struct waiting *frame = STAILQ_FIRST(&model->lanes[i].waiting), *next; frame;
             frame = next) {
            next = STAILQ_NEXT(frame, next);
            free(frame);
        }
    }
    model->simulator->destroy(model->circuit);
    dlclose(model->library);
    free(model->lanes);
    free(model);
}

char *model_default_path(void)
{
    return path_beside_program("../lib/epc/fpga/core.so");
}

static int load(const char *path, struct model *model, struct epc_error *error)
{
    if (access(path, F_OK))
        return epc_fail(error, -ENOENT,
                        "the simulated circuit has not been built (%s); run `sudo make fpga`, "
                        "which installs Verilator and builds it",
                        path);
    model->library = dlopen(path, RTLD_NOW);
    if (!model->library)
        return epc_fail(error, -ENOEXEC, "%s", dlerror());
    model->simulator = dlsym(model->library, "epc_simulator");
    if (model->simulator && model->simulator->version == PINS_VERSION)
        return 0;
    dlclose(model->library);
    return epc_fail(error, -ENOEXEC, "%s is from another version of EPC; run `make fpga` again",
                    path);
}

int model_open(const char *path, struct model **result, struct epc_error *error)
{
    struct model *model = xcalloc(1, sizeof *model);
    int status = load(path, model, error);

    if (status) {
        free(model);
        return status;
    }
    model->bus = (struct bus){model_read, model_write, model_close};
    model->circuit = model->simulator->create();
    model->word_size =
        model_read(&model->bus, REGISTER_CIRCUIT + offsetof(struct circuit, bus_width)) / 8;
    model->n_lanes = model_read(&model->bus, REGISTER_CIRCUIT + offsetof(struct circuit, lanes));
    model->lanes = xcalloc(model->n_lanes, sizeof *model->lanes);
    for (unsigned i = 0; i < model->n_lanes; i++)
        STAILQ_INIT(&model->lanes[i].waiting);
    *result = model;
    return 0;
}
