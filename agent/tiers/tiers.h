/* Serves the frames that miss a fast tier: from RAM, or with an answer from the table server. */
#ifndef AGENT_TIERS_TIERS_H
#define AGENT_TIERS_TIERS_H

#include "agent/forwarder.h"
#include "agent/options.h"
#include "lib/tls.h"

#define TIERS_MAX_WAITING_BYTES (4u << 20)
#define TIERS_TIMEOUT_MS 1000 /* For an answer. */

struct tiers_config {
    struct event_base *events;
    const struct agent_options *options;
    struct forwarder *forwarder;
    SSL_CTX *tls; /* Borrowed. */
    /* For what the rest of the pipeline hands to the agent. */
    void (*on_punt)(void *context, const struct punt *punt);
    /* Returns false if the controller is away. */
    bool (*send_hits)(void *context, const Pb__Hits *hits);
    void *context;
};

struct tiers *tiers_create(const struct tiers_config *config);
void tiers_destroy(struct tiers *tiers);

/* As in the Pb__Welcome from that one of the controllers. Nothing connects until a table has tiers.
 */
void tiers_set_server(struct tiers *tiers, size_t controller, const char *address,
                      const char *provider);

/* Takes a PUNT_TIERS. It only queues the frame. */
void tiers_receive(struct tiers *tiers, const struct punt *punt);

/* As forwarder_apply(). When it returns, no tier has an answer that the batch has outdated. */
int tiers_apply(struct tiers *tiers, Pb__Batch *const *parts, size_t n_parts, uint64_t now,
                struct epc_error *error);

/* Whether no frame and no question waits. */
bool tiers_are_idle(const struct tiers *tiers);

typedef void tiers_rule_fn(void *context, const Pb__EntryCounters *rule);

/* For a table with tiers: sends all its hits, visits the rules that are here, and fills 'counters'.
 */
void tiers_report(struct tiers *tiers, const struct table *table, tiers_rule_fn *visit,
                  void *context, Pb__TierCounters *counters);

#endif
