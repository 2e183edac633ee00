/* Goes through a protobuf message without knowing its type. */
#ifndef PIPELINE_REFLECT_H
#define PIPELINE_REFLECT_H

#include <protobuf-c/protobuf-c.h>

/* A field's values, as an array of '*count'. A message that is absent may be one NULL. */
static inline const void *reflect_values(const ProtobufCMessage *message,
                                         const ProtobufCFieldDescriptor *field, size_t *count)
{
    const void *member = (const char *)message + field->offset;
    const void *quantifier = (const char *)message + field->quantifier_offset;

    if (field->label == PROTOBUF_C_LABEL_REPEATED) {
        *count = *(const size_t *)quantifier;
        return *(void *const *)member;
    }
    *count =
        !(field->flags & PROTOBUF_C_FIELD_FLAG_ONEOF) || *(const uint32_t *)quantifier == field->id;
    return member;
}

#endif
