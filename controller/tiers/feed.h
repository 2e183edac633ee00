/* The controller's part in tables with tiers. Their rules stay out of an agent's batches, which
 * only say what to forget. They are served from the intent, or fed to a table server of its own. */
#ifndef CONTROLLER_TIERS_FEED_H
#define CONTROLLER_TIERS_FEED_H

#include "controller/changes.h"
#include "controller/network.h"

/* With more changes in one batch, an agent forgets the whole table. */
#define FEED_MAX_FORGOTTEN 256

struct feed {
    const char *address; /* Of the table server, or "" for our own. */
    const char *provider;
    struct table_server *own;
    struct channel *channel; /* To the other one, or NULL. */
};

int feed_init(struct controller *controller, struct epc_error *error);
void feed_destroy(struct feed *feed);

/* Takes over a channel whose hello has been checked, and is not for control. */
int feed_adopt(struct controller *controller, struct channel *channel, const Pb__Hello *hello,
               struct epc_error *error);

/* If the node has a new program or a new agent, its rules start anew: this adds to 'changes'. */
void feed_review(struct node *node, struct changes *changes);

/* Sends an agent its batch. */
void feed_send_batch(struct node *node, const struct changes *changes, Pb__Batch heading,
                     struct channel *channel);

void feed_forget_node(struct node *node);

/* Adds to the counters of the intent's entries. */
void feed_count_hits(struct node *node, const Pb__Hits *hits);

/* The counters of every entry of the intent, with the tier that an agent's report gives it, and the
 * rest of that report. It borrows from both. Free it with feed_free_counters(). */
Pb__Counters *feed_merge_counters(const struct table *table, Pb__ToController *const *parts,
                                  size_t n_parts);
void feed_free_counters(Pb__Counters *counters);

#endif
