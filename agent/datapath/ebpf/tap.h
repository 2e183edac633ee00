/* The tap device through which frames pass between the program and the agent. Unlike a ring buffer
 * it keeps a frame's offload state. It is called epcN, and vanishes when it is closed. */
#ifndef AGENT_DATAPATH_EBPF_TAP_H
#define AGENT_DATAPATH_EBPF_TAP_H

#include "agent/datapath/ebpf/layout.h"
#include "agent/datapath/offload.h"

#define TAP_DEVICE "/dev/net/tun"

struct tap {
    int fd;
    int ifindex;
    uint8_t *buffer;
};

enum tap_result {
    TAP_EMPTY,
    TAP_PUNT,
    TAP_OTHER, /* Something that the program did not send. */
    TAP_TOO_LONG,
    TAP_FAILED, /* The device is gone. */
};

/* The device is left down. tap_close() is needed also after a failure. */
int tap_open(struct tap *tap, struct epc_error *error);
void tap_close(struct tap *tap);

/* 'packet' is valid until the next call. */
enum tap_result tap_read(struct tap *tap, struct punt_header *header, struct packet *packet);

int tap_inject(struct tap *tap, uint8_t port, const uint8_t *data, size_t size);

#endif
