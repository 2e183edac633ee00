/* Writes routes into an image. */
#ifndef PIPELINE_TABLE_CPL_PAINT_H
#define PIPELINE_TABLE_CPL_PAINT_H

#include "pipeline/table/cpl/arena.h"
#include "pipeline/table/cpl/plan.h"

struct painter {
    const struct routes *routes;
    const struct plan *plan;
    struct arena *arena;
    struct limbo *limbo;
    bool full; /* Set when the arena has refused a node. */
};

/* Fills an arena that it initialises. If that ends up 'full', its image is only fit to be freed. */
void paint_all(struct painter *painter);

/* Brings the image up to date after one prefix has changed in the routes. If that ends up 'full',
 * no lookup's answer has changed. A prefix that has been removed always finds room. */
void paint_change(struct painter *painter, const struct cpl_prefix *prefix, bool removed);

#endif
