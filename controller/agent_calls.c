/* The calls of <epc/agent.h>. */
#include <stdlib.h>

#include <epc/agent.h>

#include "controller/cells.h"
#include "controller/controller.h"
#include "controller/queries.h"
#include "controller/sync.h"
#include "pipeline/compiler/entry.h"

#define MIN_FRAME 14

int epc_message_send(struct epc_app *app UNUSED, const struct epc_node *node, const char *topic,
                     const void *data, size_t size)
{
    Pb__AppMessage body = PB__APP_MESSAGE__INIT;
    Pb__ToAgent message = PB__TO_AGENT__INIT;

    if (size > EPC_MAX_MESSAGE)
        return -EMSGSIZE;
    if (name_check(topic, NULL))
        return -EINVAL;
    body.topic = (char *)topic;
    body.data = channel_bytes(data, size);
    message.body_case = PB__TO_AGENT__BODY_MESSAGE;
    message.message = &body;
    return sync_send(node_of(node)->sync, &message);
}

static int send_frame(const struct epc_port *port, bool inject, const void *frame, size_t size)
{
    Pb__PacketOut body = PB__PACKET_OUT__INIT;
    Pb__ToAgent message = PB__TO_AGENT__INIT;

    if (!port)
        return -ENOENT;
    if (size < MIN_FRAME || size > EPC_MAX_FRAME)
        return -EMSGSIZE;
    body.port = port->index;
    body.frame = channel_bytes(frame, size);
    body.inject = inject;
    message.body_case = PB__TO_AGENT__BODY_PACKET_OUT;
    message.packet_out = &body;
    return sync_send(node_of(port->node)->sync, &message);
}

int epc_packet_out(struct epc_app *app UNUSED, const struct epc_port *port, const void *frame,
                   size_t size)
{
    return send_frame(port, false, frame, size);
}

int epc_packet_inject(struct epc_app *app UNUSED, const struct epc_node *node, unsigned index,
                      const void *frame, size_t size)
{
    return send_frame(epc_port_by_index(node, index), true, frame, size);
}

struct confirmation {
    struct promise promise;
    const struct epc_node *node;
    epc_confirm_fn *done;
    void *context;
};

static void break_confirmation(struct promise *promise, bool may_call)
{
    const struct confirmation *confirmation = (struct confirmation *)promise;

    if (may_call)
        confirmation->done(confirmation->node, -ECANCELED, confirmation->context);
}

static void on_confirmed(struct node *node, int status, Pb__ToController *const *parts UNUSED,
                         size_t n_parts UNUSED, void *context)
{
    struct confirmation *confirmation = context;

    if (!status && !sync_is_in_step(node->sync))
        status = -EIO;
    if (promise_keep(&confirmation->promise))
        confirmation->done(&node->public, status, confirmation->context);
    free(confirmation);
}

/* An agent answers in order, so any query will do. */
int epc_confirm(struct epc_app *app, const struct epc_node *node, epc_confirm_fn *done,
                void *context)
{
    struct confirmation *confirmation = xmalloc(sizeof *confirmation);
    int status = app->is_stopping
                     ? -ECANCELED
                     : queries_read_counters(node_of(node), NULL, on_confirmed, confirmation);

    *confirmation = (struct confirmation){.node = node, .done = done, .context = context};
    if (status)
        free(confirmation);
    else
        promise_make(&confirmation->promise, &app->promises, break_confirmation);
    return status;
}

struct reading {
    struct promise promise;
    const struct epc_node *node;
    struct program *program; /* As it was at the request, and so at the answer. */
    const Pb__Table *table;  /* In 'program', or NULL. */
    epc_counters_fn *done;
    void *context;
};

static struct epc_port_counters *convert_ports(const struct node *node, const Pb__Counters *message)
{
    struct epc_port_counters *ports = xcalloc(message->n_ports, sizeof *ports);

    for (size_t i = 0; i < message->n_ports; i++) {
        const Pb__PortCounters *port = message->ports[i];

        ports[i] = (struct epc_port_counters){
            .index = port->index,
            .number = node->ports[port->index].public.number,
            .rx_packets = port->rx_packets,
            .rx_bytes = port->rx_bytes,
            .tx_packets = port->tx_packets,
            .tx_bytes = port->tx_bytes,
        };
    }
    return ports;
}

static void convert_entries(const Pb__Table *table, const Pb__Counters *part,
                            struct epc_entry_counters **entries, size_t *n_entries)
{
    size_t key_size = program_key_size(table->keys, table->n_keys);

    for (size_t i = 0; i < part->n_entries; i++) {
        const Pb__EntryCounters *message = part->entries[i];

        if (message->key.len != key_size || (message->mask.len && message->mask.len != key_size))
            continue;

        struct epc_entry_counters *entry = ARRAY_APPEND(*entries, *n_entries);
        entry->match =
            entry_describe_key(table, message->key.data,
                               message->mask.len ? message->mask.data : NULL, &entry->n_match);
        entry->priority = message->priority;
        entry->packets = message->packets;
        entry->bytes = message->bytes;
    }
}

static void break_reading(struct promise *promise, bool may_call)
{
    const struct reading *reading = (struct reading *)promise;

    if (may_call)
        reading->done(&(struct epc_counters){.node = reading->node, .status = -ECANCELED},
                      reading->context);
}

static void on_answer(struct node *node, int status, Pb__ToController *const *parts, size_t n_parts,
                      void *context)
{
    struct epc_counters counters = {.node = &node->public, .status = status};
    struct epc_entry_counters *entries = NULL;
    struct epc_port_counters *ports = NULL;
    struct reading *reading = context;

    if (n_parts) {
        counters.ports = ports = convert_ports(node, parts[n_parts - 1]->counters);
        counters.n_ports = parts[n_parts - 1]->counters->n_ports;
    }
    for (size_t i = 0; reading->table && i < n_parts; i++)
        convert_entries(reading->table, parts[i]->counters, &entries, &counters.n_entries);
    counters.entries = entries;
    if (promise_keep(&reading->promise))
        reading->done(&counters, reading->context);

    for (size_t i = 0; entries && i < counters.n_entries; i++)
        free((void *)entries[i].match);
    free(entries);
    free(ports);
    program_unref(reading->program);
    free(reading);
}

int epc_counters_read(struct epc_app *app, const struct epc_node *node, const char *table,
                      epc_counters_fn *done, void *context)
{
    const struct pipeline *pipeline = node_of(node)->pipeline;
    const struct table *found = table && pipeline ? pipeline_find_table(pipeline, table) : NULL;

    if (app->is_stopping)
        return -ECANCELED;
    if (table && !found)
        return -ENOENT;

    struct reading *reading = xmalloc(sizeof *reading);
    int status = queries_read_counters(node_of(node), found, on_answer, reading);
    if (status) {
        free(reading);
        return status;
    }
    *reading = (struct reading){.node = node,
                                .program = program_ref(pipeline->program),
                                .table = found ? found->model : NULL,
                                .done = done,
                                .context = context};
    promise_make(&reading->promise, &app->promises, break_reading);
    return 0;
}

struct cells_call {
    struct promise promise;
    struct epc_cells cells;
    epc_cells_fn *done;
    void *context;
};

static void break_cells_call(struct promise *promise, bool may_call)
{
    const struct cells_call *call = (struct cells_call *)promise;

    if (may_call && call->done)
        call->done(&(struct epc_cells){.node = call->cells.node,
                                       .status = -ECANCELED,
                                       .first = call->cells.first},
                   call->context);
}

static void on_cells(struct node *node UNUSED, int status, Pb__ToController *const *parts,
                     size_t n_parts, void *context)
{
    struct cells_call *call = context;
    struct epc_cells *cells = &call->cells;

    cells->status = status;
    if (status)
        cells->count = 0;

    uint64_t *values = xcalloc(cells->count, sizeof *values);
    cells_spread(parts, n_parts, cells->first, cells->count, values);
    cells->values = values;
    if (promise_keep(&call->promise) && call->done)
        call->done(cells, call->context);
    free(values);
    free(call);
}

/* 'value' is NULL to read. */
static int use_cells(struct epc_app *app, const struct epc_node *node, const char *name,
                     uint32_t first, uint32_t count, const uint64_t *value, epc_cells_fn *done,
                     void *context)
{
    const Pb__Register *array = cells_find(node_of(node), name);
    Pb__CellsRequest request = PB__CELLS_REQUEST__INIT;

    if (app->is_stopping)
        return -ECANCELED;
    if (!array)
        return -ENOENT;
    if (count == EPC_ALL_CELLS && first <= array->size)
        count = array->size - first;
    if ((uint64_t)first + count > array->size || (value && *value > cells_max_value(array)))
        return -ERANGE;
    request.name = array->name;
    request.first = first;
    request.count = count;
    request.writes = value != NULL;
    request.value = value ? *value : 0;

    struct cells_call *call = xmalloc(sizeof *call);
    *call = (struct cells_call){.cells = {.node = node, .first = first, .count = value ? 0 : count},
                                .done = done,
                                .context = context};

    int status = queries_use_cells(node_of(node), request, on_cells, call);
    if (status)
        free(call);
    else
        promise_make(&call->promise, &app->promises, break_cells_call);
    return status;
}

int epc_register_read(struct epc_app *app, const struct epc_node *node, const char *name,
                      uint32_t first, uint32_t count, epc_cells_fn *done, void *context)
{
    return use_cells(app, node, name, first, count, NULL, done, context);
}

int epc_register_write(struct epc_app *app, const struct epc_node *node, const char *name,
                       uint32_t first, uint32_t count, uint64_t value, epc_cells_fn *done,
                       void *context)
{
    return use_cells(app, node, name, first, count, &value, done, context);
}
