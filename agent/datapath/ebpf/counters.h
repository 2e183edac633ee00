/* A node's counters: those of each CPU in the kernel, and those of the agent's side.
 *
 * A drop reason keeps its counter for as long as each new program has a reason of that name, so
 * nothing is miscounted while two programs run side by side. */
#ifndef AGENT_DATAPATH_EBPF_COUNTERS_H
#define AGENT_DATAPATH_EBPF_COUNTERS_H

#include "agent/datapath/ebpf/generator.h"

struct counters {
    int cpu_map; /* Of each CPU's struct cpu_memory. The owner closes it. */
    unsigned n_ports;
    int tap_ifindex;
    uint64_t tap_drops;
    struct datapath_counters agent; /* Since open(), with built-in drop reasons only. */

    size_t n_reasons;                                /* Of the program in force. */
    uint8_t drop_counters[PROGRAM_MAX_DROP_REASONS]; /* Likewise. */
    uint64_t drops_at_restart[EBPF_DROP_COUNTERS];
    uint64_t drops_at_read[EBPF_DROP_COUNTERS];
};

int counters_open(struct counters *counters, unsigned n_ports, int tap_ifindex,
                  struct epc_error *error);
void counters_read(struct counters *counters, struct datapath_counters *sum);

/* Fills next->drop_counters. 'old' and its program are NULL before the first program. */
void counters_assign(struct environment *next, const Pb__Program *next_program,
                     const struct environment *old, const Pb__Program *old_program);

/* Before a program takes over. Its drops start with those that have not been read yet, and
 * of these any whose reason it lacks count as no_output. */
void counters_restart(struct counters *counters, const struct environment *next, size_t n_reasons);

#endif
