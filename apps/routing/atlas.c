/* Writes the graph for the hosts, as <epc/atlas.h> lays it out. */
#include <epc/atlas.h>
#include <epc/discovery.h>

#include "apps/routing/routing.h"

#define MAX_RECORD 32

struct writer {
    struct epc_app *app;
    uint8_t *cursor;
    uint8_t data[EPC_MAX_MESSAGE];
};

static void flush(struct writer *writer)
{
    EPC_FOR_EACH_NODE (node, writer->app) {
        if (node->is_host && node->kind == EPC_NODE_AGENT)
            epc_message_send(writer->app, node, EPC_ATLAS_TOPIC, writer->data,
                             writer->cursor - writer->data);
    }
    writer->cursor = writer->data;
}

static void put(struct writer *writer, uint64_t value, unsigned size)
{
    epc_discovery_put(&writer->cursor, value, size);
}

static void begin_record(struct writer *writer, enum epc_atlas_record kind)
{
    if (writer->cursor + MAX_RECORD > writer->data + sizeof writer->data)
        flush(writer);
    put(writer, kind, 1);
}

static void write_node(struct writer *writer, const struct epc_node *node)
{
    begin_record(writer, EPC_ATLAS_NODE);
    put(writer, node->slot, 4);
    put(writer, node->is_host, 1);
    put(writer, node->id, 8);
    put(writer, node->n_ports, 1);
    for (const struct epc_address *address = node->addresses;
         address < node->addresses + node->n_addresses; address++) {
        if (epc_host_by_address(writer->app, address, NULL) != node)
            continue;
        begin_record(writer, EPC_ATLAS_ADDRESS);
        put(writer, address->size, 1);
        for (size_t i = 0; i < address->size; i++)
            put(writer, address->bytes[i], 1);
    }
}

static void write_link(struct writer *writer, const struct epc_port *port)
{
    const struct epc_port *peer = port->peer;
    bool is_plain = port->node->kind == EPC_NODE_PLAIN;

    if (!peer ||
        (!is_plain && (peer->node->kind == EPC_NODE_PLAIN || peer->node->slot <= port->node->slot)))
        return;
    begin_record(writer, is_plain ? EPC_ATLAS_PLACE : EPC_ATLAS_LINK);
    put(writer, port->node->slot, 4);
    put(writer, port->index, 1);
    put(writer, peer->node->slot, 4);
    put(writer, peer->index, 1);
}

void atlas_publish(struct routing *routing)
{
    struct writer writer = {.app = routing->app, .cursor = writer.data};

    begin_record(&writer, EPC_ATLAS_BEGIN);
    EPC_FOR_EACH_NODE (node, routing->app)
        write_node(&writer, node);
    EPC_FOR_EACH_NODE (node, routing->app) {
        for (unsigned index = 1; index <= node->n_ports; index++)
            write_link(&writer, epc_port_by_index(node, index));
    }
    begin_record(&writer, EPC_ATLAS_END);
    flush(&writer);
}
