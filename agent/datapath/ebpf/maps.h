/* The kinds of BPF map that the data plane is built from. */
#ifndef AGENT_DATAPATH_EBPF_MAPS_H
#define AGENT_DATAPATH_EBPF_MAPS_H

#include <linux/bpf.h>

#include "lib/util.h"

/* Returns a descriptor. */
int map_create(enum bpf_map_type type, const char *name, size_t key_size, size_t value_size,
               size_t max_entries, uint32_t flags, struct epc_error *error);
int map_put(int fd, const void *key, const void *value, struct epc_error *error);
int map_remove(int fd, const void *key, struct epc_error *error); /* If it is there. */

/* As many as a per-CPU map has values. */
size_t count_cpus(void);

/* Closes 'fd' unless it is negative. */
void close_if_open(int fd);

/* Memory that both the agent and the program address directly. A zeroed one may be destroyed. */
struct shared_memory {
    int fd;
    void *data;
    size_t size;
};

int shared_memory_create(struct shared_memory *memory, const char *name, size_t size,
                         struct epc_error *error);
/* Maps that of another process, if the map with this id has that name and size. */
bool shared_memory_adopt(struct shared_memory *memory, uint32_t id, const char *name, size_t size);
uint32_t shared_memory_id(const struct shared_memory *memory);
void shared_memory_destroy(struct shared_memory *memory);

/* Returns when every frame that was in a program has left it, which takes some milliseconds. */
int wait_for_frames(struct epc_error *error);

#endif
