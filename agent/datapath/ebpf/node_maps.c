#include "agent/datapath/ebpf/node_maps.h"

#include <string.h>

#include "agent/datapath/link.h"
#include "agent/netdev/netdev.h"
#include "pipeline/hash.h"
#include "pipeline/try.h"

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

int node_maps_open(struct node_maps *maps, const struct datapath_config *config,
                   struct epc_error *error)
{
    *maps = (struct node_maps){.config = config};
    maps->numbers = map_create(BPF_MAP_TYPE_HASH, "epc_numbers", sizeof(uint64_t), sizeof(uint32_t),
                               config->node->n_ports + 1, 0, error);
    if (maps->numbers < 0)
        return maps->numbers;
    TRY(shared_memory_create(&maps->memory, "epc_node", sizeof(struct node_memory), error));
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
