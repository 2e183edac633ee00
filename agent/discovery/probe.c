#include "agent/discovery/probe.h"

#include "lib/util.h"

#define FIXED_SIZE 30 /* Of a table, without its labels and rows. */
#define LABEL_SIZE 10
#define ROW_SIZE 23
#define ROW_WELCOMES 0x80

_Static_assert(PROBE_MAX_ROWS >= (FRAME_MIN_MTU - FIXED_SIZE - LABEL_SIZE) / ROW_SIZE,
               "a probe must hold all the rows of a frame");

unsigned probe_row_limit(unsigned n_labels)
{
    return (FRAME_MIN_MTU - FIXED_SIZE - n_labels * LABEL_SIZE) / ROW_SIZE;
}

static void put_end(struct wire_writer *writer, const struct epc_discovery_end *end)
{
    wire_put(writer, end->is_host, 1);
    wire_put(writer, end->id, 8);
    wire_put(writer, end->port, 1);
    wire_put(writer, end->generation, 4);
}

static void get_end(struct wire_reader *reader, struct epc_discovery_end *end)
{
    end->is_host = wire_get(reader, 1);
    end->id = wire_get(reader, 8);
    end->port = wire_get(reader, 1);
    end->generation = wire_get(reader, 4);
}

static void put_table(struct wire_writer *writer, const struct probe *probe)
{
    wire_put(writer, probe->n_ports, 1);
    wire_put(writer, probe->first_port, 1);
    wire_put(writer, probe->n_rows, 1);
    for (unsigned i = 0; i < probe->n_rows; i++) {
        const struct probe_row *row = &probe->rows[i];

        wire_put(writer, row->state | (row->welcomes ? ROW_WELCOMES : 0), 1);
        wire_put(writer, row->generation, 4);
        wire_put(writer, row->version, 4);
        put_end(writer, &row->peer);
    }
}

static bool get_row(struct wire_reader *reader, struct probe_row *row)
{
    unsigned first = wire_get(reader, 1);

    row->state = first & ~ROW_WELCOMES;
    row->welcomes = first & ROW_WELCOMES;
    row->generation = wire_get(reader, 4);
    row->version = wire_get(reader, 4);
    get_end(reader, &row->peer);
    if (row->state == LINK_HEARD && (!row->peer.port || !row->peer.generation))
        return false;
    return row->state == LINK_DOWN ||
           (row->state <= LINK_SILENT && row->generation && row->version);
}

static bool get_table(struct wire_reader *reader, struct probe *probe)
{
    probe->n_ports = wire_get(reader, 1);
    probe->first_port = wire_get(reader, 1);
    probe->n_rows = wire_get(reader, 1);
    if (probe->n_rows > probe_row_limit(probe->route.n_labels) || !probe->first_port ||
        probe->first_port + probe->n_rows > probe->n_ports + 1)
        return false;
    for (unsigned i = 0; i < probe->n_rows; i++) {
        if (!get_row(reader, &probe->rows[i]))
            return false;
    }
    return true;
}

static bool get_route(struct wire_reader *reader, struct probe_route *route)
{
    route->own.is_host = wire_get(reader, 1);
    route->own.id = wire_get(reader, 8);
    route->n_labels = wire_get(reader, 1);
    if (!route->n_labels || route->n_labels > PROBE_MAX_LABELS)
        return false;
    for (unsigned i = 0; i < route->n_labels; i++) {
        route->labels[i].id = wire_get(reader, 8);
        route->labels[i].in = wire_get(reader, 1);
        route->labels[i].out = wire_get(reader, 1);
    }
    return true;
}

size_t probe_encode(const struct probe *probe, uint64_t source, uint8_t frame[PROBE_MAX_SIZE])
{
    struct wire_writer writer = {.data = frame, .size = PROBE_MAX_SIZE};

    frame_put_start(&writer, source, probe->boundary ? FRAME_BOUNDARY : FRAME_PROBE, probe->kind);
    wire_put(&writer, probe->hop, 1);
    wire_put(&writer, probe->bits, 1);
    wire_put(&writer, probe->route.own.is_host, 1);
    wire_put(&writer, probe->route.own.id, 8);
    wire_put(&writer, probe->route.n_labels, 1);
    for (unsigned i = 0; i < probe->route.n_labels; i++) {
        wire_put(&writer, probe->route.labels[i].id, 8);
        wire_put(&writer, probe->route.labels[i].in, 1);
        wire_put(&writer, probe->route.labels[i].out, 1);
    }
    put_end(&writer, &probe->sender);
    if (probe->kind == PROBE_TABLE)
        put_table(&writer, probe);
    return writer.position;
}

static bool get_body(struct wire_reader *reader, struct probe *probe)
{
    get_end(reader, &probe->sender);

    bool names_port = probe->sender.port && probe->sender.generation;
    switch (probe->kind) {
    case PROBE_OUTWARD:
        if (probe->boundary || probe->hop == HOP_REPLY)
            return false;
        return probe->hop == HOP_ANSWER ? names_port : probe->hop <= probe->route.n_labels;
    case PROBE_ANSWER:
        return probe->hop == HOP_REPLY && names_port;
    case PROBE_TABLE:
        return probe->hop == HOP_REPLY && get_table(reader, probe);
    }
    return false;
}

int probe_decode(const uint8_t *frame, size_t size, struct probe *probe)
{
    struct wire_reader reader = {.data = frame, .size = size};
    unsigned kind;
    unsigned flag = frame_get_start(&reader, &kind);

    if (flag != FRAME_PROBE && flag != FRAME_BOUNDARY)
        return -EBADMSG;
    probe->kind = kind;
    probe->boundary = flag == FRAME_BOUNDARY;
    probe->hop = wire_get(&reader, 1);
    probe->bits = wire_get(&reader, 1);
    if (!get_route(&reader, &probe->route) || !get_body(&reader, probe) || reader.overrun)
        return -EBADMSG;
    return 0;
}
