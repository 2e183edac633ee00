/* The kinds of BPF map that the data plane is built from. */
#ifndef AGENT_DATAPATH_EBPF_MAPS_H
#define AGENT_DATAPATH_EBPF_MAPS_H

#include "agent/datapath/ebpf/assembler.h"

/* Returns a descriptor. A plain hash map takes memory only for the entries that it holds. */
int map_create(enum bpf_map_type type, const char *name, size_t key_size, size_t value_size,
               size_t max_entries, struct epc_error *error);
int map_put(int fd, const void *key, const void *value, struct epc_error *error);
int map_remove(int fd, const void *key, struct epc_error *error); /* If it is there. */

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
void shared_memory_destroy(struct shared_memory *memory);

/* Shared memory that changes all at once: the agent fills a spare bank and then points the program
 * to it. A frame in flight keeps the bank that it started with for N_BANKS - 1 further changes. */
#define N_BANKS 8 /* A power of two. */

struct banks {
    struct shared_memory memory;
    size_t bank_size;
    unsigned active;
};

int banks_create(struct banks *banks, const char *name, size_t bank_size, struct epc_error *error);
void *banks_active(const struct banks *banks);

/* Zeroes the spare bank and returns it. */
void *banks_begin(struct banks *banks);
void banks_commit(struct banks *banks);

/* Generates code that points 'target' to the active bank. Uses R1. */
void banks_gen_address(const struct banks *banks, struct assembler *as, enum reg target);

#endif
