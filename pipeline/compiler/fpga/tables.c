/* Turns tables and their actions into operations, from the last to the first. */
#include <stdlib.h>

#include "pipeline/compiler/fpga/microcode.h"
#include "pipeline/compiler/fpga/plan.h"

struct builder {
    struct microcode *code;
    size_t index;                     /* Of the table in hand. */
    label after;                      /* What follows it. */
    label forced[PROGRAM_MAX_TABLES]; /* Where a Goto to a later table leads. */
};

static label set_wide(struct microcode *code, const Pb__Set *set, label next)
{
    Pb__Field halves[2][2]; /* Source and target, and of each the high and the low part. */
    unsigned high_bits = set->target->length - 64;

    for (int i = 0; i < 2; i++) {
        halves[i][0] = halves[i][1] = i ? *set->target : *set->value->terms[0]->field;
        halves[i][0].length = high_bits;
        halves[i][1].offset += high_bits;
        halves[i][1].length = 64;
    }
    /* Both parts are read before either is written, because the two fields may overlap. */
    for (unsigned part = 0; part < 2; part++) {
        struct sink sink = {TO_FIELD, micro_field(code, &halves[1][part]), next, next};

        sink.target.tail = part ? 0 : 8;
        next = micro_step(code, (struct step){.left = {.temp = part, .width = 64}, .sink = sink});
    }
    for (unsigned part = 0; part < 2; part++) {
        Pb__Term term = {.op = PB__OP__OP_FIELD, .field = &halves[0][part]}, *root = &term;
        struct step step = {.left = micro_field(code, term.field)};

        step.sink = micro_to_temp(code, part, next);
        step.left.tail = part ? 0 : 8;
        step.swaps = micro_is_constant(code, (struct tree){&root}, &step.right.value);
        next = micro_step(code, step);
    }
    return next;
}

static label set_field(struct microcode *code, const Pb__Set *set, label next)
{
    if (set->target->length > PROGRAM_MAX_VALUE_BITS)
        return set_wide(code, set, next);
    return micro_evaluate(code, tree_of(set->value), 0,
                          (struct sink){TO_FIELD, micro_field(code, set->target), next, next});
}

/* Frames reach the circuit with their checksums finished. */
static label adjust(struct microcode *code, const Pb__Adjust *model, label next)
{
    struct operand checksum = micro_field(code, model->checksum);
    struct step step = {model->zero_is_none ? ALU_MEND_UDP : ALU_MEND,
                        checksum,
                        {.is_temp = true},
                        .sink = {TO_FIELD, checksum, next, next}};

    step.sink = micro_to_temp(code, 0, micro_step(code, step));
    step.alu = ALU_CHANGE;
    next = micro_read(code, tree_of(model->after), 1, step);
    return micro_evaluate(code, tree_of(model->before), 0, micro_to_temp(code, 0, next));
}

static label resize(struct microcode *code, struct edit edit, const Pb__Expression *at,
                    const Pb__Expression *length)
{
    const Pb__Expression *values[] = {at, length};
    struct amount *amounts[] = {&edit.at, &edit.length};

    for (unsigned i = 0; i < 2; i++) {
        if (values[i] && !micro_is_constant(code, tree_of(values[i]), &amounts[i]->value))
            *amounts[i] = (struct amount){true, i};
    }
    if (edit.kind == EDIT_INSERT && !edit.length.is_temp && edit.length.value > CIRCUIT_GROWTH)
        return micro_refuse(code, "the circuit's editor lets a frame grow by %d bytes",
                            CIRCUIT_GROWTH);
    code->slots.is_kept[edit.slot] = true;

    label next = micro_add(code, (struct operation){.kind = POSITION_EDITOR, .edit = edit});
    for (unsigned i = 2; i-- > 0;) {
        if (values[i] && amounts[i]->is_temp)
            next = micro_evaluate(code, tree_of(values[i]), i, micro_to_temp(code, i, next));
    }
    return next;
}

static label output(struct microcode *code, const Pb__Output *choice, label next)
{
    struct sink sink = {.store = TO_FLOOD, .if_true = next, .if_false = next};

    if (choice->kind == PB__OUTPUT_KIND__OUTPUT_FLOOD)
        return micro_constant(code, 0, sink);
    sink.store = choice->kind == PB__OUTPUT_KIND__OUTPUT_INDEX ? TO_OUTPUT_INDEX : TO_OUTPUT_NUMBER;
    return micro_evaluate(code, tree_of(choice->port), 0, sink);
}

/* 'later' has the labels of the instructions that follow. */
static label build_instruction(struct builder *builder, const Pb__Instruction *instruction,
                               const label *later)
{
    struct microcode *code = builder->code;
    const Pb__Insert *insert = instruction->insert;
    const Pb__Place *place = instruction->place;
    const Pb__Skip *skip = instruction->skip;
    struct edit edit = {.next = later[0]};

    switch (instruction->kind_case) {
    case PB__INSTRUCTION__KIND_SET:
        return set_field(code, instruction->set, later[0]);
    case PB__INSTRUCTION__KIND_INSERT:
        edit = (struct edit){EDIT_INSERT, insert->slot, .max_length = insert->max_length, later[0]};
        return resize(code, edit, insert->at, insert->length);
    case PB__INSTRUCTION__KIND_PLACE:
        edit = (struct edit){EDIT_PLACE, place->slot, .max_length = place->max_length, later[0]};
        return resize(code, edit, place->at, place->length);
    case PB__INSTRUCTION__KIND_REMOVE:
        edit.kind = EDIT_REMOVE;
        edit.slot = instruction->remove->slot;
        return resize(code, edit, NULL, NULL);
    case PB__INSTRUCTION__KIND_SKIP:
        if (!skip->condition)
            return later[skip->count];
        return micro_branch(code, tree_of(skip->condition), 0, later[skip->count], later[0]);
    case PB__INSTRUCTION__KIND_ADJUST:
        return adjust(code, instruction->adjust, later[0]);
    case PB__INSTRUCTION__KIND_OUTPUT:
        return output(code, instruction->output, later[0]);
    case PB__INSTRUCTION__KIND_DROP:
        return LABEL_DROP | instruction->drop->reason;
    case PB__INSTRUCTION__KIND_PUNT:
        if (instruction->punt->kind == PB__PUNT_KIND__PUNT_ASK)
            return micro_refuse(code, "the circuit cannot ask; use packet_in");
        return LABEL_PUNT | plan_punt_detail(builder->index, instruction->punt->kind);
    case PB__INSTRUCTION__KIND_GO:
        if (instruction->go->entry)
            return micro_refuse(code, "the circuit cannot jump to an entry");
        return builder->forced[instruction->go->table];
    case PB__INSTRUCTION__KIND_STORE:
        return micro_refuse(code,
                            "the circuit has no registers, and so no meters or named counters");
    case PB__INSTRUCTION__KIND_COPY:
        return micro_refuse(code, "the circuit cannot copy a span of bytes");
    case PB__INSTRUCTION__KIND_CLONE:
        return micro_refuse(code, "the circuit cannot clone a frame");
    default:
        return micro_refuse(code, "the circuit has no hashes, and can only mend a checksum");
    }
}

static label build_action(struct builder *builder, const Pb__Action *action,
                          const Pb__Choice *known)
{
    label *labels = xcalloc(action->n_instructions + 1, sizeof *labels);

    builder->code->choice = known;
    labels[action->n_instructions] = builder->after;
    for (size_t i = action->n_instructions; i-- > 0;)
        labels[i] = build_instruction(builder, action->instructions[i], &labels[i + 1]);
    builder->code->choice = NULL;

    label first = labels[0];
    free(labels);
    return first;
}

/* Whether a table before 'end' has such an instruction. */
static bool comes_before(const Pb__Program *program, size_t end, Pb__Instruction__KindCase kind)
{
    for (size_t i = 0; i < end; i++) {
        for (size_t j = 0; j < program->tables[i]->n_actions; j++) {
            const Pb__Action *action = program->tables[i]->actions[j];

            for (size_t k = 0; k < action->n_instructions; k++) {
                if (action->instructions[k]->kind_case == kind)
                    return true;
            }
        }
    }
    return false;
}

static label build_lookup(struct builder *builder, const Pb__Table *table)
{
    struct microcode *code = builder->code;
    label miss = builder->after;

    if (table->learns)
        return micro_refuse(code, "the circuit's tables cannot learn");
    if (table->max_choices > 1 || table->has_groups)
        return micro_refuse(code, "the circuit has no groups or weighted choices");
    if (table->miss)
        miss = build_action(builder, table->actions[table->miss->action], table->miss);
    if (!table->n_keys)
        return miss;
    if (table->counted_length)
        return micro_refuse(code, "the circuit counts only a frame's own length");

    struct lookup *lookup = xcalloc(1, sizeof *lookup);
    lookup->miss = miss;
    for (size_t i = 0; i < table->n_actions; i++) {
        if (program_parameters_size(table->actions[i]) > CIRCUIT_PARAMETERS)
            micro_refuse(code, "the circuit has %d bytes for an action's parameters",
                         CIRCUIT_PARAMETERS);
        lookup->actions[i] = build_action(builder, table->actions[i], NULL);
    }
    return micro_lookup(
        code, lookup,
        !comes_before(code->program, builder->index, PB__INSTRUCTION__KIND_INSERT) &&
            !comes_before(code->program, builder->index, PB__INSTRUCTION__KIND_REMOVE) &&
            !comes_before(code->program, builder->index, PB__INSTRUCTION__KIND_PLACE));
}

static label build_table(struct builder *builder, const Pb__Table *table)
{
    struct microcode *code = builder->code;
    label start = builder->forced[builder->index] = build_lookup(builder, table);

    if (table->by_goto)
        return builder->after;
    if (table->when)
        start = micro_branch(code, tree_of(table->when), 0, start, builder->after);
    if (table->phase != PB__PHASE__PHASE_EGRESS &&
        comes_before(code->program, builder->index, PB__INSTRUCTION__KIND_OUTPUT))
        start =
            micro_step(code, (struct step){.left = {FROM_HAS_OUTPUT, .width = 1},
                                           .sink = {.if_true = builder->after, .if_false = start}});
    return start;
}

int micro_build(struct microcode *code, const Pb__Program *program, const struct circuit *circuit,
                struct epc_error *error)
{
    struct builder builder = {.code = code, .after = LABEL_FINISH};

    *code = (struct microcode){.program = program, .circuit = circuit, .error = error};
    for (builder.index = program->n_tables; builder.index-- > 0 && !code->status;) {
        code->table = program->tables[builder.index];
        builder.after = build_table(&builder, code->table);
    }
    if (code->status)
        return code->status;

    /* Frames start at the first position, which is a step. */
    code->start = builder.after;
    if (code->start < LABEL_OPERATION ||
        code->operations[code->start - LABEL_OPERATION].kind != POSITION_STEP)
        code->start = micro_step(code, (struct step){.sink.if_false = code->start});
    return code->status ? code->status : slots_assign(&code->slots, program, circuit, error);
}

void micro_destroy(struct microcode *code)
{
    for (size_t i = 0; i < code->n_operations; i++) {
        if (code->operations[i].kind == POSITION_LOOKUP)
            free(code->operations[i].lookup);
    }
    free(code->operations);
}
