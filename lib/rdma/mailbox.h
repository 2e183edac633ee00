/* Answers that a server writes straight into a switch's memory, each by one RDMA write. See
 * docs/tiers.md.
 *
 * The switch opens a mailbox for each connection to the server, and sends its description over that
 * channel. To ask, it picks a slot and a ticket that it has not used before, calls
 * mailbox_expect(), and sends both with the question. A write may be lost without notice, so the
 * switch needs a time limit of its own. Whatever does not fit, or cannot be written, the server
 * sends over the channel.
 *
 * One thread uses all mailboxes and writers of a process. The first to open loads libfabric, which
 * blocks for 0.2 s. Nothing else waits for the other side. */
#ifndef LIB_RDMA_MAILBOX_H
#define LIB_RDMA_MAILBOX_H

#include "lib/util.h"

#define MAILBOX_MAX_SLOTS 4096
#define MAILBOX_MAX_MESSAGE 4000 /* Bytes. */

struct event_base;

/* "verbs", "tcp", "shm", then NULL. */
extern const char *const mailbox_providers[];

/* The switch's side. */
struct mailbox;

struct mailbox_config {
    /* The channel's socket, which is only asked for its addresses. */
    int socket;
    /* NULL chooses shm for a Unix socket, verbs if the socket's address is an RDMA card's, and
     * otherwise tcp. */
    const char *provider;
    uint32_t n_slots;
    uint32_t max_message;
    /* The slot is free again. 'data' is a private copy that lasts for the call. It may expect and
     * cancel, but not close the mailbox. */
    void (*on_message)(void *context, uint32_t slot, const uint8_t *data, size_t size);
    void *context;
};

int mailbox_open(struct event_base *events, const struct mailbox_config *config,
                 struct mailbox **mailbox, struct epc_error *error);
/* Takes NULL too. */
void mailbox_close(struct mailbox *mailbox);

/* For one writer. It holds keys, so it is only for the authenticated channel. */
const uint8_t *mailbox_description(const struct mailbox *mailbox, size_t *size);
const char *mailbox_provider(const struct mailbox *mailbox);

/* Times that a slot had the right ticket but failed the check: half a message, or a forgery. */
uint64_t mailbox_refusals(const struct mailbox *mailbox);

/* Waits for one message with that ticket, in place of whatever the slot waited for. */
void mailbox_expect(struct mailbox *mailbox, uint32_t slot, uint64_t ticket);
/* Ends the wait, if there is one. */
void mailbox_cancel(struct mailbox *mailbox, uint32_t slot);

/* The server's side. */
struct mailbox_writer;

/* 'socket' is that of the channel over which the description came. The writer reaches no other
 * machine than the one at its far end. */
int mailbox_writer_open(struct event_base *events, int socket, const uint8_t *description,
                        size_t size, struct mailbox_writer **writer, struct epc_error *error);
/* Takes NULL too. */
void mailbox_writer_close(struct mailbox_writer *writer);

/* Copies the message and writes it. Fails with -EMSGSIZE if it is too long, -EINVAL if there is no
 * such slot, -ENOTCONN until the first contact has been made, -EAGAIN if the provider is busy, and
 * -EPIPE once the writer has broken for good. */
int mailbox_write(struct mailbox_writer *writer, uint32_t slot, uint64_t ticket, const void *data,
                  size_t size);

#endif
