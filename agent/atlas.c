#include "agent/atlas.h"

#include <epc/atlas.h>
#include <stdlib.h>

#include "lib/graph.h"
#include "lib/log.h"
#include "lib/wire.h"
#include "pipeline/compiler/entry.h"

#define MAC_SIZE 6
#define MAX_NAMES (1u << 20)

/* A host's MAC address, or one of its IP addresses. */
struct name {
    struct hmap_node node;
    struct epc_address address;
    uint32_t slot;
};

struct place {
    uint64_t mac;
    struct graph_end behind; /* Of a plain host. */
};

struct edition {
    struct graph graph;
    struct place *places; /* By slot. */
    size_t n_places;
    struct hmap names;
    uint32_t latest; /* The slot that addresses are for. */
    bool is_spoilt;
};

struct atlas {
    struct forwarder *forwarder;
    struct edition current;
    struct edition next;
};

static void clear(struct edition *edition)
{
    HMAP_FOR_EACH (struct name, name, node, &edition->names)
        free(name);
    hmap_destroy(&edition->names);
    graph_destroy(&edition->graph);
    free(edition->places);
    *edition = (struct edition){0};
}

struct atlas *atlas_create(struct forwarder *forwarder)
{
    return xmemdup(&(struct atlas){.forwarder = forwarder}, sizeof(struct atlas));
}

void atlas_destroy(struct atlas *atlas)
{
    if (!atlas)
        return;
    clear(&atlas->current);
    clear(&atlas->next);
    free(atlas);
}

static struct epc_address mac_address(uint64_t mac)
{
    struct epc_address address = {.size = MAC_SIZE};

    wire_put(&(struct wire_writer){.data = address.bytes, .size = MAC_SIZE}, mac, MAC_SIZE);
    return address;
}

static bool add_name(struct edition *edition, struct epc_address address)
{
    struct name *name =
        xmemdup(&(struct name){.address = address, .slot = edition->latest}, sizeof *name);

    hmap_insert(&edition->names, &name->node, hash_bytes(address.bytes, address.size));
    return edition->names.count <= MAX_NAMES;
}

static const struct name *find_name(const struct edition *edition, const uint8_t *bytes,
                                    size_t size)
{
    HMAP_FOR_EACH_WITH_HASH (struct name, name, node, hash_bytes(bytes, size), &edition->names) {
        if (name->address.size == size && !memcmp(name->address.bytes, bytes, size))
            return name;
    }
    return NULL;
}

static bool read_node(struct edition *edition, struct wire_reader *reader)
{
    uint32_t slot = wire_get(reader, 4);
    bool is_host = wire_get(reader, 1);
    uint64_t id = wire_get(reader, 8);

    if (slot >= EPC_ATLAS_MAX_NODES || slot < edition->n_places)
        return false;
    graph_set_vertex(&edition->graph, slot, !is_host, wire_get(reader, 1));
    while (edition->n_places <= slot)
        ARRAY_APPEND(edition->places, edition->n_places)->mac = id;
    edition->latest = slot;
    return !is_host || add_name(edition, mac_address(id));
}

static bool read_address(struct edition *edition, struct wire_reader *reader)
{
    struct epc_address address = {.size = wire_get(reader, 1)};

    if (!edition->n_places || (address.size != 4 && address.size != 16))
        return false;
    wire_get_bytes(reader, address.bytes, address.size);
    return add_name(edition, address);
}

static bool read_link(struct edition *edition, struct wire_reader *reader, bool is_place)
{
    struct graph_end ends[2] = {0};

    for (size_t i = 0; i < ARRAY_SIZE(ends); i++) {
        ends[i].vertex = wire_get(reader, 4);
        ends[i].port = wire_get(reader, 1);

        const struct graph_vertex *vertex =
            ends[i].vertex < edition->n_places ? &edition->graph.vertices[ends[i].vertex] : NULL;
        if (!vertex || !ends[i].port || ends[i].port > vertex->n_ports ||
            vertex->far_ends[ends[i].port - 1].port)
            return false;
    }
    if (is_place)
        edition->places[ends[0].vertex].behind = ends[1];
    else
        graph_link(&edition->graph, ends[0], ends[1]);
    return true;
}

static bool read_record(struct atlas *atlas, struct wire_reader *reader)
{
    enum epc_atlas_record kind = wire_get(reader, 1);

    if (kind == EPC_ATLAS_BEGIN)
        clear(&atlas->next);
    if (atlas->next.is_spoilt)
        return false;
    switch (kind) {
    case EPC_ATLAS_BEGIN:
        return true;
    case EPC_ATLAS_NODE:
        return read_node(&atlas->next, reader);
    case EPC_ATLAS_ADDRESS:
        return read_address(&atlas->next, reader);
    case EPC_ATLAS_LINK:
    case EPC_ATLAS_PLACE:
        return read_link(&atlas->next, reader, kind == EPC_ATLAS_PLACE);
    case EPC_ATLAS_END:
        clear(&atlas->current);
        atlas->current = atlas->next;
        atlas->next = (struct edition){0};
        return true;
    }
    return false;
}

void atlas_receive(struct atlas *atlas, const uint8_t *data, size_t size)
{
    struct wire_reader reader = {.data = data, .size = size};

    while (reader.position < size) {
        if (!read_record(atlas, &reader) || reader.overrun) {
            atlas->next.is_spoilt = true;
            return;
        }
    }
}

static const char *table_for(size_t key_size)
{
    return key_size == MAC_SIZE ? "destinations" : key_size == 4 ? "arp_targets" : "nd_targets";
}

bool atlas_knows_table(const struct atlas *atlas, const struct table *table)
{
    return atlas && atlas->current.n_places &&
           !strcmp(table->model->name, table_for(table->frame_key_size));
}

static void put(struct forwarder *forwarder, const struct epc_address *key,
                const struct epc_action *actions, size_t n_actions)
{
    const struct table *table = forwarder_find_table(forwarder, table_for(key->size));
    const struct epc_entry entry = {
        .match = &(struct epc_value){key->size == MAC_SIZE ? "destination" : "ip", NULL, key->bytes,
                                     key->size},
        .n_match = 1,
        .actions = actions,
        .n_actions = n_actions,
    };
    Pb__Change change = PB__CHANGE__INIT;
    Pb__Batch batch = PB__BATCH__INIT;
    struct epc_error error;

    change.kind_case = PB__CHANGE__KIND_PUT;
    batch.changes = &(Pb__Change *){&change};
    batch.n_changes = 1;
    if (table && (entry_compile(table->model, &entry, &change.put, &error) ||
                  forwarder_apply(forwarder, &(Pb__Batch *){&batch}, 1, time_now_ms(), &error)))
        log_warning("cannot put a path of our own: %s", error.message);
    free(change.put);
}

static int find_paths(struct edition *edition, uint32_t from, uint32_t to,
                      struct epc_path paths[EPC_MAX_PATHS])
{
    struct graph_end behind = edition->places[to].behind;
    uint32_t end = behind.port ? behind.vertex : to;
    int count = from == end
                    ? 0
                    : graph_paths(&edition->graph, from, end, from ^ to << 8, paths, EPC_MAX_PATHS);

    for (int i = 0; behind.port && i < count; i++) {
        if (paths[i].n_hops == EPC_MAX_HOPS)
            return -E2BIG;
        paths[i].labels[paths[i].n_hops++] = behind.port;
    }
    return count;
}

void atlas_answer(struct atlas *atlas, const uint8_t *key, size_t size)
{
    struct edition *edition = &atlas->current;
    const struct name *self =
        find_name(edition, mac_address(atlas->forwarder->node.id).bytes, MAC_SIZE);
    const struct name *target = find_name(edition, key, size);
    struct epc_path paths[EPC_MAX_PATHS];
    struct epc_value parameters[EPC_MAX_PATHS][3];
    struct epc_action actions[EPC_MAX_PATHS];
    int count = self && target ? find_paths(edition, self->slot, target->slot, paths) : 0;

    if (count <= 0)
        return;
    for (int i = 0; i < count; i++) {
        parameters[i][0] = (struct epc_value){"uplink", NULL, &paths[i].uplink, 1};
        parameters[i][1] = (struct epc_value){"hops", NULL, &paths[i].n_hops, 1};
        parameters[i][2] = (struct epc_value){"labels", NULL, paths[i].labels, paths[i].n_hops};
        actions[i] =
            (struct epc_action){.name = "label", .parameters = parameters[i], .n_parameters = 3};
    }

    struct epc_address mac = mac_address(edition->places[target->slot].mac);
    put(atlas->forwarder, &mac, actions, count);
    if (size != MAC_SIZE)
        put(atlas->forwarder, &target->address,
            &(struct epc_action){.name = "resolve",
                                 .parameters =
                                     &(struct epc_value){"mac", NULL, mac.bytes, MAC_SIZE},
                                 .n_parameters = 1},
            1);
}
