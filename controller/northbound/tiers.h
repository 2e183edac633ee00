/* The figures of a table with tiers, for `table show`. */
#ifndef CONTROLLER_NORTHBOUND_TIERS_H
#define CONTROLLER_NORTHBOUND_TIERS_H

#include "controller/northbound/routes.h"

const char *tier_name(uint32_t tier);
json_t *tiers_describe(const Pb__Tiers *tiers, const Pb__TierCounters *counters);

/* As comments, which `table load` passes over. */
void tiers_write_text(struct evbuffer *output, const Pb__Tiers *tiers,
                      const Pb__TierCounters *counters);

#endif
