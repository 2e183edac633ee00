/* Memory that is all released at once. A zeroed arena is empty. */
#ifndef PIPELINE_COMPILER_ARENA_H
#define PIPELINE_COMPILER_ARENA_H

#include "lib/util.h"

struct arena {
    void **blocks;
    size_t n_blocks;
};

void arena_destroy(struct arena *arena);

/* Takes over a block from malloc(), and returns it. */
void *arena_adopt(struct arena *arena, void *block) NEVER_NULL;

/* Zeroed memory for 'count' elements. */
void *arena_array(struct arena *arena, size_t count, size_t size) NEVER_NULL;

/* Makes room for one more element, as array_grow() does. */
void *arena_grow(struct arena *arena, void *array, size_t count, size_t size) NEVER_NULL;

#define ARENA_APPEND(arena, array, count)                                                          \
    ((array) = arena_grow(arena, array, count, sizeof *(array)), &(array)[(count)++])

/* A new message of proto/pipeline.proto, such as ARENA_MESSAGE(arena, table). */
#define ARENA_MESSAGE(arena, type) arena_message(arena, &pb__##type##__descriptor)

struct ProtobufCMessageDescriptor;
void *arena_message(struct arena *arena, const struct ProtobufCMessageDescriptor *type) NEVER_NULL;

#endif
