/* The memory of an image: hands out its cells, and keeps what a reader may still hold. */
#ifndef PIPELINE_TABLE_CPL_ARENA_H
#define PIPELINE_TABLE_CPL_ARENA_H

#include "pipeline/table/cpl/image.h"

/* Pieces are multiples of ARENA_GRAIN cells. Those of one class are of one size. */
enum {
    ARENA_GRAIN = 8,
    ARENA_CLASSES = 64
};

struct piece {
    uint32_t offset;
    uint32_t cells;
    unsigned class;
};

struct arena {
    struct image *image;   /* Replaced by a larger copy when it is full. */
    struct image *visible; /* The one that readers have, if any. The arena does not free it. */
    uint32_t used, capacity, limit;
    uint32_t idle; /* The cells in 'free'. */
    uint32_t free[ARENA_CLASSES];
};

/* The first 'reserved' cells, at least one, are the caller's. 'expected' is a hint. */
void arena_init(struct arena *arena, const struct image *header, uint32_t reserved, size_t expected,
                size_t max_bytes);

/* Sets the piece's offset. Returns false if the image is at its limit. */
bool arena_take(struct arena *arena, struct piece *piece);
void arena_give(struct arena *arena, struct piece piece);

size_t arena_bytes(const struct arena *arena);
void image_free(struct image *image);

/* What has been unlinked, oldest first. An item's epoch is its place in the order of all items. */
struct limbo {
    struct retired *items;
    size_t count;
    uint64_t released;
};

void limbo_add_piece(struct limbo *limbo, struct piece piece);
void limbo_add_image(struct limbo *limbo, struct image *image);

/* For when the arena that the pieces came from has been given up. */
void limbo_forget_pieces(struct limbo *limbo);
void limbo_release(struct limbo *limbo, struct arena *arena, uint64_t epoch);

#endif
