/* Generates BPF programs and has the kernel verify them. The load functions return a descriptor. */
#ifndef AGENT_DATAPATH_EBPF_LOADER_H
#define AGENT_DATAPATH_EBPF_LOADER_H

#include "agent/datapath/ebpf/generator.h"

/* 'stores' has one for each of the program's tables. */
int loader_load_pipeline(const struct environment *environment, const Pb__Program *program,
                         struct store *const *stores, struct epc_error *error);

/* A program that drops every frame. It loads only where a pipeline would; if not, the error names
 * the cause and the remedy. */
int loader_load_dropper(struct epc_error *error);

#endif
