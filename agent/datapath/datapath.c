#include "agent/datapath/datapath.h"

#include <string.h>

static size_t find_reason(const Pb__Program *program, const char *name)
{
    for (size_t i = 0; i < program->n_drop_reasons; i++) {
        if (!strcmp(program->drop_reasons[i], name))
            return i;
    }
    return DROP_NO_OUTPUT;
}

void datapath_carry_drops(uint64_t drops[PROGRAM_MAX_DROP_REASONS],
                          const uint64_t when_read[PROGRAM_MAX_DROP_REASONS],
                          const struct pipeline *old, const struct pipeline *new)
{
    const Pb__Program *before = old ? old->program->model : NULL;
    uint64_t carried[PROGRAM_MAX_DROP_REASONS] = {0};

    for (size_t i = 0; i < N_BUILT_IN_DROP_REASONS; i++)
        carried[i] = drops[i] - when_read[i];
    for (size_t i = N_BUILT_IN_DROP_REASONS; before && i < before->n_drop_reasons; i++)
        carried[find_reason(new->program->model, before->drop_reasons[i])] +=
            drops[i] - when_read[i];
    memcpy(drops, carried, sizeof carried);
}
