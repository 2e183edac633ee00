#include "pipeline/pipeline.h"

#include <stdlib.h>
#include <string.h>

static bool same_action(const Pb__Action *a, const Pb__Action *b)
{
    if (strcmp(a->name, b->name) != 0 || a->n_parameters != b->n_parameters)
        return false;
    for (size_t i = 0; i < a->n_parameters; i++) {
        if (strcmp(a->parameters[i]->name, b->parameters[i]->name) != 0 ||
            a->parameters[i]->bits != b->parameters[i]->bits)
            return false;
    }
    return true;
}

bool pipeline_same_table(const Pb__Table *a, const Pb__Table *b)
{
    if (strcmp(a->name, b->name) != 0 || a->lookup != b->lookup || a->size != b->size ||
        !a->learns != !b->learns || !a->has_groups != !b->has_groups || !a->tiers != !b->tiers ||
        MAX(a->max_choices, 1) != MAX(b->max_choices, 1) || a->n_keys != b->n_keys ||
        a->n_actions != b->n_actions)
        return false;
    for (size_t i = 0; i < a->n_keys; i++) {
        if (strcmp(a->keys[i]->name, b->keys[i]->name) != 0 ||
            a->keys[i]->bits != b->keys[i]->bits || a->keys[i]->match != b->keys[i]->match)
            return false;
    }
    for (size_t i = 0; i < a->n_actions; i++) {
        if (!same_action(a->actions[i], b->actions[i]))
            return false;
    }
    return true;
}

static int fill_table(struct table *table, const struct program *program,
                      const struct pipeline *previous, struct epc_error *error)
{
    const char *name = table->model->name;
    const struct table *old = previous ? pipeline_find_table(previous, name) : NULL;

    if (!old || !pipeline_same_table(old->model, table->model))
        return table_load(table, program->model, error);
    table_copy(table, old);
    return 0;
}

struct pipeline *pipeline_create_empty(struct program *program)
{
    struct pipeline *pipeline = xcalloc(1, sizeof *pipeline);

    pipeline->program = program_ref(program);
    pipeline->n_tables = program->model->n_tables;
    pipeline->tables = xcalloc(pipeline->n_tables, sizeof *pipeline->tables);
    for (size_t i = 0; i < pipeline->n_tables; i++)
        table_init(&pipeline->tables[i], program->model->tables[i], i);
    return pipeline;
}

int pipeline_create(struct program *program, const struct pipeline *previous,
                    struct pipeline **pipeline, struct epc_error *error)
{
    struct pipeline *made = pipeline_create_empty(program);

    for (size_t i = 0; i < made->n_tables; i++) {
        int status = fill_table(&made->tables[i], program, previous, error);

        if (status) {
            pipeline_destroy(made);
            return status;
        }
    }
    *pipeline = made;
    return 0;
}

void pipeline_destroy(struct pipeline *pipeline)
{
    if (!pipeline)
        return;
    for (size_t i = 0; i < pipeline->n_tables; i++)
        table_destroy(&pipeline->tables[i]);
    free(pipeline->tables);
    program_unref(pipeline->program);
    free(pipeline);
}

void pipeline_take_counters(struct pipeline *pipeline, struct pipeline *previous)
{
    for (size_t i = 0; i < pipeline->n_tables; i++) {
        struct table *table = &pipeline->tables[i];
        struct table *old = pipeline_find_table(previous, table->model->name);

        if (old && pipeline_same_table(old->model, table->model))
            table_take_counters(table, old);
    }
}

struct table *pipeline_find_table(const struct pipeline *pipeline, const char *name)
{
    for (size_t i = 0; i < pipeline->n_tables; i++) {
        if (!strcmp(pipeline->tables[i].model->name, name))
            return &pipeline->tables[i];
    }
    return NULL;
}

size_t pipeline_count_entries(const struct pipeline *pipeline)
{
    size_t count = 0;

    for (size_t i = 0; i < pipeline->n_tables; i++) {
        if (!pipeline->tables[i].model->learns)
            count += pipeline->tables[i].count;
    }
    return count;
}
