/* A pipeline as the kernel holds it: a verified program, and the maps that it runs on. It shares
 * with the one before it every store and register that stays as it is. */
#ifndef AGENT_DATAPATH_EBPF_INSTALLATION_H
#define AGENT_DATAPATH_EBPF_INSTALLATION_H

#include "agent/datapath/ebpf/store.h"

struct kernel_register {
    struct shared_memory memory;
    unsigned references;
};

struct installation {
    struct pipeline *pipeline;
    struct environment environment;
    struct store *stores[PROGRAM_MAX_TABLES];
    struct kernel_register *registers[PROGRAM_MAX_REGISTERS];
    uint32_t last_store_id;
    int program;
};

/* 'common' has what does not depend on the pipeline. 'previous' may be NULL, and stays in force. */
int installation_create(struct pipeline *pipeline, const struct environment *common,
                        const struct installation *previous, struct installation **installation,
                        struct epc_error *error);

/* The same pipeline, with a larger store in the place of one. */
int installation_grow(const struct installation *previous, const struct store *outgrown,
                      struct installation **installation, struct epc_error *error);

/* Once frames have stopped going through 'previous', which may be NULL. */
void installation_take_over(struct installation *installation, const struct installation *previous);

void installation_destroy(struct installation *installation); /* May be NULL. */

/* NULL if there is none, or no installation. */
struct store *installation_find_store(const struct installation *installation, uint32_t id);

#endif
