/* Code for the instructions that move runs of bytes. Only the bytes in front of an edit ever move,
 * so the kernel's offsets of the network header and the checksum stay right for all that follows.
 * R_KEEP holds the length that is inserted or removed, and cpu_memory.edit_at the position. */
#include "agent/datapath/ebpf/generator.h"

#define MAX_EDIT_END (PROGRAM_PARSE_DEPTH + PROGRAM_MAX_GROWTH)

/* Copies R0 bytes, from 1 to 8, to position R2 and jumps to 'done', unless they are near the end.
 */
static void gen_copy_word(struct generator *gen, struct location source, struct label done)
{
    struct assembler *as = gen->as;
    struct label slow = asm_label(as);
    struct location target;

    asm_jump_if_value(as, R0, BPF_JGT, sizeof(uint64_t), slow);
    asm_alu(as, BPF_MOV, R1, R2);
    target = gen_point(gen, R1, sizeof(uint64_t), slow);
    asm_load(as, R2, target);
    asm_load(as, R3, source);
    asm_alu(as, BPF_XOR, R3, R2);
    asm_swap(as, R3, sizeof(uint64_t));
    asm_alu_value(as, BPF_MUL, R0, -UINT64_C(8));
    asm_alu_value(as, BPF_AND, R0, 63); /* The bits that stay. */
    asm_alu(as, BPF_RSH, R3, R0);
    asm_alu(as, BPF_LSH, R3, R0);
    asm_swap(as, R3, sizeof(uint64_t));
    asm_alu(as, BPF_XOR, R2, R3);
    asm_store(as, target, R2);
    asm_jump(as, done);
    asm_place(as, slow);
}

void gen_copy(struct generator *gen, const Pb__Copy *copy)
{
    struct assembler *as = gen->as;
    struct location source = location_part(PARAMETERS, copy->source->offset / 8, sizeof(uint64_t));
    size_t available = copy->source->length / 8;
    struct label done = asm_label(as);

    if (!available)
        return;
    gen_expression(gen, copy->length);
    gen_at_most(gen, R0, available);
    asm_jump_if_value(as, R0, BPF_JLT, 1, done);
    gen_space_start(gen, copy->target, R2, done);
    asm_alu_value(as, BPF_ADD, R2, copy->target->offset / 8);
    if (available >= source.size)
        gen_copy_word(gen, source, done);
    asm_address(as, R3, source);
    asm_alu(as, BPF_MOV, R4, R0);
    gen_store_bytes(gen);
    asm_place(as, done);
}

/* Loads or stores the bytes in front of the edit, at the slack's end or R_KEEP bytes after it. */
static void gen_transfer_front(struct generator *gen, enum bpf_func_id helper, bool displaced,
                               struct label done)
{
    struct assembler *as = gen->as;

    asm_load(as, R4, CPU(edit_at));
    asm_jump_if_value(as, R4, BPF_JLT, 1, done);
    asm_jump_if_value(as, R4, BPF_JGT, MAX_EDIT_END, done);
    asm_load(as, R2, SLACK);
    if (displaced)
        asm_alu(as, BPF_ADD, R2, R_KEEP);
    asm_address(as, R3, CPU(buffer));
    asm_alu_value(as, BPF_MOV, R5, 0);
    gen_skb_call(gen, helper);
    asm_jump_if_value(as, R0, BPF_JNE, 0, gen->drops[DROP_BAD_EDIT]);
}

/* Most edits are the frame's first, and right behind its Ethernet header. This moves that header
 * and leaves zeros where it was, or jumps to 'other'. */
static void gen_move_ethernet(struct generator *gen, bool inserting, struct label other)
{
    struct assembler *as = gen->as;
    const size_t word = sizeof(uint64_t);
    struct location from;
    struct location to;

    asm_load(as, R0, SLACK);
    asm_jump_if_value(as, R0, BPF_JNE, 0, other);
    asm_load(as, R0, CPU(edit_at));
    asm_jump_if_value(as, R0, BPF_JNE, ETH_HLEN, other);
    asm_jump_if_value(as, R_KEEP, BPF_JGT, MAX_EDIT_END, other); /* Only for the verifier. */
    asm_alu(as, BPF_MOV, inserting ? R0 : R1, R_KEEP);
    asm_alu_value(as, BPF_MOV, inserting ? R1 : R0, 0);
    from = gen_point(gen, R0, ETH_HLEN, other);
    to = gen_point(gen, R1, ETH_HLEN, other);

    asm_load(as, R2, location_part(from, 0, word));
    asm_load(as, R3, location_part(from, ETH_HLEN - word, word));
    asm_store_value(as, location_part(from, 0, word), 0);
    asm_store_value(as, location_part(from, ETH_HLEN - word, word), 0);
    asm_store(as, location_part(to, 0, word), R2);
    asm_store(as, location_part(to, ETH_HLEN - word, word), R3);
}

/* Puts the edit's position, slack included, in R2. */
static void gen_edit_position(struct generator *gen)
{
    asm_load(gen->as, R2, SLACK);
    asm_load(gen->as, R1, CPU(edit_at));
    asm_alu(gen->as, BPF_ADD, R2, R1);
}

static void gen_zero_gap(struct generator *gen, struct label done)
{
    struct assembler *as = gen->as;

    asm_jump_if_value(as, R_KEEP, BPF_JLT, 1, done);
    gen_edit_position(gen);
    asm_map_value(as, R3, gen->environment->node_map, offsetof(struct node_memory, zeros));
    asm_alu(as, BPF_MOV, R4, R_KEEP);
    gen_store_bytes(gen);
}

/* An insert leaves zeros in the gap, as the kernel has in the bytes that it added. */
static void gen_move_front(struct generator *gen, bool inserting)
{
    struct label other = asm_label(gen->as);
    struct label moved = asm_label(gen->as);
    struct label done = asm_label(gen->as);

    gen_move_ethernet(gen, inserting, other);
    asm_jump(gen->as, done);
    asm_place(gen->as, other);
    gen_transfer_front(gen, BPF_FUNC_skb_load_bytes, inserting, moved);
    gen_transfer_front(gen, BPF_FUNC_skb_store_bytes, !inserting, moved);
    asm_place(gen->as, moved);
    if (inserting)
        gen_zero_gap(gen, done);
    asm_place(gen->as, done);
}

/* Adds R_KEEP to the start of every other header that is still to be used, unless 'stays' holds
 * between that start and R2. */
static void gen_shift_headers(struct generator *gen, uint32_t edited, uint8_t stays)
{
    struct assembler *as = gen->as;

    gen->n_edits++;
    for (uint32_t slot = 0; slot < gen->program->n_slots; slot++) {
        if (slot == edited || !gen->slots[slot].may_be_present ||
            gen->all_needs.edits_before[slot] < gen->n_edits)
            continue;

        struct label next = asm_label(as);

        asm_load(as, R1, header_start(slot));
        asm_jump_if_value(as, R1, BPF_JEQ, HEADER_ABSENT, next);
        asm_jump_if(as, R1, stays, R2, next);
        asm_alu(as, BPF_ADD, R1, R_KEEP);
        asm_store(as, header_start(slot), R1);
        asm_place(as, next);
    }
}

static void gen_check_insert(struct generator *gen, const Pb__Insert *insert)
{
    struct assembler *as = gen->as;
    struct label bad = gen->drops[DROP_BAD_EDIT];

    gen_expression(gen, insert->at);
    asm_jump_if_value(as, R0, BPF_JGT, PROGRAM_PARSE_DEPTH, bad);
    asm_load(as, R1, FRAME(size));
    asm_jump_if(as, R0, BPF_JGT, R1, bad);
    asm_store(as, CPU(edit_at), R0);

    gen_expression(gen, insert->length);
    asm_jump_if_value(as, R0, BPF_JGT, insert->max_length, bad);
    asm_alu(as, BPF_MOV, R_KEEP, R0);
    asm_load(as, R1, FRAME(size));
    asm_alu(as, BPF_ADD, R1, R_KEEP);
    asm_load(as, R2, FRAME(max_size));
    asm_jump_if(as, R1, BPF_JGT, R2, bad);
    asm_store(as, FRAME(size), R1);
}

/* 'slot' now holds a header of at most 'max_length' bytes, at the edit's position. */
static void gen_new_header(struct generator *gen, uint32_t slot, size_t max_length)
{
    gen->slots[slot] = (struct slot_bounds){true, MAX(gen->slots[slot].length, max_length)};
    if (gen->all_needs.slot_reach[slot]) {
        gen_edit_position(gen);
        asm_alu_value(gen->as, BPF_ADD, R2, gen->all_needs.slot_reach[slot]);
        gen_pull(gen, gen->drops[DROP_SEND_FAILED]);
    }
}

void gen_insert(struct generator *gen, const Pb__Insert *insert)
{
    struct assembler *as = gen->as;

    gen_check_insert(gen, insert);
    asm_alu(as, BPF_MOV, R2, R_KEEP);
    gen_grow_front(gen);
    gen_move_front(gen, true);

    gen_edit_position(gen);
    gen_shift_headers(gen, insert->slot, BPF_JLT);
    asm_store(as, header_start(insert->slot), R2);
    asm_store(as, header_length(insert->slot), R_KEEP);
    gen_new_header(gen, insert->slot, insert->max_length);
    gen->edits.inserted += insert->max_length;
}

/* The removal has brought later bytes within the reach of fields that start before position R2. */
static void gen_pull_after_removal(struct generator *gen)
{
    size_t reach = gen->all_needs.packet_reach;

    for (uint32_t slot = 0; slot < gen->program->n_slots; slot++)
        if (gen->all_needs.edits_before[slot] >= gen->n_edits)
            reach = MAX(reach, gen->all_needs.slot_reach[slot]);
    asm_alu(gen->as, BPF_ADD, R2, R_KEEP);
    asm_alu_value(gen->as, BPF_ADD, R2, reach);
    gen_pull(gen, gen->drops[DROP_SEND_FAILED]);
}

/* The frame keeps its place in the kernel's buffer: the removed length becomes slack. */
void gen_remove(struct generator *gen, uint32_t slot)
{
    struct assembler *as = gen->as;
    struct label bad = gen->drops[DROP_BAD_EDIT];
    struct label done = asm_label(as);

    gen_load_start(gen, R0, slot);
    asm_jump_if_value(as, R0, BPF_JEQ, HEADER_ABSENT, done);
    asm_load(as, R1, SLACK);
    asm_alu(as, BPF_SUB, R0, R1);
    asm_store(as, CPU(edit_at), R0);
    gen_load_length(gen, R_KEEP, slot);
    asm_alu(as, BPF_ADD, R0, R_KEEP);
    asm_jump_if_value(as, R0, BPF_JGT, MAX_EDIT_END, bad);
    asm_load(as, R1, FRAME(size));
    asm_jump_if(as, R0, BPF_JGT, R1, bad);
    asm_alu(as, BPF_SUB, R1, R_KEEP);
    asm_store(as, FRAME(size), R1);
    gen_move_front(gen, false);

    gen_edit_position(gen);
    asm_alu(as, BPF_ADD, R2, R_KEEP);
    gen_shift_headers(gen, slot, BPF_JGE);
    asm_store_value(as, header_start(slot), HEADER_ABSENT);
    asm_load(as, R1, SLACK);
    asm_alu(as, BPF_ADD, R1, R_KEEP);
    asm_store(as, SLACK, R1);
    gen_pull_after_removal(gen);
    asm_place(as, done);

    gen->edits.removed += gen->slots[slot].length;
}

void gen_place(struct generator *gen, const Pb__Place *place)
{
    struct assembler *as = gen->as;
    size_t max_length = MIN(place->max_length, MAX_EDIT_END);
    struct label absent = asm_label(as);
    struct label done = asm_label(as);

    gen_expression(gen, place->at);
    asm_jump_if_value(as, R0, BPF_JGT, MAX_EDIT_END, absent);
    asm_store(as, CPU(edit_at), R0);
    gen_expression(gen, place->length);
    asm_jump_if_value(as, R0, BPF_JGT, max_length, absent);
    asm_store(as, header_length(place->slot), R0);
    asm_load(as, R1, CPU(edit_at));
    asm_alu(as, BPF_ADD, R0, R1);
    asm_jump_if_value(as, R0, BPF_JGT, MAX_EDIT_END, absent);
    asm_load(as, R1, FRAME(size));
    asm_jump_if(as, R0, BPF_JGT, R1, absent);

    gen_edit_position(gen);
    asm_store(as, header_start(place->slot), R2);
    gen_new_header(gen, place->slot, max_length);
    asm_jump(as, done);

    asm_place(as, absent);
    asm_store_value(as, header_start(place->slot), HEADER_ABSENT);
    asm_place(as, done);
}
