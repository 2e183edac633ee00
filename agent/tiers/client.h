/* An agent's channel to its table server, and the mailbox that goes with it. */
#ifndef AGENT_TIERS_CLIENT_H
#define AGENT_TIERS_CLIENT_H

#include "agent/options.h"
#include "lib/channel.h"

#define CLIENT_MAX_BACKLOG (1u << 20) /* Bytes of questions that a server has not taken. */

struct client;

struct client_config {
    const struct agent_options *options;
    SSL_CTX *tls;         /* Borrowed. */
    size_t controller;    /* Which of those in the options leads. */
    const char *server;   /* An address, or "" for the controller's. */
    const char *provider; /* "" for the best. */
    /* 'answer' has its slot and ticket. */
    void (*on_answer)(void *context, const Pb__Answer *answer, bool was_written);
    /* The channel has come or gone, so no answer that is owed will come. */
    void (*on_change)(void *context);
    void *context;
};

int client_create(struct event_base *events, const struct client_config *config,
                  struct client **client, struct epc_error *error);
/* Takes NULL too. */
void client_destroy(struct client *client);

bool client_is_connected(const struct client *client);

/* Opens the mailbox of this connection, if that has not been tried. */
void client_want_mailbox(struct client *client);
const char *client_provider(const struct client *client); /* "" without a mailbox. */

/* Notes a question for client_flush(). Returns its ticket, or 0 if it cannot go now. */
uint64_t client_ask(struct client *client, Pb__Question question, bool by_rdma);
void client_flush(struct client *client, uint64_t program_digest, uint64_t rules_version);
void client_cancel(struct client *client, uint32_t slot);

#endif
