#include "pipeline/table/cpl/arena.h"

#include <stdlib.h>
#include <string.h>

#include "pipeline/table/cpl/block.h"

struct retired {
    struct image *image;
    struct piece piece; /* Unless it has no cells. */
};

void image_free(struct image *image)
{
    block_free(image, image->size);
}

static size_t image_bytes(const struct image *header, size_t cells)
{
    return sizeof *header + (sizeof *header->first << header->fir_len) + cells * header->cell_bytes;
}

static struct image *image_create(const struct image *header, size_t cells)
{
    size_t size = image_bytes(header, cells);
    struct image *image = block_alloc(size);

    *image = *header;
    image->size = size;
    image->cells = image->first + ((size_t)1 << image->fir_len);
    return image;
}

void arena_init(struct arena *arena, const struct image *header, uint32_t reserved, size_t expected,
                size_t max_bytes)
{
    size_t room = max_bytes - MIN(image_bytes(header, 0), max_bytes);

    *arena = (struct arena){.used = DIV_ROUND_UP(reserved, ARENA_GRAIN) * ARENA_GRAIN};
    arena->limit = (uint32_t)MIN(room / header->cell_bytes, IMAGE_MAX_CELLS);
    arena->capacity = (uint32_t)MAX(MIN(arena->used + expected, arena->limit), arena->used);
    arena->image = image_create(header, arena->capacity);
}

size_t arena_bytes(const struct arena *arena)
{
    return image_bytes(arena->image, arena->used);
}

static void grow(struct arena *arena, size_t needed)
{
    struct image *old = arena->image;

    arena->capacity = (uint32_t)MIN(needed + needed / 2, arena->limit);
    arena->image = image_create(old, arena->capacity);
    memcpy(arena->image->first, old->first, arena_bytes(arena) - offsetof(struct image, first));
    if (old != arena->visible)
        image_free(old);
}

/* Where a free piece holds the offset of the next. */
static void *chain(const struct arena *arena, uint32_t offset)
{
    return (char *)arena->image->cells + (size_t)offset * arena->image->cell_bytes;
}

bool arena_take(struct arena *arena, struct piece *piece)
{
    uint32_t *head = &arena->free[piece->class];
    size_t needed = (size_t)arena->used + piece->cells;

    if (*head) {
        piece->offset = *head;
        memcpy(head, chain(arena, *head), sizeof *head);
        arena->idle -= piece->cells;
        return true;
    }
    if (needed > arena->limit)
        return false;
    if (needed > arena->capacity)
        grow(arena, needed);
    piece->offset = arena->used;
    arena->used += piece->cells;
    return true;
}

void arena_give(struct arena *arena, struct piece piece)
{
    uint32_t *head = &arena->free[piece.class];

    memcpy(chain(arena, piece.offset), head, sizeof *head);
    *head = piece.offset;
    arena->idle += piece.cells;
}

void limbo_add_piece(struct limbo *limbo, struct piece piece)
{
    ARRAY_APPEND(limbo->items, limbo->count)->piece = piece;
}

void limbo_add_image(struct limbo *limbo, struct image *image)
{
    ARRAY_APPEND(limbo->items, limbo->count)->image = image;
}

void limbo_forget_pieces(struct limbo *limbo)
{
    for (size_t i = 0; i < limbo->count; i++)
        limbo->items[i].piece.cells = 0;
}

void limbo_release(struct limbo *limbo, struct arena *arena, uint64_t epoch)
{
    size_t count = epoch > limbo->released ? MIN(epoch - limbo->released, limbo->count) : 0;

    if (!count)
        return;
    for (size_t i = 0; i < count; i++) {
        if (limbo->items[i].image)
            image_free(limbo->items[i].image);
        else if (limbo->items[i].piece.cells)
            arena_give(arena, limbo->items[i].piece);
    }
    limbo->released += count;
    limbo->count -= count;
    memmove(limbo->items, limbo->items + count, limbo->count * sizeof *limbo->items);
    if (!limbo->count) {
        free(limbo->items);
        limbo->items = NULL;
    }
}
