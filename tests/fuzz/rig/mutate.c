#include "tests/fuzz/rig/mutate.h"

#include <stdlib.h>
#include <string.h>

#include "lib/channel.h"
#include "tests/fuzz/fuzz.h"

#define GROWTH 64 /* Bytes that a string may gain at once. */

static unsigned state;

static size_t pick(size_t count)
{
    return (size_t)rand_r(&state) % count;
}

static void *member(ProtobufCMessage *message, unsigned offset)
{
    return (char *)message + offset;
}

static size_t value_size(const ProtobufCFieldDescriptor *field)
{
    switch (field->type) {
    case PROTOBUF_C_TYPE_BYTES:
        return sizeof(ProtobufCBinaryData);
    case PROTOBUF_C_TYPE_STRING:
    case PROTOBUF_C_TYPE_MESSAGE:
        return sizeof(void *);
    case PROTOBUF_C_TYPE_INT64:
    case PROTOBUF_C_TYPE_SINT64:
    case PROTOBUF_C_TYPE_SFIXED64:
    case PROTOBUF_C_TYPE_UINT64:
    case PROTOBUF_C_TYPE_FIXED64:
    case PROTOBUF_C_TYPE_DOUBLE:
        return sizeof(uint64_t);
    default:
        return sizeof(uint32_t);
    }
}

/* The whole message lives here, so a part that is dropped needs no freeing. */
static void **blocks;
static size_t n_blocks;

static void *allocate(void *unused UNUSED, size_t size)
{
    void *block = xcalloc(1, size + 1);

    *ARRAY_APPEND(blocks, n_blocks) = block;
    return block;
}

static void keep(void *unused UNUSED, void *block UNUSED)
{
}

static void *grown_copy(const void *data, size_t size, size_t growth)
{
    void *copy = allocate(NULL, size + growth);

    return size ? memcpy(copy, data, size) : copy;
}

static ProtobufCBinaryData mutate_bytes(const void *data, size_t size)
{
    uint8_t *copy = grown_copy(data, size, GROWTH);

    size = LLVMFuzzerMutate(copy, size, pick(2) && size ? size : size + GROWTH);
    copy[size] = '\0';
    return channel_bytes(copy, size);
}

static ProtobufCMessage *new_message(const ProtobufCMessageDescriptor *type)
{
    ProtobufCMessage *message = allocate(NULL, type->sizeof_message);

    protobuf_c_message_init(type, message);
    return message;
}

static void mutate_message(ProtobufCMessage *message);

/* The value may be all zeros. */
static void mutate_value(const ProtobufCFieldDescriptor *field, void *value)
{
    if (field->type == PROTOBUF_C_TYPE_MESSAGE) {
        ProtobufCMessage **inner = value;

        if (!*inner)
            *inner = new_message(field->descriptor);
        mutate_message(*inner);
    } else if (field->type == PROTOBUF_C_TYPE_STRING) {
        char **text = value;

        *text = (char *)mutate_bytes(*text, *text ? strlen(*text) : 0).data;
    } else if (field->type == PROTOBUF_C_TYPE_BYTES) {
        ProtobufCBinaryData *bytes = value;

        *bytes = mutate_bytes(bytes->data, bytes->len);
    } else if (field->type == PROTOBUF_C_TYPE_BOOL) {
        *(protobuf_c_boolean *)value = !*(protobuf_c_boolean *)value;
    } else if (pick(2)) {
        LLVMFuzzerMutate(value, value_size(field), value_size(field));
    } else if (value_size(field) == sizeof(uint64_t)) {
        *(uint64_t *)value = pick(5);
    } else {
        *(uint32_t *)value = pick(5);
    }
}

/* Removes an element, repeats one, adds one, or, most often, changes one. */
static void mutate_list(const ProtobufCFieldDescriptor *field, char **list, size_t *count)
{
    size_t size = value_size(field);
    size_t choice = *count ? pick(10) : 2;
    size_t at = pick(*count + (choice == 1 || choice == 2));

    if (choice == 0) {
        memmove(*list + at * size, *list + (at + 1) * size, (--*count - at) * size);
        return;
    }
    if (choice <= 2) {
        char *longer = grown_copy(*list, *count * size, size);

        memmove(longer + (at + 1) * size, longer + at * size, (*count - at) * size);
        if (choice == 1)
            memcpy(longer + at * size, *list + pick(*count) * size, size);
        else
            memset(longer + at * size, 0, size);
        *list = longer;
        ++*count;
    }
    if (choice != 1)
        mutate_value(field, *list + at * size);
}

static void mutate_message(ProtobufCMessage *message)
{
    const ProtobufCMessageDescriptor *type = message->descriptor;

    if (!type->n_fields)
        return;

    const ProtobufCFieldDescriptor *field = &type->fields[pick(type->n_fields)];
    if (field->flags & PROTOBUF_C_FIELD_FLAG_ONEOF) {
        uint32_t *chosen = member(message, field->quantifier_offset);

        if (*chosen && pick(8)) {
            field = protobuf_c_message_descriptor_get_field(type, *chosen);
        } else {
            *chosen = field->id;
            memset(member(message, field->offset), 0, value_size(field));
        }
    }

    void *value = member(message, field->offset);
    if (field->label == PROTOBUF_C_LABEL_REPEATED)
        mutate_list(field, value, member(message, field->quantifier_offset));
    else
        mutate_value(field, value);
}

size_t mutate_packed(const ProtobufCMessageDescriptor *type, uint8_t *data, size_t size,
                     size_t max_size, unsigned seed)
{
    ProtobufCAllocator allocator = {.alloc = allocate, .free = keep};
    ProtobufCMessage *message = protobuf_c_message_unpack(type, &allocator, size, data);

    state = seed;
    if (!message)
        message = new_message(type);
    mutate_message(message);
    if (protobuf_c_message_get_packed_size(message) <= max_size)
        size = protobuf_c_message_pack(message, data);
    while (n_blocks)
        free(blocks[--n_blocks]);
    return size;
}
