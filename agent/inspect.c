#include "agent/inspect.h"

#include <stdlib.h>
#include <string.h>

#include "pipeline/trace.h"

#define CELLS_PER_PART 65536

/* NULL unless all the cells exist. '*mask' has the bits that count. */
static volatile uint64_t *find_cells(const struct forwarder *forwarder,
                                     const Pb__CellsRequest *request, uint64_t *mask)
{
    const Pb__Program *model = forwarder->pipeline ? forwarder->pipeline->program->model : NULL;

    for (size_t i = 0; model && i < model->n_registers; i++) {
        const Pb__Register *array = model->registers[i];

        if (!strcmp(array->name, request->name) &&
            (uint64_t)request->first + request->count <= array->size) {
            *mask = UINT64_MAX >> (64 - array->bits);
            return forwarder->datapath->class->cells(forwarder->datapath, i);
        }
    }
    return NULL;
}

void inspect_cells(const struct forwarder *forwarder, const Pb__CellsRequest *request,
                   struct channel *channel)
{
    Pb__Cells reply = PB__CELLS__INIT;
    uint64_t mask;
    volatile uint64_t *cells = find_cells(forwarder, request, &mask);

    reply.id = request->id;
    reply.no_such_cells = !cells;
    reply.more = true;
    for (uint32_t i = request->first; cells && i < request->first + request->count; i++) {
        uint64_t value = cells[i] & mask;

        if (request->writes) {
            cells[i] = request->value & mask;
        } else if (value) {
            *ARRAY_APPEND(reply.indexes, reply.n_indexes) = i;
            *ARRAY_APPEND(reply.values, reply.n_values) = value;
        }
        if (reply.n_values == CELLS_PER_PART) {
            CHANNEL_SEND_TO_CONTROLLER(channel, CELLS, cells, &reply);
            reply.n_indexes = reply.n_values = 0;
        }
    }
    reply.more = false;
    CHANNEL_SEND_TO_CONTROLLER(channel, CELLS, cells, &reply);
    free(reply.indexes);
    free(reply.values);
}

Pb__Trace *inspect_frame(const struct forwarder *forwarder, uint8_t port, const uint8_t *data,
                         size_t size)
{
    volatile uint64_t *cells[PROGRAM_MAX_REGISTERS];

    for (size_t i = 0; i < forwarder->pipeline->program->model->n_registers; i++)
        cells[i] = forwarder->datapath->class->cells(forwarder->datapath, i);

    struct arrival arrival = {
        .node = &forwarder->node,
        .cells = cells,
        .time_ns = time_now_ns(),
        .in_port = port,
    };
    return trace_run(forwarder->pipeline, &arrival, data, size);
}

void inspect_trace(const struct forwarder *forwarder, const Pb__TraceRequest *request,
                   struct channel *channel)
{
    Pb__TraceReply reply = PB__TRACE_REPLY__INIT;

    reply.id = request->id;
    if (forwarder->pipeline && request->port <= EPC_MAX_PORTS &&
        forwarder->node.ports[request->port].exists && request->frame.len &&
        request->frame.len <= DATAPATH_MAX_FRAME)
        reply.trace =
            inspect_frame(forwarder, request->port, request->frame.data, request->frame.len);

    /* So many copies of so long a frame would otherwise close the channel. */
    Pb__Trace *trace = reply.trace;
    if (pb__trace_reply__get_packed_size(&reply) >= CHANNEL_MAX_MESSAGE - CHANNEL_PART_SIZE)
        reply.trace = NULL;
    CHANNEL_SEND_TO_CONTROLLER(channel, TRACE, trace, &reply);
    if (trace)
        pb__trace__free_unpacked(trace, NULL);
}
