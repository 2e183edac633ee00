#include "agent/datapath/ebpf/node_maps.h"

#include <bpf/bpf.h>
#include <string.h>

#include "agent/datapath/ebpf/tc.h"
#include "agent/datapath/link.h"
#include "agent/netdev/netdev.h"
#include "pipeline/hash.h"
#include "pipeline/try.h"

#define MAX_MAPS_OF_PROGRAM 64 /* The kernel's limit. */

/* The lowest index wins a number that several ports have. */
static void update_number(struct node_maps *maps, uint64_t number)
{
    const struct node_record *node = maps->config->node;

    for (uint32_t index = 0; index < node->n_ports; index++) {
        if (node->ports[index].exists && node->ports[index].number == number) {
            map_put(maps->numbers, &number, &index, NULL);
            return;
        }
    }
    map_remove(maps->numbers, &number, NULL);
}

/* Whether frames may go straight to the other end of a veth, unseen by this end's qdisc, captures
 * and counters. That is only for the link under a host's interface, where nobody looks for them. */
static bool may_skip_to_peer(const struct node_maps *maps, uint8_t index)
{
    const struct port_record *ports = maps->config->node->ports;
    struct netdev netdev;

    return ports[EPC_LOCAL_PORT].role == EPC_PORT_LOCAL &&
           ports[index].role == EPC_PORT_TO_SWITCH &&
           !netdev_read(maps->config->links[index].ifindex, &netdev) &&
           !strcmp(netdev.kind, "veth") && !strcmp(netdev.qdisc, "noqueue") &&
           netdev.peer_is_elsewhere;
}

void node_maps_update_port(struct node_maps *maps, uint8_t index)
{
    const struct port_record *record = &maps->config->node->ports[index];
    struct kernel_port *port = &((struct node_memory *)maps->memory.data)->ports[index];
    struct kernel_port old = *port;

    if (record->exists)
        *port = (struct kernel_port){
            .ifindex = maps->config->links[index].ifindex,
            .max_frame = link_max_frame(&maps->config->links[index]),
            .number = record->number,
            .role = record->role,
            .floods = record->floods,
            .up = record->up,
            .skips_to_peer = may_skip_to_peer(maps, index),
        };
    else
        *port = (struct kernel_port){0};
    if (port->number != old.number || port->ifindex != old.ifindex) {
        update_number(maps, old.number);
        update_number(maps, port->number);
    }
}

static void fill_crc_table(struct node_memory *memory)
{
    for (uint32_t byte = 0; byte < ARRAY_SIZE(memory->crc_of_byte); byte++) {
        /* This byte cancels the ones with which a CRC starts, but for those that it shifts down. */
        uint8_t input = ~byte;

        memory->crc_of_byte[byte] =
            ~hash_compute(PB__ALGORITHM__ALGORITHM_CRC32, &input, 1) ^ UINT32_MAX >> 8;
    }
}

static bool is_of_this_node(const struct node_maps *maps, const struct node_memory *memory)
{
    const struct datapath_config *config = maps->config;

    for (unsigned i = 0; i <= EPC_MAX_PORTS; i++) {
        bool exists = i < config->node->n_ports && config->node->ports[i].exists;

        if (memory->ports[i].ifindex != (exists ? (uint32_t)config->links[i].ifindex : 0))
            return false;
    }
    return memory->legacy.node_id == config->node->id;
}

/* Finds the memory of the program that an earlier agent has left on the same ports. That program
 * forwards until the first commit(), and so goes on learning of ports that go down. */
static bool adopt(struct node_maps *maps)
{
    uint32_t map_ids[MAX_MAPS_OF_PROGRAM];
    struct bpf_prog_info info;
    int program = bpf_prog_get_fd_by_id(tc_find_program(maps->config->links[1].ifindex));

    memset(&info, 0, sizeof info); /* The kernel checks the padding. */
    info.map_ids = (uintptr_t)map_ids;
    info.nr_map_ids = ARRAY_SIZE(map_ids);
    if (bpf_obj_get_info_by_fd(program, &info, &(uint32_t){sizeof info}))
        info.nr_map_ids = 0;
    close_if_open(program);
    for (size_t i = 0; i < MIN(info.nr_map_ids, ARRAY_SIZE(map_ids)); i++) {
        struct shared_memory memory;

        if (!shared_memory_adopt(&memory, map_ids[i], NODE_MEMORY_NAME, sizeof(struct node_memory)))
            continue;
        if (is_of_this_node(maps, memory.data)) {
            maps->memory = memory;
            return true;
        }
        shared_memory_destroy(&memory);
    }
    return false;
}

struct legacy *node_maps_legacy(const struct node_maps *maps)
{
    return &((struct node_memory *)maps->memory.data)->legacy;
}

int node_maps_open(struct node_maps *maps, const struct datapath_config *config,
                   struct epc_error *error)
{
    *maps = (struct node_maps){.config = config};
    maps->numbers = map_create(BPF_MAP_TYPE_HASH, "epc_numbers", sizeof(uint64_t), sizeof(uint32_t),
                               config->node->n_ports + 1, 0, error);
    if (maps->numbers < 0)
        return maps->numbers;
    if (config->node->n_ports > 1 && adopt(maps)) {
        for (unsigned i = 0; i < config->node->n_ports; i++)
            update_number(maps, config->node->ports[i].number);
        return 0;
    }
    TRY(shared_memory_create(&maps->memory, NODE_MEMORY_NAME, sizeof(struct node_memory), error));
    node_maps_legacy(maps)->node_id = config->node->id;
    fill_crc_table(maps->memory.data);
    for (unsigned i = 0; i < config->node->n_ports; i++)
        node_maps_update_port(maps, i);
    return 0;
}

void node_maps_close(struct node_maps *maps)
{
    shared_memory_destroy(&maps->memory);
    if (maps->config)
        close_if_open(maps->numbers);
}
