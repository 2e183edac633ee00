/* Code for an action's instructions. R_ENTRY points to its parameters. */
#include "agent/datapath/ebpf/generator.h"
#include "agent/datapath/ebpf/store.h"

struct action {
    struct generator *gen;
    const struct store *store;
    struct label labels[PROGRAM_MAX_INSTRUCTIONS + 1]; /* Of each instruction, and of the end. */
    bool outputs;
};

void gen_set(struct generator *gen, const Pb__Set *set)
{
    if (set->target->length > PROGRAM_MAX_VALUE_BITS) {
        /* By way of the buffer, because the two fields may overlap. */
        gen_read_bytes(gen, set->value->terms[0]->field, CPU(buffer));
        gen_write_bytes(gen, set->target, CPU(buffer));
    } else {
        gen_expression(gen, set->value);
        gen_write_field(gen, set->target);
    }
}

static void gen_skip(struct generator *gen, const Pb__Skip *skip, struct label target)
{
    if (skip->condition)
        gen_branch(gen, skip->condition, true, target);
    else
        asm_jump(gen->as, target);
}

static void gen_output(struct generator *gen, const Pb__Output *output)
{
    if (output->kind != PB__OUTPUT_KIND__OUTPUT_FLOOD) {
        gen_expression(gen, output->port);
        asm_store(gen->as, CPU(output_port), R0);
    }
    asm_store_value(gen->as, CPU(output_kind), output->kind);
    gen->floods |= output->kind == PB__OUTPUT_KIND__OUTPUT_FLOOD;
    gen->outputs_by_number |= output->kind == PB__OUTPUT_KIND__OUTPUT_NUMBER;
}

static void gen_punt(struct generator *gen, const Pb__Punt *punt, const struct store *store)
{
    asm_store_value(gen->as, FRAME(punt.shim.punt_kind), punt->kind);
    asm_store_value(gen->as, FRAME(punt.shim.store_id), store->id);
    asm_jump(gen->as, gen->punt);
}

static void gen_store(struct generator *gen, const Pb__Store *store)
{
    struct assembler *as = gen->as;
    struct location cell = {R0, 0, sizeof(uint64_t)};
    struct label done = asm_label(as);

    gen_expression(gen, store->value);
    asm_store(as, CPU(held[0]), R0);
    gen_expression(gen, store->index);
    gen_cell_address(gen, store->array, done);
    asm_load(as, R1, CPU(held[0]));
    if (store->adds)
        asm_atomic_add(as, cell, R1);
    else
        asm_store(as, cell, R1);
    asm_place(as, done);
}

static enum entrance gen_entrance(struct generator *gen, const Pb__Goto *go)
{
    if (!go->entry)
        return ENTRANCE_KEYS;
    gen_expression(gen, go->entry);
    asm_store(gen->as, FRAME(entry), R0);
    return ENTRANCE_ENTRY;
}

static void gen_goto(struct generator *gen, const Pb__Goto *go)
{
    asm_jump(gen->as, gen->entrances[go->table][gen_entrance(gen, go)]);
    gen->is_jumped_to[go->table] = true;
}

/* The switch has no default, so that the compiler names an instruction that has been left out. */
static void gen_instruction(struct action *action, const Pb__Instruction *instruction, size_t index)
{
    struct generator *gen = action->gen;

    switch (instruction->kind_case) {
    case PB__INSTRUCTION__KIND_SET:
        gen_set(gen, instruction->set);
        break;
    case PB__INSTRUCTION__KIND_COPY:
        gen_copy(gen, instruction->copy);
        break;
    case PB__INSTRUCTION__KIND_INSERT:
        gen_insert(gen, instruction->insert);
        break;
    case PB__INSTRUCTION__KIND_REMOVE:
        gen_remove(gen, instruction->remove->slot);
        break;
    case PB__INSTRUCTION__KIND_SKIP:
        gen_skip(gen, instruction->skip, action->labels[index + 1 + instruction->skip->count]);
        break;
    case PB__INSTRUCTION__KIND_OUTPUT:
        gen_output(gen, instruction->output);
        action->outputs = true;
        break;
    case PB__INSTRUCTION__KIND_DROP:
        asm_jump(gen->as, gen->drops[instruction->drop->reason]);
        break;
    case PB__INSTRUCTION__KIND_PUNT:
        gen_punt(gen, instruction->punt, action->store);
        break;
    case PB__INSTRUCTION__KIND_PLACE:
        gen_place(gen, instruction->place);
        break;
    case PB__INSTRUCTION__KIND_STORE:
        gen_store(gen, instruction->store);
        break;
    case PB__INSTRUCTION__KIND_HASH:
        gen_hash(gen, instruction->hash);
        break;
    case PB__INSTRUCTION__KIND_ADJUST:
        gen_adjust(gen, instruction->adjust);
        break;
    case PB__INSTRUCTION__KIND_GO:
        gen_goto(gen, instruction->go);
        break;
    case PB__INSTRUCTION__KIND_CLONE:
        gen_make_copy(gen, instruction->clone->start->table,
                      gen_entrance(gen, instruction->clone->start));
        break;
    case PB__INSTRUCTION__KIND__NOT_SET:
    case _PB__INSTRUCTION__KIND__CASE_IS_INT_SIZE:
        break;
    }
}

void gen_leave_if_chosen(struct generator *gen, const Pb__Table *table)
{
    if (table->phase != PB__PHASE__PHASE_EGRESS) {
        asm_load(gen->as, R0, CPU(output_kind));
        asm_jump_if_value(gen->as, R0, BPF_JNE, OUTPUT_NONE, gen->egress);
    }
}

void gen_action(struct generator *gen, const Pb__Table *table, const struct store *store,
                const Pb__Action *model)
{
    struct action action = {.gen = gen, .store = store};

    generator_mark(gen, table, model);
    for (size_t i = 0; i <= model->n_instructions; i++)
        action.labels[i] = asm_label(gen->as);
    for (size_t i = 0; i < model->n_instructions; i++) {
        asm_place(gen->as, action.labels[i]);
        gen_instruction(&action, model->instructions[i], i);
    }
    asm_place(gen->as, action.labels[model->n_instructions]);

    gen->landmarks[gen->n_landmarks - 1].edits = gen->edits;
    if (action.outputs)
        gen_leave_if_chosen(gen, table);
}
