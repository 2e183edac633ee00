#include "pipeline/compiler/fpga/image.h"

#include <stdlib.h>
#include <string.h>

struct stored {
    struct hmap_node node;
    uint32_t address;
    uint32_t words[ROW_WORDS];
};

void row_append(struct row *row, uint64_t value, unsigned bits)
{
    for (unsigned i = 0; i < bits; i++, row->bits++, value >>= 1)
        row->words[row->bits / 32] |= (value & 1) << row->bits % 32;
}

void row_append_bytes(struct row *row, const uint8_t *bytes, size_t size)
{
    while (size)
        row_append(row, bytes[--size], 8);
}

static uint32_t hash_address(uint32_t address)
{
    return address * UINT64_C(0x9e3779b97f4a7c15) >> 32;
}

static struct stored *find(const struct image *image, uint32_t address)
{
    HMAP_FOR_EACH_WITH_HASH (struct stored, stored, node, hash_address(address), &image->rows) {
        if (stored->address == address)
            return stored;
    }
    return NULL;
}

static const uint32_t *words_at(const struct image *image, uint32_t address)
{
    static const uint32_t zeros[ROW_WORDS];
    const struct stored *stored = find(image, address);

    return stored ? stored->words : zeros;
}

void image_destroy(struct image *image)
{
    HMAP_FOR_EACH (struct stored, stored, node, &image->rows) {
        hmap_remove(&image->rows, &stored->node);
        free(stored);
    }
    hmap_destroy(&image->rows);
}

void image_store(struct image *image, uint32_t address, const struct row *row)
{
    if (!memcmp(words_at(image, address), row->words, sizeof row->words))
        return;

    struct stored *stored = find(image, address);
    if (!stored) {
        stored = xmalloc(sizeof *stored);
        stored->address = address;
        hmap_insert(&image->rows, &stored->node, hash_address(address));
    }
    memcpy(stored->words, row->words, sizeof row->words);
    if (image->on_change)
        image->on_change(image->context, address, row->words);
}

void image_set_bit(struct image *image, uint32_t address, unsigned bit, bool value)
{
    struct row row = {0};

    memcpy(row.words, words_at(image, address), sizeof row.words);
    row.words[bit / 32] = (row.words[bit / 32] & ~(1u << bit % 32)) | (uint32_t)value << bit % 32;
    image_store(image, address, &row);
}

void image_set_column(struct image *image, uint32_t address, unsigned bit, uint16_t values)
{
    for (unsigned value = 0; value < 16; value++)
        image_set_bit(image, address + value, bit, values >> value & 1);
}

static int compare_addresses(const void *a, const void *b)
{
    uint32_t left = *(const uint32_t *)a, right = *(const uint32_t *)b;

    return (left > right) - (left < right);
}

void image_diff(const struct image *old, const struct image *new, image_store_fn *store,
                void *context)
{
    uint32_t *addresses = xcalloc(old->rows.count + new->rows.count + 1, sizeof *addresses);
    size_t count = 0;

    HMAP_FOR_EACH (struct stored, stored, node, &new->rows)
        addresses[count++] = stored->address;
    HMAP_FOR_EACH (struct stored, stored, node, &old->rows) {
        if (!find(new, stored->address))
            addresses[count++] = stored->address;
    }
    qsort(addresses, count, sizeof *addresses, compare_addresses);
    for (size_t i = 0; i < count; i++) {
        const uint32_t *words = words_at(new, addresses[i]);

        if (memcmp(words, words_at(old, addresses[i]), ROW_WORDS * sizeof *words) != 0)
            store(context, addresses[i], words);
    }
    free(addresses);
}
