/* What lies in a mailbox's slot: a ticket, a size, a message, and a keyed hash of these and of the
 * slot's number. No provider promises in what order bytes land, and not every one checks its key.
 * So only the hash says that a message is whole, and from the server.
 *
 * A description is, big-endian: the provider's number (1 byte), the slots (4) and their size (4),
 * the region's address (8) and key (8), the hash's key, and the endpoint's name. The slot after the
 * last is for the writer's first contact. */
#ifndef LIB_RDMA_LETTER_H
#define LIB_RDMA_LETTER_H

#include <openssl/evp.h>

#include "lib/util.h"

#define LETTER_KEY_SIZE 16
#define LETTER_TICKET_SIZE 8
#define LETTER_OVERHEAD (LETTER_TICKET_SIZE + 2 + 16)

struct seal {
    EVP_MAC_CTX *hash;
    uint8_t key[LETTER_KEY_SIZE];
};

/* Leaves the key alone. */
void seal_init(struct seal *seal);
void seal_destroy(struct seal *seal);

/* 'letter' has room for LETTER_OVERHEAD + 'size' bytes. */
void letter_write(const struct seal *seal, uint32_t slot, uint64_t ticket, const void *message,
                  size_t size, uint8_t *letter);

/* The message in a private copy of a slot, or NULL if it fails the check. */
const uint8_t *letter_read(const struct seal *seal, uint32_t slot, uint64_t ticket,
                           const uint8_t *letter, size_t room, size_t *size);

#endif
