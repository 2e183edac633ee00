/* A table server's answer to a miss: the rule that wins, narrowed to where it is sure to win. So an
 * answer that is kept never hides a better rule that is not. */
#ifndef PIPELINE_TIERS_ANSWER_H
#define PIPELINE_TIERS_ANSWER_H

#include "pipeline/table/table.h"
#include "proto/tiers.pb-c.h"

struct answer {
    Pb__Answer message; /* Points into the rest, and into the table. */
    uint8_t bits[PROGRAM_MAX_KEY];
    uint8_t mask[PROGRAM_MAX_KEY];
};

/* 'point' has table_point_size() bytes. If it is NULL, 'random' picks an entry. */
void answer_make(struct answer *answer, const struct table *table, const uint8_t *point,
                 uint64_t random);
void answer_destroy(struct answer *answer);

#endif
