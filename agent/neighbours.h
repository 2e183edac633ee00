/* Runs the challenge and discovery, which do no I/O, on the agent's clock and ports. */
#ifndef AGENT_NEIGHBOURS_H
#define AGENT_NEIGHBOURS_H

#include "agent/agent.h"
#include "agent/discovery/trust.h"

#define NEIGHBOURS_TOPIC "discovery"

struct neighbours *neighbours_create(struct agent *agent);
void neighbours_destroy(struct neighbours *neighbours);

void neighbours_set_key(struct neighbours *neighbours, const uint8_t key[TRUST_KEY_SIZE]);
void neighbours_set_link(struct neighbours *neighbours, uint8_t port,
                         const struct trust_link *link);
struct trust_memento neighbours_save(const struct neighbours *neighbours, uint8_t port);
void neighbours_restore(struct neighbours *neighbours, uint8_t port,
                        const struct trust_memento *memento);
void neighbours_receive_frame(struct neighbours *neighbours, uint8_t port, const uint8_t *frame,
                              size_t size);
void neighbours_receive_message(struct neighbours *neighbours, const uint8_t *data, size_t size);

void neighbours_read_counters(const struct neighbours *neighbours, struct trust_counters *trust,
                              struct discovery_counters *discovery);

#endif
