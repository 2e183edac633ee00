#include "pipeline/compiler/fpga/plan.h"

#include <stdlib.h>

#include "pipeline/compiler/fpga/microcode.h"
#include "pipeline/try.h"

static int add_table(struct plan *plan, const struct microcode *code,
                     const struct operation *operation, const struct table *table,
                     struct epc_error *error)
{
    struct entries *entries = xcalloc(1, sizeof *entries);

    plan->tables[table->index] = entries;
    entries->circuit = code->circuit;
    entries->table = table;
    entries->image = &plan->image;
    entries->position = operation->position;
    entries->n_fields = operation->lookup->n_fields;
    entries->user_operand = operation->lookup->user_operand;
    for (size_t i = 0; i < table->model->n_actions; i++)
        entries->actions[i] = micro_address(code, operation->lookup->actions[i]);
    entries_init(entries);
    for (const struct table_entry *entry = table_next(table, NULL); entry;
         entry = table_next(table, entry))
        TRY(entries_put(entries, entry, error));
    return 0;
}

static int fill(struct plan *plan, struct microcode *code, const struct pipeline *pipeline,
                struct epc_error *error)
{
    TRY(map_parser(code->program, code->circuit, &code->slots, &plan->image, &plan->parser, error));
    TRY(micro_schedule(code, &plan->image, error));
    for (size_t i = 0; i < code->n_operations; i++) {
        const struct operation *operation = &code->operations[i];

        if (!operation->is_reached)
            continue;
        plan->stages =
            MAX(plan->stages, operation->position / circuit_stage_length(code->circuit) + 1);
        if (operation->kind != POSITION_LOOKUP)
            plan->instructions++;
        else
            TRY(add_table(plan, code, operation,
                          pipeline_find_table(pipeline, operation->table->name), error));
    }
    return 0;
}

int plan_create(const struct pipeline *pipeline, const struct circuit *circuit, struct plan **plan,
                struct epc_error *error)
{
    struct plan *new = xcalloc(1, sizeof *new);
    struct microcode code;
    int status = micro_build(&code, pipeline->program->model, circuit, error);

    if (!status && code.program->n_registers)
        status = epc_fail(error, -ENOTSUP, "register '%s': the circuit has no registers",
                          code.program->registers[0]->name);
    if (!status)
        status = fill(new, &code, pipeline, error);
    micro_destroy(&code);
    if (status)
        plan_destroy(new);
    else
        *plan = new;
    return status;
}

void plan_destroy(struct plan *plan)
{
    if (!plan)
        return;
    for (size_t i = 0; i < ARRAY_SIZE(plan->tables); i++) {
        if (plan->tables[i])
            entries_destroy(plan->tables[i]);
        free(plan->tables[i]);
    }
    image_destroy(&plan->image);
    free(plan);
}
