/* Puts each operation at the first position that can do it, after all that lead to it, and writes
 * the rows that rtl/match/ reads. */
#include "pipeline/compiler/fpga/microcode.h"

#define LOOKUP_USES_EXACT 1
#define LOOKUP_USES_USER 8

static void reach(struct microcode *code, label target, unsigned position)
{
    if (target >= LABEL_OPERATION) {
        struct operation *operation = &code->operations[target - LABEL_OPERATION];

        operation->is_reached = true;
        operation->position = MAX(operation->position, position);
    }
}

static void reach_followers(struct microcode *code, const struct operation *operation)
{
    unsigned next = operation->position + 1;

    if (operation->kind == POSITION_STEP) {
        reach(code, operation->step.sink.if_true, next);
        reach(code, operation->step.sink.if_false, next);
        reach(code, operation->step.guard.otherwise, next);
    } else if (operation->kind == POSITION_EDITOR) {
        reach(code, operation->edit.next, next);
    } else {
        reach(code, operation->lookup->miss, next);
        for (size_t i = 0; i < operation->table->n_actions; i++)
            reach(code, operation->lookup->actions[i], next);
    }
}

static int place(const struct circuit *circuit, struct operation *operation, unsigned *rows_used,
                 struct epc_error *error)
{
    static const char *const names[] = {"steps", "lookups", "editors"};
    unsigned rows = operation->kind == POSITION_LOOKUP ? 1 : CIRCUIT_INSTRUCTIONS;

    for (; operation->position < circuit->stages * circuit_stage_length(circuit);
         operation->position++) {
        if (circuit_position_kind(circuit, operation->position) == operation->kind &&
            rows_used[operation->position] < rows) {
            operation->row = rows_used[operation->position]++;
            return 0;
        }
    }
    return epc_fail(error, -E2BIG,
                    "%s: table '%s': the circuit has run out of %s; each of its %u match-action "
                    "stages has %u steps, a lookup and an editor",
                    operation->table->owner, operation->table->name, names[operation->kind],
                    circuit->stages, 2 * circuit->steps);
}

uint16_t micro_address(const struct microcode *code, label target)
{
    if (target < LABEL_OPERATION)
        return target;

    const struct operation *operation = &code->operations[target - LABEL_OPERATION];
    return operation->position * CIRCUIT_INSTRUCTIONS + operation->row;
}

static void append_operand(const struct microcode *code, struct row *row,
                           const struct operand *operand)
{
    row_append(row, operand->source, 4);
    row_append(row, code->slots.numbers[operand->slot], 4);
    row_append(row, operand->is_indexed, 1);
    row_append(row, operand->temp, 2);
    row_append(row, operand->offset % 8, 3);
    row_append(row, operand->width, 7);
    row_append(row, operand->offset / 8, 10);
    row_append(row, operand->tail, 4);
}

static void append_step(const struct microcode *code, struct row *row, const struct step *step)
{
    row_append(row, step->right.value, 64);
    row_append(row, micro_address(code, step->sink.if_true), 16);
    row_append(row, micro_address(code, step->sink.if_false), 16);
    row_append(row, step->alu, 4);
    row_append(row, step->right.value, 2);
    row_append(row, step->right.is_temp, 1);
    row_append(row, step->swaps, 1);
    row_append(row, step->sink.store, 3);
    append_operand(code, row, &step->left);
    append_operand(code, row, &step->sink.target);
    row_append(row, step->guard.kind, 2);
    row_append(row, step->guard.inverts, 1);
    row_append(row, code->slots.numbers[step->guard.slots[0]], 4);
    row_append(row, code->slots.numbers[step->guard.slots[1]], 4);
    row_append(row, micro_address(code, step->guard.otherwise), 16);
}

static void append_amount(struct row *row, struct amount amount)
{
    row_append(row, MIN(amount.value, UINT16_MAX), 16);
    row_append(row, amount.value, 2);
    row_append(row, amount.is_temp, 1);
}

static void append_edit(const struct microcode *code, struct row *row, const struct edit *edit)
{
    row_append(row, micro_address(code, edit->next), 16);
    row_append(row, MIN(edit->max_length, UINT16_MAX), 16);
    row_append(row, edit->kind, 2);
    row_append(row, code->slots.numbers[edit->slot], 4);
    append_amount(row, edit->at);
    append_amount(row, edit->length);
}

static void append_lookup(const struct microcode *code, struct row *row, const Pb__Table *table,
                          const struct lookup *lookup)
{
    bool is_exact =
        table->lookup == PB__LOOKUP__LOOKUP_EXACT || table->lookup == PB__LOOKUP__LOOKUP_INDEX;

    row_append(row, micro_address(code, lookup->miss), 16);
    row_append(row,
               (is_exact ? LOOKUP_USES_EXACT : 0) | ((1 << lookup->n_ranges) - 1) << 1 |
                   (lookup->user_operand ? LOOKUP_USES_USER : 0),
               4);
    for (unsigned i = 0; i < lookup->n_fields; i++) {
        append_operand(code, row, &lookup->fields[i].operand);
        row_append(row, lookup->fields[i].shift, 5);
    }
}

static void write_operation(const struct microcode *code, const struct operation *operation,
                            struct image *image)
{
    struct row row = {0};

    if (operation->kind == POSITION_STEP)
        append_step(code, &row, &operation->step);
    else if (operation->kind == POSITION_EDITOR)
        append_edit(code, &row, &operation->edit);
    else
        append_lookup(code, &row, operation->table, operation->lookup);
    image_store(image, image_address(operation->position, MEMORY_PROGRAM, 0, operation->row), &row);
}

int micro_schedule(struct microcode *code, struct image *image, struct epc_error *error)
{
    unsigned rows_used[CIRCUIT_MAX_POSITIONS] = {0};

    reach(code, code->start, 0);
    for (size_t i = code->n_operations; i-- > 0;) {
        struct operation *operation = &code->operations[i];

        if (operation->is_reached) {
            int status = place(code->circuit, operation, rows_used, error);

            if (status)
                return status;
            reach_followers(code, operation);
        }
    }
    for (size_t i = 0; i < code->n_operations; i++) {
        if (code->operations[i].is_reached)
            write_operation(code, &code->operations[i], image);
    }
    return 0;
}
