/* Code for the copies that a Clone or a group makes. A copy goes to the ingress of the tap, where
 * the kernel queues it until the original is done. Its state waits in a map meanwhile, under an id
 * that the copy carries as its mark. */
#include <linux/pkt_cls.h>

#include "agent/datapath/ebpf/generator.h"

static bool action_clones(const Pb__Action *action)
{
    for (size_t i = 0; i < action->n_instructions; i++)
        if (action->instructions[i]->kind_case == PB__INSTRUCTION__KIND_CLONE)
            return true;
    return false;
}

bool program_makes_copies(const Pb__Program *program)
{
    for (size_t i = 0; i < program->n_tables; i++) {
        const Pb__Table *table = program->tables[i];

        if (table->has_groups && table->max_choices > 1)
            return true;
        for (size_t j = 0; j < table->n_actions; j++)
            if (action_clones(table->actions[j]))
                return true;
    }
    return false;
}

size_t copy_state_size(const Pb__Program *program)
{
    return offsetof(struct kernel_frame, headers) + program->n_slots * sizeof(struct kernel_header);
}

/* With a tag beside the frame, the kernel takes none out of its bytes when it comes in again. */
static void gen_have_dummy_tag(struct generator *gen)
{
    struct assembler *as = gen->as;
    struct label done = asm_label(as);

    asm_load(as, R0, FRAME(has_dummy_tag));
    asm_jump_if_value(as, R0, BPF_JNE, 0, done);
    gen_push_dummy_tag(gen);
    asm_store_value(as, FRAME(has_dummy_tag), true);
    asm_place(as, done);
}

/* Saves the state under a new id, which it leaves in STACK_WORD. */
static void gen_save_state(struct generator *gen, struct label failed)
{
    struct assembler *as = gen->as;

    asm_load(as, R0, SKB(mark));
    asm_store(as, FRAME(mark), R0);
    asm_map_value(as, R1, gen->environment->node_map, 0);
    asm_alu_value(as, BPF_MOV, R2, 2);
    asm_atomic_fetch_add(as, MEMBER(R1, struct node_memory, copy_id), R2);
    asm_alu_value(as, BPF_OR, R2, 1); /* A frame without a mark is an injected one. */
    asm_store(as, STACK_WORD, R2);

    asm_address(as, R3, CPU(frame));
    asm_alu_value(as, BPF_MOV, R4, BPF_ANY);
    gen_map_call(gen, BPF_FUNC_map_update_elem, gen->environment->copy_map, STACK_WORD);
    asm_jump_if_value(as, R0, BPF_JNE, 0, failed);
}

/* Jumps to 'sent' if the kernel takes the copy. */
static void gen_send_copy(struct generator *gen, struct label sent)
{
    struct assembler *as = gen->as;

    asm_load(as, R0, STACK_WORD);
    asm_store(as, SKB(mark), R0);
    asm_alu_value(as, BPF_MOV, R2, gen->environment->tap_ifindex);
    asm_alu_value(as, BPF_MOV, R3, BPF_F_INGRESS);
    gen_skb_call(gen, BPF_FUNC_clone_redirect);
    asm_load(as, R1, FRAME(mark));
    asm_store(as, SKB(mark), R1);
    asm_jump_if_value(as, R0, BPF_JEQ, 0, sent);
    gen_map_call(gen, BPF_FUNC_map_delete_elem, gen->environment->copy_map, STACK_WORD);
}

/* Keeps R_KEEP and R_ENTRY. */
void gen_make_copy(struct generator *gen, uint32_t table, enum entrance entrance)
{
    struct assembler *as = gen->as;
    struct label too_many = asm_label(as);
    struct label failed = asm_label(as);
    struct label done = asm_label(as);

    gen->needs.copy_starts[table][entrance] = true;
    gen_have_dummy_tag(gen);
    gen_increment(gen, CPU(made));
    asm_load(as, R0, FRAME(copies_left));
    asm_jump_if_value(as, R0, BPF_JEQ, 0, too_many);
    asm_alu_value(as, BPF_SUB, R0, 1);
    asm_store(as, FRAME(copies_left), R0);

    asm_store_value(as, FRAME(start), table * N_ENTRANCES + entrance);
    gen_save_state(gen, failed);
    gen_send_copy(gen, done);
    asm_place(as, failed);
    gen_count_drop(gen, DROP_SEND_FAILED);
    asm_jump(as, done);

    asm_place(as, too_many);
    gen_count_drop(gen, DROP_TOO_MANY_COPIES);
    asm_place(as, done);
}

static void gen_restore_state(struct generator *gen, struct label unknown)
{
    struct assembler *as = gen->as;

    asm_load(as, R0, SKB(mark));
    asm_store(as, STACK_WORD, R0);
    gen_map_call(gen, BPF_FUNC_map_lookup_elem, gen->environment->copy_map, STACK_WORD);
    asm_jump_if_value(as, R0, BPF_JEQ, 0, unknown);
    gen_move_bytes(gen, location_part(CPU(frame), 0, copy_state_size(gen->program)),
                   (struct location){R0, 0, 0});
    gen_map_call(gen, BPF_FUNC_map_delete_elem, gen->environment->copy_map, STACK_WORD);

    asm_load(as, R0, FRAME(mark));
    asm_store(as, SKB(mark), R0);
    asm_store_value(as, FRAME(is_copy), true);
    asm_store_value(as, FRAME(copies_left), 0);
    asm_store_value(as, CPU(output_kind), OUTPUT_NONE);
}

/* A copy that this program did not make is left to the next filter: the program before it. */
void gen_resume_copy(struct generator *gen)
{
    struct assembler *as = gen->as;
    struct label unknown = asm_label(as);

    if (gen->environment->copy_map >= 0) {
        gen_restore_state(gen, unknown);
        asm_address(as, R_ENTRY, FRAME(choice));
        asm_load(as, R0, FRAME(start));
    }
    for (size_t table = 0; table < gen->program->n_tables; table++)
        for (size_t i = 0; i < N_ENTRANCES; i++)
            if (gen->all_needs.copy_starts[table][i])
                asm_jump_if_value(as, R0, BPF_JEQ, table * N_ENTRANCES + i,
                                  gen->entrances[table][i]);
    asm_place(as, unknown);
    gen_return(gen, TC_ACT_UNSPEC);
}
