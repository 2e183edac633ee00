#include <stdlib.h>
#include <string.h>

#include "agent/datapath/link.h"
#include "lab/sim/sim.h"
#include "pipeline/registers.h"
#include "pipeline/try.h"

struct loaded {
    struct pipeline *pipeline; /* NULL if there is none. */
    struct registers *registers;
    bool reads_time;
};

struct simulated {
    struct datapath datapath;
    struct datapath_config config;
    struct sim_node *node;
    struct loaded current;
    struct loaded prepared;
    uint64_t made;
    uint64_t punted;
    uint64_t drops[PROGRAM_MAX_DROP_REASONS];
    struct port_counters ports[];
};

static struct simulated *simulated_of(struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct simulated, datapath);
}

static bool transmit(struct simulated *plane, uint8_t port, const uint8_t *data, size_t size)
{
    if (!wires_send(plane->node, port, data, size))
        return false;
    plane->ports[port].tx_packets++;
    plane->ports[port].tx_bytes += size;
    return true;
}

static void output(struct simulated *plane, uint8_t port, const struct frame *frame)
{
    if (frame->size < ETH_HLEN)
        plane->drops[DROP_BAD_EDIT]++;
    else if (!link_takes(&plane->config.links[port], frame->data, frame->size))
        plane->drops[DROP_TOO_LONG]++;
    else if (!transmit(plane, port, frame->data, frame->size))
        plane->drops[DROP_SEND_FAILED]++;
}

static void carry_out(struct simulated *plane, uint8_t in_port, const struct frame *frame,
                      const struct verdict *verdict)
{
    const struct datapath_config *config = &plane->config;

    switch (verdict->kind) {
    case VERDICT_DROP:
        plane->drops[verdict->drop_reason]++;
        break;
    case VERDICT_OUTPUT:
        output(plane, verdict->port, frame);
        break;
    case VERDICT_FLOOD:
        plane->made--;
        for (unsigned port = 0; port < config->node->n_ports; port++) {
            if (node_floods_to(config->node, in_port, port)) {
                plane->made++;
                output(plane, port, frame);
            }
        }
        break;
    case VERDICT_PUNT:
        plane->punted++;
        config->on_punt(config->context,
                        &(struct punt){verdict->punt, in_port,
                                       &plane->current.pipeline->tables[verdict->table],
                                       verdict->key, frame->data, frame->size, false});
        break;
    }
}

void simulated_run(struct sim_node *node, uint8_t port, struct frame *frame, bool is_received)
{
    struct simulated *plane = simulated_of(node->agent.forwarder.datapath);
    struct interpreter *machine = node->sim->interpreter;
    struct verdict verdict;

    plane->ports[port].rx_packets += is_received;
    plane->ports[port].rx_bytes += is_received ? frame->size : 0;
    if (!plane->current.pipeline) {
        plane->drops[DROP_NO_OUTPUT]++;
        return;
    }

    struct arrival arrival = {.node = plane->config.node,
                              .cells = plane->current.registers->cells,
                              .time_ns = plane->current.reads_time ? time_now_ns() : 0,
                              .in_port = port};
    interpreter_run_frame(machine, plane->current.pipeline, &arrival, frame, &verdict);
    carry_out(plane, port, frame, &verdict);
    while (interpreter_run_copy(machine, frame, &verdict)) {
        plane->made++;
        carry_out(plane, port, frame, &verdict);
    }
}

static int simulated_probe(struct epc_error *error UNUSED)
{
    return 0;
}

static int simulated_open(const struct datapath_config *config, struct datapath **datapath,
                          struct epc_error *error UNUSED)
{
    struct simulated *plane =
        xcalloc(1, sizeof *plane + config->node->n_ports * sizeof *plane->ports);

    plane->datapath.class = &datapath_simulated;
    plane->config = *config;
    plane->node = CONTAINER_OF(config->node, struct sim_node, agent.forwarder.node);
    *datapath = &plane->datapath;
    return 0;
}

static void unload(struct loaded *loaded)
{
    if (loaded->pipeline)
        registers_destroy(loaded->registers);
    *loaded = (struct loaded){0};
}

static void simulated_close(struct datapath *datapath)
{
    struct simulated *plane = simulated_of(datapath);

    unload(&plane->prepared);
    unload(&plane->current);
    free(plane);
}

static int simulated_prepare(struct datapath *datapath, struct pipeline *pipeline,
                             struct epc_error *error UNUSED)
{
    struct simulated *plane = simulated_of(datapath);

    plane->prepared =
        (struct loaded){pipeline, registers_create(pipeline->program, plane->current.registers),
                        interpreter_prepare(pipeline->program)};
    return 0;
}

/* No frame runs between the agent's last reading of the drops and this. */
static void simulated_commit(struct datapath *datapath)
{
    struct simulated *plane = simulated_of(datapath);

    if (plane->current.pipeline)
        pipeline_take_counters(plane->prepared.pipeline, plane->current.pipeline);
    unload(&plane->current);
    plane->current = plane->prepared;
    plane->prepared = (struct loaded){0};
    memset(plane->drops, 0, sizeof plane->drops);
}

static void simulated_abandon(struct datapath *datapath)
{
    unload(&simulated_of(datapath)->prepared);
}

static int simulated_change_entry(struct datapath *datapath, const struct table *table UNUSED,
                                  const struct table_entry *entry UNUSED,
                                  struct epc_error *error UNUSED)
{
    struct sim_node *node = simulated_of(datapath)->node;

    if (node->options.is_host)
        node->sim->host_changed_ns = time_now_ns();
    return 0;
}

static void simulated_update_port(struct datapath *datapath UNUSED, uint8_t port UNUSED)
{
}

static int simulated_send(struct datapath *datapath, uint8_t port, const uint8_t *data, size_t size)
{
    struct simulated *plane = simulated_of(datapath);

    TRY(link_check_frame(plane->config.node, port, size));
    if (!transmit(plane, port, data, size))
        return -ENETDOWN;
    plane->made++;
    return 0;
}

static int simulated_inject(struct datapath *datapath, uint8_t port, const uint8_t *data,
                            size_t size)
{
    struct simulated *plane = simulated_of(datapath);

    TRY(link_check_frame(plane->config.node, port, size));
    if (!wires_hand_to(plane->node, port, data, size, false))
        return -ENOBUFS;
    plane->made++;
    return 0;
}

static void simulated_read_counters(struct datapath *datapath, struct datapath_counters *counters)
{
    const struct simulated *plane = simulated_of(datapath);

    counters->made = plane->made;
    counters->punted = plane->punted;
    memcpy(counters->drops, plane->drops, sizeof plane->drops);
    memcpy(counters->ports, plane->ports, plane->config.node->n_ports * sizeof *plane->ports);
}

static void simulated_read_entries(struct datapath *datapath UNUSED, const struct table *table,
                                   entry_counters_fn *visit, void *context)
{
    for (const struct table_entry *entry = NULL; (entry = table_next(table, entry));)
        visit(context, &(struct entry_counters){entry->key, entry->mask, entry->priority,
                                                entry->packets, entry->bytes});
}

static uint64_t simulated_count_hits(struct datapath *datapath UNUSED,
                                     const struct table *table UNUSED,
                                     const struct table_entry *entry, uint64_t *bytes)
{
    *bytes = entry->bytes;
    return entry->packets;
}

static volatile uint64_t *simulated_cells(struct datapath *datapath, uint32_t array)
{
    return simulated_of(datapath)->current.registers->cells[array];
}

const struct datapath_class datapath_simulated = {
    .name = "simulated",
    .segments = true,
    .counts_in_entries = true,
    .probe = simulated_probe,
    .open = simulated_open,
    .close = simulated_close,
    .prepare = simulated_prepare,
    .commit = simulated_commit,
    .abandon = simulated_abandon,
    .put_entry = simulated_change_entry,
    .remove_entry = simulated_change_entry,
    .update_port = simulated_update_port,
    .send = simulated_send,
    .inject = simulated_inject,
    .read_counters = simulated_read_counters,
    .read_entries = simulated_read_entries,
    .count_hits = simulated_count_hits,
    .cells = simulated_cells,
};
