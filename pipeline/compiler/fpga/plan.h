/* A pipeline as the contents of the circuit's memories. This is the way into this folder. */
#ifndef PIPELINE_COMPILER_FPGA_PLAN_H
#define PIPELINE_COMPILER_FPGA_PLAN_H

#include "pipeline/compiler/fpga/entries.h"
#include "pipeline/compiler/fpga/map.h"
#include "pipeline/pipeline.h"

struct plan {
    struct image image;
    /* As in the program. NULL for one with no keys, or that no frame can reach. */
    struct entries *tables[PROGRAM_MAX_TABLES];
    struct parser_report parser;
    unsigned stages; /* Match-action stages in use. */
    unsigned instructions;
};

/* Borrows 'pipeline' and 'circuit'. What the circuit cannot do or hold is refused by name. */
int plan_create(const struct pipeline *pipeline, const struct circuit *circuit, struct plan **plan,
                struct epc_error *error);
void plan_destroy(struct plan *plan);

/* What the circuit says with a frame for the agent. A table with tiers has no punt to discovery. */
static inline uint8_t plan_punt_detail(unsigned table, Pb__PuntKind kind)
{
    return table << 1 | (kind == PB__PUNT_KIND__PUNT_CONTROLLER);
}

static inline unsigned plan_punt_table(uint8_t detail)
{
    return detail >> 1;
}

static inline Pb__PuntKind plan_punt_kind(const Pb__Table *table, uint8_t detail)
{
    if (detail & 1)
        return PB__PUNT_KIND__PUNT_CONTROLLER;
    return table->tiers ? PB__PUNT_KIND__PUNT_TIERS : PB__PUNT_KIND__PUNT_DISCOVERY;
}

#endif
