#include "pipeline/program.h"

#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "pipeline/machine/code.h"
#include "pipeline/validate.h"

const char *const program_built_in_drop_reasons[N_BUILT_IN_DROP_REASONS] = {
    [DROP_NO_OUTPUT] = "no_output",
    [DROP_NO_SUCH_PORT] = "no_such_port",
    [DROP_PORT_DOWN] = "port_down",
    [DROP_BAD_EDIT] = "bad_edit",
    [DROP_TOO_LONG] = "too_long",
    [DROP_SEND_FAILED] = "send_failed",
    [DROP_BAD_OFFLOAD] = "bad_offload",
    [DROP_NOWHERE_TO_FLOOD] = "nowhere_to_flood",
    [DROP_TOO_MANY_COPIES] = "too_many_copies",
};

int program_unpack(const uint8_t *packed, size_t size, struct program **program,
                   struct epc_error *error)
{
    if (size > PROGRAM_MAX_SIZE)
        return epc_fail(error, -EFBIG, "the pipeline takes %zu bytes, and the limit is %u", size,
                        PROGRAM_MAX_SIZE);

    Pb__Program *model = pb__program__unpack(NULL, size, packed);
    if (!model)
        return epc_fail(error, -EBADMSG, "the pipeline cannot be decoded");

    int status = validate_program(model, error);
    if (status) {
        pb__program__free_unpacked(model, NULL);
        return status;
    }

    uint64_t digest = XXH3_64bits(packed, size);
    *program = xmalloc(sizeof **program);
    **program = (struct program){
        .model = model,
        .packed = xmemdup(packed, size),
        .packed_size = size,
        .digest = digest ? digest : 1,
        .references = 1,
    };
    return 0;
}

int program_shelf_unpack(struct program_shelf *shelf, const uint8_t *packed, size_t size,
                         struct program **program, struct epc_error *error)
{
    for (size_t i = 0; shelf && i < ARRAY_SIZE(shelf->list); i++) {
        struct program *known = shelf->list[i];

        if (known && known->packed_size == size && !memcmp(known->packed, packed, size)) {
            *program = program_ref(known);
            return 0;
        }
    }

    int status = program_unpack(packed, size, program, error);
    if (shelf && !status) {
        struct program **place = &shelf->list[shelf->next++ % ARRAY_SIZE(shelf->list)];

        program_unref(*place);
        *place = program_ref(*program);
    }
    return status;
}

void program_shelf_destroy(struct program_shelf *shelf)
{
    for (size_t i = 0; i < ARRAY_SIZE(shelf->list); i++)
        program_unref(shelf->list[i]);
}

int program_from_model(const Pb__Program *model, struct program **program, struct epc_error *error)
{
    uint8_t *packed = xmalloc(pb__program__get_packed_size(model));
    int status = program_unpack(packed, pb__program__pack(model, packed), program, error);

    free(packed);
    return status;
}

struct program *program_ref(struct program *program)
{
    program->references++;
    return program;
}

void program_unref(struct program *program)
{
    if (!program || --program->references)
        return;
    code_destroy(program->code);
    pb__program__free_unpacked(program->model, NULL);
    free(program->packed);
    free(program);
}

size_t program_key_size(Pb__Key *const *keys, size_t n_keys)
{
    size_t size = 0;

    for (size_t i = 0; i < n_keys; i++)
        size += DIV_ROUND_UP(keys[i]->bits, 8) * (keys[i]->match == PB__MATCH__MATCH_RANGE ? 2 : 1);
    return size;
}

size_t program_frame_key_size(Pb__Key *const *keys, size_t n_keys)
{
    while (n_keys && keys[n_keys - 1]->match != PB__MATCH__MATCH_BITS)
        n_keys--;
    return program_key_size(keys, n_keys);
}

size_t program_parameters_size(const Pb__Action *action)
{
    size_t size = 0;

    for (size_t i = 0; i < action->n_parameters; i++)
        size += DIV_ROUND_UP(action->parameters[i]->bits, 8);
    return size;
}
