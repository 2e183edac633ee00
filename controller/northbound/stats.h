/* What /v1/status and /v1/stats answer, for those who show it in another form. */
#ifndef CONTROLLER_NORTHBOUND_STATS_H
#define CONTROLLER_NORTHBOUND_STATS_H

#include "controller/northbound/routes.h"

json_t *stats_describe_status(const struct controller *controller);

/* Takes over 'stats'. */
typedef void stats_fn(struct evhttp_request *request, json_t *stats);

/* Asks every agent for its counters. Calls 'done' once, now or later. */
void stats_gather(struct controller *controller, struct evhttp_request *request, stats_fn *done);

#endif
