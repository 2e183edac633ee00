/* Changes a protobuf message of any type by its descriptor. Changing its bytes instead would nearly
 * always break a length, and then test only protobuf-c. */
#ifndef TESTS_FUZZ_RIG_MUTATE_H
#define TESTS_FUZZ_RIG_MUTATE_H

#include <protobuf-c/protobuf-c.h>

/* As LLVMFuzzerCustomMutator(). */
size_t mutate_packed(const ProtobufCMessageDescriptor *type, uint8_t *data, size_t size,
                     size_t max_size, unsigned seed);

#endif
