#include "agent/datapath/ebpf/counters.h"

#include <bpf/bpf.h>
#include <stdlib.h>
#include <string.h>

#include "agent/datapath/ebpf/maps.h"
#include "agent/datapath/ebpf/tc.h"

static size_t cpu_memory_size(const struct counters *counters)
{
    return sizeof(struct cpu_memory) + counters->n_ports * sizeof(struct port_counters);
}

int counters_open(struct counters *counters, unsigned n_ports, int tap_ifindex,
                  struct epc_error *error)
{
    size_t n_cpus = count_cpus();
    uint8_t *cpus;
    int result;

    *counters = (struct counters){.n_ports = n_ports, .tap_ifindex = tap_ifindex};
    counters->cpu_map = map_create(BPF_MAP_TYPE_PERCPU_ARRAY, "epc_cpu", sizeof(uint32_t),
                                   cpu_memory_size(counters), 1, 0, error);
    if (counters->cpu_map < 0)
        return counters->cpu_map;

    cpus = xcalloc(n_cpus, cpu_memory_size(counters));
    for (size_t i = 0; i < n_cpus; i++)
        ((struct cpu_memory *)(cpus + i * cpu_memory_size(counters)))->cpu = i;
    result = map_put(counters->cpu_map, &(uint32_t){0}, cpus, error);
    free(cpus);
    return result;
}

static void add_cpu(struct datapath_counters *sum, uint64_t *drops, const struct cpu_memory *cpu,
                    unsigned n_ports)
{
    sum->made += cpu->made;
    for (size_t i = 0; i < ARRAY_SIZE(cpu->drops); i++)
        drops[i] += cpu->drops[i];
    for (size_t i = 0; i < n_ports; i++) {
        sum->ports[i].rx_packets += cpu->ports[i].rx_packets;
        sum->ports[i].rx_bytes += cpu->ports[i].rx_bytes;
        sum->ports[i].tx_packets += cpu->ports[i].tx_packets;
        sum->ports[i].tx_bytes += cpu->ports[i].tx_bytes;
    }
}

/* Everything since open(), with the drops apart and by counter. */
static void add_up(struct counters *counters, struct datapath_counters *sum,
                   uint64_t drops[EBPF_DROP_COUNTERS])
{
    size_t n_cpus = count_cpus();
    uint8_t *cpus = xcalloc(n_cpus, cpu_memory_size(counters));

    *sum = counters->agent;
    for (size_t i = 0; i < EBPF_DROP_COUNTERS; i++)
        drops[i] = i < N_BUILT_IN_DROP_REASONS ? sum->drops[i] : 0;
    tc_read_tx_drops(counters->tap_ifindex, &counters->tap_drops);
    drops[DROP_SEND_FAILED] += counters->tap_drops;
    bpf_map_lookup_elem(counters->cpu_map, &(uint32_t){0}, cpus);
    for (size_t i = 0; i < n_cpus; i++)
        add_cpu(sum, drops, (void *)(cpus + i * cpu_memory_size(counters)), counters->n_ports);
    free(cpus);
}

void counters_read(struct counters *counters, struct datapath_counters *sum)
{
    add_up(counters, sum, counters->drops_at_read);
    for (size_t i = 0; i < counters->n_reasons; i++) {
        uint8_t counter = counters->drop_counters[i];

        sum->drops[i] = counters->drops_at_read[counter] - counters->drops_at_restart[counter];
    }
}

/* The built-in reasons come first in every program, and so keep the first counters. */
void counters_assign(struct environment *next, const Pb__Program *next_program,
                     const struct environment *old, const Pb__Program *old_program)
{
    size_t n_old = old ? old_program->n_drop_reasons : 0;
    bool is_taken[EBPF_DROP_COUNTERS] = {0};
    size_t unused = 0;

    for (size_t i = 0; i < n_old; i++)
        is_taken[old->drop_counters[i]] = true;
    for (size_t i = 0; i < next_program->n_drop_reasons; i++) {
        size_t same = 0;

        while (same < n_old &&
               strcmp(old_program->drop_reasons[same], next_program->drop_reasons[i]) != 0)
            same++;
        while (is_taken[unused])
            unused++;
        next->drop_counters[i] = same < n_old ? old->drop_counters[same] : unused++;
    }
}

void counters_restart(struct counters *counters, const struct environment *next, size_t n_reasons)
{
    struct datapath_counters sum;
    uint64_t *start = counters->drops_at_restart;

    add_up(counters, &sum, start);
    for (size_t i = 0; i < counters->n_reasons; i++) {
        uint8_t counter = counters->drop_counters[i];
        bool stays = memchr(next->drop_counters, counter, n_reasons);

        start[stays ? counter : DROP_NO_OUTPUT] -=
            start[counter] - counters->drops_at_read[counter];
    }
    memcpy(counters->drops_at_read, counters->drops_at_restart, sizeof counters->drops_at_read);
    memcpy(counters->drop_counters, next->drop_counters, sizeof counters->drop_counters);
    counters->n_reasons = n_reasons;
}
