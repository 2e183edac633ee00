#include "lib/rdma/letter.h"

#include <endian.h>

#include "lib/wire.h"

#define HASH_SIZE 16

void seal_init(struct seal *seal)
{
    EVP_MAC *siphash = or_abort(EVP_MAC_fetch(NULL, "SIPHASH", NULL));

    seal->hash = or_abort(EVP_MAC_CTX_new(siphash));
    EVP_MAC_free(siphash);
}

void seal_destroy(struct seal *seal)
{
    EVP_MAC_CTX_free(seal->hash);
}

static void compute_hash(const struct seal *seal, uint32_t slot, const uint8_t *bytes, size_t size,
                         uint8_t hash[HASH_SIZE])
{
    uint32_t number = htobe32(slot);

    EVP_MAC_init(seal->hash, seal->key, sizeof seal->key, NULL);
    EVP_MAC_update(seal->hash, (const uint8_t *)&number, sizeof number);
    EVP_MAC_update(seal->hash, bytes, size);
    EVP_MAC_final(seal->hash, hash, &(size_t){0}, HASH_SIZE);
}

void letter_write(const struct seal *seal, uint32_t slot, uint64_t ticket, const void *message,
                  size_t size, uint8_t *letter)
{
    struct wire_writer writer = {.data = letter, .size = LETTER_OVERHEAD + size};

    wire_put(&writer, ticket, LETTER_TICKET_SIZE);
    wire_put(&writer, size, 2);
    wire_put_bytes(&writer, message, size);
    compute_hash(seal, slot, letter, writer.position, letter + writer.position);
}

const uint8_t *letter_read(const struct seal *seal, uint32_t slot, uint64_t ticket,
                           const uint8_t *letter, size_t room, size_t *size)
{
    struct wire_reader reader = {.data = letter, .size = room};
    uint8_t hash[HASH_SIZE];

    if (wire_get(&reader, LETTER_TICKET_SIZE) != ticket)
        return NULL;
    *size = wire_get(&reader, 2);

    const uint8_t *message = wire_take(&reader, *size);
    const uint8_t *claimed = wire_take(&reader, HASH_SIZE);
    if (reader.overrun)
        return NULL;
    compute_hash(seal, slot, letter, reader.position - HASH_SIZE, hash);
    return CRYPTO_memcmp(hash, claimed, HASH_SIZE) ? NULL : message;
}
