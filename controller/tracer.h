/* Follows a frame through the network: has one node's agent after another say what it would do with
 * it, and goes on over the links of the graph. Where a table asks, the apps are asked as they would
 * be for real traffic; nothing else changes. docs/api.md describes the answer. */
#ifndef CONTROLLER_TRACER_H
#define CONTROLLER_TRACER_H

#include <jansson.h>

#include "controller/network.h"

#define TRACER_MAX_HOPS 512

/* Takes over 'answer'. */
typedef void tracer_done_fn(json_t *answer, void *context);

/* The frame comes in at 'start'. 'done' is called once, perhaps at once. */
void tracer_start(const struct epc_port *start, const struct node *to, const uint8_t *frame,
                  size_t size, tracer_done_fn *done, void *context);

#endif
