/* The program that a node's data plane runs, where tables have tiers.
 *
 * Such a table becomes its fast tier. Its key is a point (see table_narrow()), its entries are the
 * server's answers, and a miss hands the frame to the agent, which goes on from there. So a data
 * plane needs nothing but what it has for any other table. */
#ifndef PIPELINE_TIERS_FAST_H
#define PIPELINE_TIERS_FAST_H

#include "pipeline/program.h"

#define TIERS_MAX_SIZE (1u << 20) /* Entries in one tier. */

/* By Pb__Transport, then NULL. */
extern const char *const tiers_transports[];

int tiers_check_table(const Pb__Program *program, size_t index, struct epc_error *error);

bool tiers_are_in(const Pb__Program *program);

/* Gives a new reference: to 'program' itself if it has no tiers. The result keeps its digest. */
int tiers_derive_program(struct program *program, struct program **fast, struct epc_error *error);

/* Of a derived table: the action for a key that no entry has. It takes no parameters. */
static inline uint32_t tiers_no_entry_action(const Pb__Table *fast)
{
    return fast->n_actions - 2;
}

#endif
