/* Code for an action's instructions. R_ENTRY points to its parameters. */
#include "agent/datapath/ebpf/generator.h"
#include "agent/datapath/ebpf/store.h"

struct action {
    struct generator *gen;
    const struct store *store;
    struct label labels[PROGRAM_MAX_INSTRUCTIONS + 1]; /* Of each instruction, and of the end. */
    bool outputs;
};

static void gen_set(struct generator *gen, const Pb__Set *set)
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
    asm_store_value(gen->as, CPU(punt.shim.punt_kind), punt->kind);
    asm_store_value(gen->as, CPU(punt.shim.store_id), store->id);
    asm_jump(gen->as, gen->punt);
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
    default:
        break;
    }
}

void gen_action(struct generator *gen, const Pb__Table *table, const struct store *store,
                const Pb__Action *model)
{
    struct action action = {.gen = gen, .store = store};

    for (size_t i = 0; i <= model->n_instructions; i++)
        action.labels[i] = asm_label(gen->as);
    for (size_t i = 0; i < model->n_instructions; i++) {
        asm_place(gen->as, action.labels[i]);
        gen_instruction(&action, model->instructions[i], i);
    }
    asm_place(gen->as, action.labels[model->n_instructions]);

    if (action.outputs && table->phase != PB__PHASE__PHASE_EGRESS) {
        asm_load(gen->as, R0, CPU(output_kind));
        asm_jump_if_value(gen->as, R0, BPF_JNE, OUTPUT_NONE, gen->egress);
    }
}
