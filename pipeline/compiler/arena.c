#include "pipeline/compiler/arena.h"

#include <protobuf-c/protobuf-c.h>
#include <stdlib.h>
#include <string.h>

void arena_destroy(struct arena *arena)
{
    for (size_t i = 0; i < arena->n_blocks; i++)
        free(arena->blocks[i]);
    free(arena->blocks);
}

void *arena_adopt(struct arena *arena, void *block)
{
    *ARRAY_APPEND(arena->blocks, arena->n_blocks) = block;
    return block;
}

void *arena_array(struct arena *arena, size_t count, size_t size)
{
    return arena_adopt(arena, xcalloc(count, size));
}

void *arena_grow(struct arena *arena, void *array, size_t count, size_t size)
{
    if (count & (count - 1))
        return array;

    void *larger = arena_array(arena, count ? 2 * count : 1, size);
    return count ? memcpy(larger, array, count * size) : larger;
}

void *arena_message(struct arena *arena, const struct ProtobufCMessageDescriptor *type)
{
    void *message = arena_array(arena, 1, type->sizeof_message);

    protobuf_c_message_init(type, message);
    return message;
}
