#include "controller/cells.h"

const Pb__Register *cells_find(const struct node *node, const char *name)
{
    const Pb__Program *model = node->pipeline ? node->pipeline->program->model : NULL;

    for (size_t i = 0; model && i < model->n_registers; i++) {
        if (!strcmp(model->registers[i]->name, name))
            return model->registers[i];
    }
    return NULL;
}

void cells_spread(Pb__ToController *const *parts, size_t n_parts, uint32_t first, uint32_t count,
                  uint64_t *values)
{
    for (size_t i = 0; i < n_parts; i++) {
        const Pb__Cells *cells = parts[i]->cells;

        for (size_t j = 0; j < cells->n_values; j++) {
            if (cells->indexes[j] - first < count)
                values[cells->indexes[j] - first] = cells->values[j];
        }
    }
}
