/* What every program knows about its node: the struct node_memory, and the ports by number. */
#ifndef AGENT_DATAPATH_EBPF_NODE_MAPS_H
#define AGENT_DATAPATH_EBPF_NODE_MAPS_H

#include "agent/datapath/ebpf/layout.h"
#include "agent/datapath/ebpf/maps.h"

/* A zeroed one may be closed. */
struct node_maps {
    const struct datapath_config *config;
    struct shared_memory memory;
    int numbers;
};

/* node_maps_close() is needed also after a failure. */
int node_maps_open(struct node_maps *maps, const struct datapath_config *config,
                   struct epc_error *error);
void node_maps_close(struct node_maps *maps);

void node_maps_update_port(struct node_maps *maps, uint8_t index);

struct legacy *node_maps_legacy(const struct node_maps *maps);

#endif
