/* Answers the controller's requests that look into the running pipeline. */
#ifndef AGENT_INSPECT_H
#define AGENT_INSPECT_H

#include "agent/forwarder.h"
#include "lib/channel.h"

/* As trace_run(), on the pipeline in force with its live cells. */
Pb__Trace *inspect_frame(const struct forwarder *forwarder, uint8_t port, const uint8_t *data,
                         size_t size);

void inspect_cells(const struct forwarder *forwarder, const Pb__CellsRequest *request,
                   struct channel *channel);
void inspect_trace(const struct forwarder *forwarder, const Pb__TraceRequest *request,
                   struct channel *channel);

#endif
