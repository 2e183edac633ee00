/* An agent's trace as JSON. */
#ifndef CONTROLLER_TRACE_JSON_H
#define CONTROLLER_TRACE_JSON_H

#include <jansson.h>

#include "proto/trace.pb-c.h"

/* "headers", "tables", "verdict", "ports" and, for a drop, "reason". */
json_t *trace_to_json(const Pb__Trace *trace, const Pb__TraceFrame *frame);

#endif
