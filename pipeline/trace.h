/* Explains what a pipeline does with a frame, and makes frames to ask about. */
#ifndef PIPELINE_TRACE_H
#define PIPELINE_TRACE_H

#include "pipeline/interpreter.h"
#include "proto/trace.pb-c.h"

#define TRACE_MAX_FRAME 2048 /* Bytes that trace_make_frame() may write. */

/* Changes no counter, learned entry or cell, though the frame reads back what it has stored.
 * pb__trace__free_unpacked(trace, NULL) releases the result. */
Pb__Trace *trace_run(struct pipeline *pipeline, const struct arrival *arrival, const uint8_t *data,
                     size_t size);

/* Makes a frame in which 'program' parses the fields that 'settings' name, each as in
 * "ipv4.ttl=3"; a header's name alone only asks for that header. A later setting of a field wins.
 * One that starts with '?' is a default: it holds only if the frame has that header anyway. Other
 * fields get their usual values, and lengths and checksums are right unless they are set.
 *
 * Only the headers in 'program' can be named, so it should be compiled with all of them kept. */
int trace_make_frame(struct program *program, const char *const *settings, size_t n_settings,
                     uint8_t frame[TRACE_MAX_FRAME], size_t *size, struct epc_error *error);

#endif
