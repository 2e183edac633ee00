/* Makes the frame that a trace follows. */
#ifndef CONTROLLER_TRACE_FRAME_H
#define CONTROLLER_TRACE_FRAME_H

#include "controller/network.h"
#include "controller/options.h"
#include "pipeline/trace.h"

/* 'fields' are the user's, as in "tcp.dport=23". The addresses that they leave open are the two
 * nodes', and if they leave the protocol open it is an echo request. */
int trace_frame_make(const struct node *from, const struct node *to, const struct strings *fields,
                     uint8_t frame[TRACE_MAX_FRAME], size_t *size, struct epc_error *error);

#endif
