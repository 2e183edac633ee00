#include "agent/datapath/fpga/fpga.h"

#include <event2/event.h>
#include <stdlib.h>
#include <string.h>

#include "agent/datapath/fpga/banks.h"
#include "agent/datapath/fpga/wires.h"
#include "agent/datapath/link.h"
#include "pipeline/try.h"

#define POLL_MICROSECONDS 1000 /* How often a board is asked for frames. */
#define TURN_MAX_PUNTS 256     /* From a board, before the rest of the agent gets its turn. */

struct fpga {
    struct datapath datapath;
    struct datapath_config config;
    struct core core;
    struct banks banks;
    struct event *service;
    struct model *model; /* These two are NULL with a board. */
    struct wires *wires;

    struct datapath_counters counters; /* But for those of ports, and copies. */
    struct datapath_counters at_open;  /* Only those. */
    uint64_t drops_when_read[PROGRAM_MAX_DROP_REASONS];
    struct core_frame frame;
};

static struct fpga *fpga_of(struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct fpga, datapath);
}

/* Hands over one frame, if one waits. */
static bool receive(struct fpga *fpga)
{
    static const uint8_t no_key[PROGRAM_MAX_KEY];
    struct core_frame *frame = &fpga->frame;

    if (!core_receive(&fpga->core, frame))
        return false;

    /* It may have waited since before the latest commit. */
    const struct program *program = fpga->banks.both[frame->bank].program;
    uint32_t index = plan_punt_table(frame->detail);
    if (!program || index >= program->model->n_tables ||
        !fpga->config.node->ports[frame->in_port].exists) {
        fpga->counters.drops[DROP_SEND_FAILED]++;
        return true;
    }

    struct punt punt = {
        .kind = plan_punt_kind(program->model->tables[index], frame->detail),
        .in_port = frame->in_port,
        .table = &(struct table){.model = program->model->tables[index], .index = index},
        .key = no_key,
        .data = frame->data,
        .size = frame->size,
    };
    fpga->counters.punted++;
    fpga->config.on_punt(fpga->config.context, &punt);
    return true;
}

/* The model's clock runs only here, and while registers are accessed. It may run until the model
 * is empty, because nothing more is read from the interfaces meanwhile. */
static void on_service(evutil_socket_t fd UNUSED, short what UNUSED, void *context)
{
    struct fpga *fpga = context;
    struct model *model = fpga->model;

    if (!model) {
        for (int i = 0; i < TURN_MAX_PUNTS && receive(fpga); i++)
            continue;
        return;
    }
    while (model->pins.irq || model_has_work(model)) {
        if (model->pins.irq)
            receive(fpga);
        else
            model_cycle(model);
    }
    wires_flush(fpga->wires);
}

/* After anything that may have left a frame on its way in the model. */
static void wake(struct fpga *fpga)
{
    if (fpga->model)
        event_active(fpga->service, 0, 0);
}

static void read_port_counters(struct fpga *fpga, struct datapath_counters *counters)
{
    uint64_t counts[2];

    for (unsigned i = 0; i < fpga->config.node->n_ports; i++) {
        const struct port_counters *first = &fpga->at_open.ports[i];
        struct port_counters port;

        core_read_counter(&fpga->core, UNIT_RECEIVED, 0, i, counts);
        port.rx_packets = counts[0] - first->rx_packets;
        port.rx_bytes = counts[1] - first->rx_bytes;
        core_read_counter(&fpga->core, UNIT_SENT, 0, i, counts);
        port.tx_packets = counts[0] - first->tx_packets;
        port.tx_bytes = counts[1] - first->tx_bytes;
        counters->ports[i] = port;
    }
    core_read_counter(&fpga->core, UNIT_DROPS, 0, CORE_COPIES_ROW, counts);
    counters->made = counts[0] - fpga->at_open.made;
}

static void fpga_update_port(struct datapath *datapath, uint8_t port)
{
    struct fpga *fpga = fpga_of(datapath);

    core_set_port(&fpga->core, port, &fpga->config.node->ports[port]);
    if (fpga->wires)
        wires_update_port(fpga->wires, port);
}

static void fpga_close(struct datapath *datapath)
{
    struct fpga *fpga = fpga_of(datapath);

    if (fpga->wires)
        wires_close(fpga->wires);
    event_free(fpga->service);
    banks_destroy(&fpga->banks);
    fpga->core.bus->close(fpga->core.bus);
    free(fpga);
}

static int start(struct fpga *fpga, struct bus *bus, struct epc_error *error)
{
    const struct node_record *node = fpga->config.node;

    TRY(core_open(&fpga->core, bus, error));
    if (node->n_ports > fpga->core.circuit.ports)
        return epc_fail(error, -E2BIG,
                        "the switch has %u ports, and the circuit has %u (PORTS - 1)",
                        node->n_ports - 1, fpga->core.circuit.ports - 1);
    banks_init(&fpga->banks, &fpga->core);
    read_port_counters(fpga, &fpga->at_open);
    core_set_id(&fpga->core, node->id);
    for (unsigned i = 0; i < node->n_ports; i++)
        fpga_update_port(&fpga->datapath, i);
    if (fpga->model)
        return wires_open(fpga->model, &fpga->config, fpga->service, fpga->counters.drops,
                          &fpga->wires, error);
    event_add(fpga->service, &(struct timeval){.tv_usec = POLL_MICROSECONDS});
    return 0;
}

static int create(const struct datapath_config *config, struct bus *bus, struct model *model,
                  struct datapath **datapath, struct epc_error *error)
{
    struct fpga *fpga = xcalloc(1, sizeof *fpga);

    fpga->datapath.class = &datapath_fpga;
    fpga->config = *config;
    fpga->model = model;
    fpga->service = or_abort(event_new(config->events, -1, EV_PERSIST, on_service, fpga));

    int status = start(fpga, bus, error);
    if (status)
        fpga_close(&fpga->datapath);
    else
        *datapath = &fpga->datapath;
    return status;
}

int fpga_open_bus(const struct datapath_config *config, struct bus *bus, struct datapath **datapath,
                  struct epc_error *error)
{
    return create(config, bus, NULL, datapath, error);
}

static int open_model(struct model **model, struct epc_error *error)
{
    char *path = model_default_path();
    int status = model_open(path, model, error);

    free(path);
    return status;
}

static int fpga_open(const struct datapath_config *config, struct datapath **datapath,
                     struct epc_error *error)
{
    struct model *model;

    TRY(open_model(&model, error));
    return create(config, &model->bus, model, datapath, error);
}

int fpga_open_device(const struct datapath_config *config, const char *path,
                     struct datapath **datapath, struct epc_error *error)
{
    struct bus *bus;

    TRY(bus_open_device(path, &bus, error));

    int status = fpga_open_bus(config, bus, datapath, error);
    return status ? error_prefix(error, status, "%s", path) : 0;
}

/* Of the model. A board is looked at only when it is opened. */
static int fpga_probe(struct epc_error *error)
{
    struct model *model;

    TRY(open_model(&model, error));
    model->bus.close(&model->bus);
    if (datapath_user.probe(NULL))
        return epc_fail(error, -EPERM,
                        "the simulated circuit needs packet sockets; run as root, or in a user and "
                        "network namespace (unshare -rn)");
    return 0;
}

static int fpga_prepare(struct datapath *datapath, struct pipeline *pipeline,
                        struct epc_error *error)
{
    return banks_prepare(&fpga_of(datapath)->banks, pipeline, error);
}

static void fpga_commit(struct datapath *datapath)
{
    struct fpga *fpga = fpga_of(datapath);
    const struct pipeline *old = fpga->banks.current->pipeline;

    banks_commit(&fpga->banks, fpga->counters.drops);
    datapath_carry_drops(fpga->counters.drops, fpga->drops_when_read, old,
                         fpga->banks.current->pipeline);
    memset(fpga->drops_when_read, 0, sizeof fpga->drops_when_read);
}

static void fpga_abandon(struct datapath *datapath)
{
    banks_abandon(&fpga_of(datapath)->banks);
}

static int fpga_put_entry(struct datapath *datapath, const struct table *table,
                          const struct table_entry *entry, struct epc_error *error)
{
    return banks_put_entry(&fpga_of(datapath)->banks, table, entry, error);
}

static int fpga_remove_entry(struct datapath *datapath, const struct table *table,
                             const struct table_entry *entry, struct epc_error *error UNUSED)
{
    banks_remove_entry(&fpga_of(datapath)->banks, table, entry);
    return 0;
}

static int give(struct fpga *fpga, uint8_t port, bool is_direct, const uint8_t *data, size_t size)
{
    TRY(link_check_frame(fpga->config.node, port, size));
    if (is_direct && !link_takes(&fpga->config.links[port], data, size))
        return -EMSGSIZE;
    TRY(core_send(&fpga->core, port, is_direct, data, size));
    fpga->counters.made++;
    wake(fpga);
    return 0;
}

static int fpga_send(struct datapath *datapath, uint8_t port, const uint8_t *data, size_t size)
{
    return give(fpga_of(datapath), port, true, data, size);
}

static int fpga_inject(struct datapath *datapath, uint8_t port, const uint8_t *data, size_t size)
{
    return give(fpga_of(datapath), port, false, data, size);
}

static void fpga_read_counters(struct datapath *datapath, struct datapath_counters *counters)
{
    struct fpga *fpga = fpga_of(datapath);

    *counters = (struct datapath_counters){.punted = fpga->counters.punted};
    read_port_counters(fpga, counters);
    counters->made += fpga->counters.made;
    if (fpga->wires)
        wires_correct_counters(fpga->wires, counters->ports);
    banks_collect_drops(&fpga->banks, fpga->counters.drops);
    memcpy(counters->drops, fpga->counters.drops, sizeof counters->drops);
    memcpy(fpga->drops_when_read, counters->drops, sizeof counters->drops);
}

static uint64_t fpga_count_hits(struct datapath *datapath, const struct table *table,
                                const struct table_entry *entry, uint64_t *bytes)
{
    uint64_t counts[2];

    banks_count_hits(&fpga_of(datapath)->banks, table, entry, counts);
    *bytes = counts[1];
    return counts[0];
}

static void fpga_read_entries(struct datapath *datapath, const struct table *table,
                              entry_counters_fn *visit, void *context)
{
    for (const struct table_entry *entry = table_next(table, NULL); entry;
         entry = table_next(table, entry)) {
        struct entry_counters counters = {entry->key, entry->mask, entry->priority, 0, 0};

        counters.packets = fpga_count_hits(datapath, table, entry, &counters.bytes);
        visit(context, &counters);
    }
}

/* It has no cells(), because it loads no program that has registers. */
const struct datapath_class datapath_fpga = {
    .name = "fpga",
    .segments = true,
    .probe = fpga_probe,
    .open = fpga_open,
    .close = fpga_close,
    .prepare = fpga_prepare,
    .commit = fpga_commit,
    .abandon = fpga_abandon,
    .put_entry = fpga_put_entry,
    .remove_entry = fpga_remove_entry,
    .update_port = fpga_update_port,
    .send = fpga_send,
    .inject = fpga_inject,
    .read_counters = fpga_read_counters,
    .read_entries = fpga_read_entries,
    .count_hits = fpga_count_hits,
};
