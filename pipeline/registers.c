#include "pipeline/registers.h"

#include <stdlib.h>
#include <string.h>

struct array {
    size_t references;
    volatile uint64_t cells[];
};

static struct array *array_of(volatile uint64_t *cells)
{
    return CONTAINER_OF(cells, struct array, cells);
}

bool registers_same(const Pb__Register *a, const Pb__Register *b)
{
    return !strcmp(a->name, b->name) && a->size == b->size && a->bits == b->bits &&
           a->use == b->use;
}

static struct array *find_or_make(const Pb__Register *model, const struct registers *previous)
{
    for (size_t i = 0; previous && i < previous->program->model->n_registers; i++) {
        if (registers_same(previous->program->model->registers[i], model))
            return array_of(previous->cells[i]);
    }
    return xcalloc(1, sizeof(struct array) + model->size * sizeof(uint64_t));
}

struct registers *registers_create(struct program *program, const struct registers *previous)
{
    struct registers *registers = xcalloc(1, sizeof *registers);

    registers->program = program_ref(program);
    for (size_t i = 0; i < program->model->n_registers; i++) {
        struct array *array = find_or_make(program->model->registers[i], previous);

        array->references++;
        registers->cells[i] = array->cells;
    }
    return registers;
}

void registers_destroy(struct registers *registers)
{
    if (!registers)
        return;
    for (size_t i = 0; i < registers->program->model->n_registers; i++) {
        struct array *array = array_of(registers->cells[i]);

        if (!--array->references)
            free(array);
    }
    program_unref(registers->program);
    free(registers);
}
