/* Bounds-checked reading and writing of big-endian bytes. Going past the end reads zeros, writes
 * nothing and sets 'overrun', so a decoder checks once, when it has finished. */
#ifndef LIB_WIRE_H
#define LIB_WIRE_H

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

struct wire_reader {
    const uint8_t *data;
    size_t size;
    size_t position;
    bool overrun;
};

struct wire_writer {
    uint8_t *data;
    size_t size;
    size_t position;
    bool overrun;
};

/* Consumes 'size' bytes and gives their address, or NULL if fewer remain. */
static inline const uint8_t *wire_take(struct wire_reader *reader, size_t size)
{
    if (size > reader->size - reader->position) {
        reader->overrun = true;
        return NULL;
    }
    reader->position += size;
    return reader->data + reader->position - size;
}

static inline void wire_get_bytes(struct wire_reader *reader, void *bytes, size_t size)
{
    const uint8_t *source = wire_take(reader, size);

    if (source)
        memcpy(bytes, source, size);
    else
        memset(bytes, 0, size);
}

/* Reads an integer of 1 to 8 bytes. */
static inline uint64_t wire_get(struct wire_reader *reader, size_t size)
{
    const uint8_t *source = wire_take(reader, size);
    uint64_t value = 0;

    for (size_t i = 0; source && i < size; i++)
        value = value << 8 | source[i];
    return value;
}

static inline void wire_put_bytes(struct wire_writer *writer, const void *bytes, size_t size)
{
    if (size > writer->size - writer->position) {
        writer->overrun = true;
        return;
    }
    memcpy(writer->data + writer->position, bytes, size);
    writer->position += size;
}

/* Writes an integer of 1 to 8 bytes. */
static inline void wire_put(struct wire_writer *writer, uint64_t value, size_t size)
{
    uint8_t bytes[8];

    for (size_t i = 0; i < size; i++)
        bytes[i] = value >> 8 * (size - 1 - i);
    wire_put_bytes(writer, bytes, size);
}

#endif
