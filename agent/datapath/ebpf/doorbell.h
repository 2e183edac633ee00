/* Lets the program wake the agent. It is a BPF ring buffer whose contents mean nothing. */
#ifndef AGENT_DATAPATH_EBPF_DOORBELL_H
#define AGENT_DATAPATH_EBPF_DOORBELL_H

#include <event2/event.h>

#include "lib/util.h"

struct doorbell {
    int map;
    struct ring_buffer *ring;
    struct event *event;
    void (*on_ring)(void *context);
    void *context;
};

int doorbell_open(struct event_base *events, void (*on_ring)(void *context), void *context,
                  struct doorbell **doorbell, struct epc_error *error);
void doorbell_close(struct doorbell *doorbell); /* May be NULL. */

#endif
