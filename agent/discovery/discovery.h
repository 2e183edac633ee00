/* A node's part in cooperative discovery. It does no I/O and reads no clock: the agent, a test or
 * a simulator feeds it events and the time in milliseconds, and sends what it asks to send. */
#ifndef AGENT_DISCOVERY_DISCOVERY_H
#define AGENT_DISCOVERY_DISCOVERY_H

#include <epc/port.h>

#include "lib/util.h"

#define DISCOVERY_NEVER UINT64_MAX

/* The callbacks must not call back into this module. */
struct discovery_config {
    bool is_host;
    uint64_t id;
    unsigned n_ports; /* Their indexes are 1 to n_ports. */
    uint64_t seed;    /* Different in each run of a real agent. */
    void (*send_frame)(void *context, uint8_t port, const uint8_t *frame, size_t size);
    /* To the controller, on the topic "discovery". Lost while there is no connection. */
    void (*send_message)(void *context, const uint8_t *data, size_t size);
    void *context;
    /* How many frames of any kind a port has received. May be NULL. */
    uint64_t (*count_frames)(void *context, uint8_t port);
    uint32_t first_version; /* Of the ports' rows. Above those of any earlier run. */
};

struct discovery_counters {
    uint64_t frames;       /* Sent across a link while exploring. */
    uint64_t probes;       /* Probes and replies made here while exploring, as against passed on. */
    uint64_t watch_frames; /* Sent across a link to check what is already known. */
    uint64_t malformed;
};

struct discovery *discovery_create(const struct discovery_config *config);
void discovery_destroy(struct discovery *discovery);

/* A port has gained or lost its trust: 'generation' is 0 if it is down or untrusted. */
void discovery_set_port(struct discovery *discovery, uint8_t port, uint32_t generation,
                        uint64_t now);

/* A whole Ethernet frame. Any bytes are safe. */
void discovery_receive_frame(struct discovery *discovery, uint8_t port, const uint8_t *frame,
                             size_t size, uint64_t now);
void discovery_receive_message(struct discovery *discovery, const uint8_t *data, size_t size,
                               uint64_t now);

/* Does what is due and gives the time of the next call. Call it after any of the above, too. */
uint64_t discovery_run(struct discovery *discovery, uint64_t now);

const struct discovery_counters *discovery_counters(const struct discovery *discovery);

#endif
