/* Keeps a pipeline in one bank of the circuit, and prepares the next in the other. The circuit's
 * counters are never cleared, so this also remembers where each stood when it got its meaning. */
#ifndef AGENT_DATAPATH_FPGA_BANKS_H
#define AGENT_DATAPATH_FPGA_BANKS_H

#include "agent/datapath/fpga/core.h"
#include "pipeline/compiler/fpga/plan.h"

struct bank {
    struct core *core;
    unsigned number;
    struct pipeline *pipeline; /* NULL if it is neither in force nor prepared. */
    struct program *program;   /* What its memories hold, also then. */
    struct plan *plan;
    uint64_t drops[PROGRAM_MAX_DROP_REASONS]; /* As last read. */
};

struct banks {
    struct bank both[2];
    struct bank *current;
};

void banks_init(struct banks *banks, struct core *core);
void banks_destroy(struct banks *banks);

int banks_prepare(struct banks *banks, struct pipeline *pipeline, struct epc_error *error);
void banks_abandon(struct banks *banks);

/* Frames take the prepared bank from now on, and this returns when the other has emptied. It adds
 * that one's last drops to 'drops', and entries that stay go on counting from where they were. */
void banks_commit(struct banks *banks, uint64_t drops[PROGRAM_MAX_DROP_REASONS]);

/* These are for the pipeline in force. */
int banks_put_entry(struct banks *banks, const struct table *table, const struct table_entry *entry,
                    struct epc_error *error);
void banks_remove_entry(struct banks *banks, const struct table *table,
                        const struct table_entry *entry);
void banks_count_hits(struct banks *banks, const struct table *table,
                      const struct table_entry *entry, uint64_t counts[2]);

/* Adds the drops since they were last collected. */
void banks_collect_drops(struct banks *banks, uint64_t drops[PROGRAM_MAX_DROP_REASONS]);

#endif
