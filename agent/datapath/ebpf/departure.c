/* Code for the ways in which a frame leaves: by one port, by many, to the agent, or not at all. */
#include <arpa/inet.h>
#include <linux/pkt_cls.h>

#include "agent/datapath/ebpf/generator.h"
#include "agent/datapath/offload.h"

/* From here on R_KEEP holds a port's index, and R_ENTRY points to its record. */
#define PORT(member) MEMBER(R_ENTRY, struct kernel_port, member)

/* As link_takes() sees the frame. */
static void gen_size_on_link(struct generator *gen)
{
    static const Pb__Field ethertype = {.offset = 8 * ETHERTYPE_OFFSET, .length = 16};
    struct assembler *as = gen->as;
    struct label done = asm_label(as);

    gen_read_field(gen, &ethertype);
    asm_load(as, R1, FRAME(size));
    asm_jump_if_value(as, R1, BPF_JLT, ETH_HLEN, gen->drops[DROP_BAD_EDIT]);
    asm_jump_if_value(as, R0, BPF_JNE, ETH_P_8021Q, done);
    asm_jump_if_value(as, R1, BPF_JGT, DATAPATH_MAX_FRAME, done);
    asm_alu_value(as, BPF_SUB, R1, VLAN_TAG_SIZE);
    asm_place(as, done);
    asm_store(as, CPU(size_on_link), R1);
}

/* Leaves a dummy tag beside the frame and R_KEEP bytes of slack, a positive multiple of a tag's
 * size, and makes the kernel believe that a tag follows the addresses. */
static void gen_prepare_tags(struct generator *gen)
{
    struct assembler *as = gen->as;
    struct label aligned = asm_label(as);
    struct label tagged = asm_label(as);

    asm_alu_value(as, BPF_MOV, R2, 0);
    asm_alu(as, BPF_SUB, R2, R_KEEP);
    asm_alu_value(as, BPF_AND, R2, VLAN_TAG_SIZE - 1);
    asm_jump_if_value(as, R2, BPF_JEQ, 0, aligned);
    asm_alu(as, BPF_ADD, R_KEEP, R2);
    gen_grow_front(gen);
    asm_place(as, aligned);

    asm_load(as, R0, FRAME(has_dummy_tag));
    asm_jump_if_value(as, R0, BPF_JNE, 0, tagged);
    gen_push_dummy_tag(gen);
    asm_place(as, tagged);
    gen_push_dummy_tag(gen);
    asm_alu_value(as, BPF_ADD, R_KEEP, VLAN_TAG_SIZE);
}

/* The buffer's first 'size' bytes, which are contiguous while they are slack or Ethernet header. */
static struct location gen_front(struct generator *gen, size_t size)
{
    asm_alu_value(gen->as, BPF_MOV, R1, 0);
    return gen_point(gen, R1, size, gen->drops[DROP_SEND_FAILED]);
}

/* Each pop drops the tag beside the frame and, if the frame's bytes go on with a tag, moves that
 * one there. So it takes one pop more than there are tags, and the last moves the frame's own outer
 * tag, if it has one, to where the kernel likes it. */
static void gen_pop_tags(struct generator *gen, size_t max_bytes)
{
    const size_t next_type = ETHERTYPE_OFFSET + VLAN_TAG_SIZE;
    struct assembler *as = gen->as;
    struct label again = asm_label(as);
    struct label last = asm_label(as);

    asm_alu_value(as, BPF_MOV, R_ENTRY, 0);
    asm_place(as, again);
    asm_alu_value(as, BPF_ADD, R_ENTRY, VLAN_TAG_SIZE);
    asm_jump_if_value(as, R_ENTRY, BPF_JGT, max_bytes, last); /* Only for the verifier. */
    asm_load(as, R0, SLACK);
    asm_jump_if(as, R_ENTRY, BPF_JGE, R0, last);
    asm_store_value(as, location_part(gen_front(gen, next_type + 2), next_type, 2),
                    htons(ETH_P_8021Q));
    gen_skb_call(gen, BPF_FUNC_skb_vlan_pop);
    asm_jump(as, again);
    asm_place(as, last);
    gen_skb_call(gen, BPF_FUNC_skb_vlan_pop);
    gen_skb_call(gen, BPF_FUNC_skb_vlan_pop);
}

/* Cuts off the slack and the dummy tag, by dressing the slack up as VLAN tags and popping them.
 * Unlike bpf_skb_adjust_room(), that takes any frame, keeps an offloaded one trusted, and leaves
 * skb->protocol right. */
static void gen_trim(struct generator *gen)
{
    struct assembler *as = gen->as;
    struct location addresses = location_part(CPU(buffer), 0, ETHERTYPE_OFFSET);
    size_t max_bytes = sizeof(struct shim) + gen->edits.removed + 2 * VLAN_TAG_SIZE;
    struct label done = asm_label(as);

    asm_load(as, R_KEEP, SLACK);
    asm_load(as, R0, FRAME(has_dummy_tag));
    asm_alu(as, BPF_OR, R0, R_KEEP);
    asm_jump_if_value(as, R0, BPF_JEQ, 0, done);

    asm_jump_if_value(as, R_KEEP, BPF_JGT, EBPF_MAX_SLACK, gen->drops[DROP_BAD_EDIT]);
    asm_alu(as, BPF_MOV, R1, R_KEEP);
    gen_move_bytes(gen, addresses,
                   gen_point(gen, R1, addresses.size, gen->drops[DROP_SEND_FAILED]));
    gen_prepare_tags(gen);
    asm_store(as, SLACK, R_KEEP);
    gen_pop_tags(gen, max_bytes);
    gen_move_bytes(gen, gen_front(gen, addresses.size), addresses);
    asm_place(as, done);
}

/* A redirect reports success whatever becomes of the frame, so the MTU is checked here. */
static void gen_check_mtu(struct generator *gen, struct label too_long)
{
    struct assembler *as = gen->as;
    struct label fits = asm_label(as);

    asm_load(as, R0, CPU(size_on_link));
    asm_load(as, R1, PORT(max_frame));
    asm_jump_if(as, R0, BPF_JLE, R1, fits);
    asm_load(as, R0, SKB(gso_size));
    asm_jump_if_value(as, R0, BPF_JEQ, 0, too_long);

    /* The headers of every segment are among the contiguous bytes. */
    asm_load(as, R2, SKB(data_end));
    asm_load(as, R3, SKB(data));
    asm_alu(as, BPF_SUB, R2, R3);
    asm_alu(as, BPF_ADD, R0, R2);
    asm_jump_if(as, R0, BPF_JLE, R1, fits);

    asm_store_value(as, STACK_WORD, 0);
    asm_load(as, R2, PORT(ifindex));
    asm_address(as, R3, STACK_WORD);
    asm_alu_value(as, BPF_MOV, R4, 0);
    asm_alu_value(as, BPF_MOV, R5, BPF_MTU_CHK_SEGS);
    gen_skb_call(gen, BPF_FUNC_check_mtu);
    asm_jump_if_value(as, R0, BPF_JEQ, BPF_MTU_CHK_RET_SEGS_TOOBIG, too_long);
    asm_place(as, fits);
}

static void gen_flood(struct generator *gen)
{
    struct assembler *as = gen->as;
    struct label too_long = asm_label(as);
    struct label failed = asm_label(as);
    struct label again = asm_label(as);
    struct label next = asm_label(as);

    asm_store_value(as, CPU(has_flooded), false);
    asm_alu_value(as, BPF_MOV, R_KEEP, 0);
    asm_place(as, again);
    gen_port_address(gen, R_ENTRY, R_KEEP);
    asm_load(as, R0, PORT(up));
    asm_load(as, R1, PORT(floods));
    asm_alu(as, BPF_AND, R0, R1);
    asm_jump_if_value(as, R0, BPF_JEQ, 0, next);
    asm_load(as, R0, IN_PORT);
    asm_jump_if(as, R0, BPF_JEQ, R_KEEP, next);

    /* Each frame but the first is a new one. */
    asm_load(as, R0, CPU(has_flooded));
    asm_load(as, R1, CPU(made));
    asm_alu(as, BPF_ADD, R1, R0);
    asm_store(as, CPU(made), R1);
    asm_store_value(as, CPU(has_flooded), true);
    gen_check_mtu(gen, too_long);

    asm_load(as, R2, PORT(ifindex));
    asm_alu_value(as, BPF_MOV, R3, 0);
    gen_skb_call(gen, BPF_FUNC_clone_redirect);
    asm_jump_if_value(as, R0, BPF_JNE, 0, failed);
    gen_count_port(gen, true);
    asm_jump(as, next);

    asm_place(as, too_long);
    gen_count_drop(gen, DROP_TOO_LONG);
    asm_jump(as, next);
    asm_place(as, failed);
    gen_count_drop(gen, DROP_SEND_FAILED);
    asm_place(as, next);
    asm_alu_value(as, BPF_ADD, R_KEEP, 1);
    asm_jump_if_value(as, R_KEEP, BPF_JLT, gen->environment->node->n_ports, again);

    asm_load(as, R0, CPU(has_flooded));
    asm_jump_if_value(as, R0, BPF_JEQ, false, gen->drops[DROP_NOWHERE_TO_FLOOD]);
    gen_return(gen, TC_ACT_STOLEN);
}

static void gen_find_number(struct generator *gen)
{
    asm_load(gen->as, R0, CPU(output_port));
    gen_port_index(gen);
    asm_store(gen->as, CPU(output_port), R0);
}

/* To the interface in R1. */
static void gen_redirect(struct generator *gen, enum bpf_func_id helper)
{
    asm_alu_value(gen->as, BPF_MOV, R2, 0);
    asm_call(gen->as, helper);
    asm_exit(gen->as);
}

static void gen_unicast(struct generator *gen)
{
    struct assembler *as = gen->as;
    struct label to_peer = asm_label(as);

    asm_load(as, R_KEEP, CPU(output_port));
    asm_jump_if_value(as, R_KEEP, BPF_JGE, gen->environment->node->n_ports,
                      gen->drops[DROP_NO_SUCH_PORT]);
    gen_port_address(gen, R_ENTRY, R_KEEP);
    asm_load(as, R0, PORT(ifindex));
    asm_jump_if_value(as, R0, BPF_JEQ, 0, gen->drops[DROP_NO_SUCH_PORT]);
    asm_load(as, R0, PORT(up));
    asm_jump_if_value(as, R0, BPF_JEQ, 0, gen->drops[DROP_PORT_DOWN]);
    gen_check_mtu(gen, gen->drops[DROP_TOO_LONG]);
    gen_count_port(gen, true);
    asm_load(as, R1, PORT(ifindex));
    asm_load(as, R0, PORT(skips_to_peer));
    asm_jump_if_value(as, R0, BPF_JNE, 0, to_peer);
    gen_redirect(gen, BPF_FUNC_redirect);
    asm_place(as, to_peer);
    gen_redirect(gen, BPF_FUNC_redirect_peer);
}

/* Generates 'code' to run only for one kind of output. */
static void gen_for_output(struct generator *gen, Pb__OutputKind kind,
                           void (*code)(struct generator *gen))
{
    struct label other = asm_label(gen->as);

    asm_load(gen->as, R0, CPU(output_kind));
    asm_jump_if_value(gen->as, R0, BPF_JNE, kind, other);
    code(gen);
    asm_place(gen->as, other);
}

static void gen_send_to_agent(struct generator *gen)
{
    struct assembler *as = gen->as;

    asm_store_value(as, FRAME(punt.shim.ethertype), htons(SHIM_ETHERTYPE));
    asm_alu_value(as, BPF_MOV, R2, sizeof(struct punt_header));
    gen_grow_front(gen);
    asm_alu_value(as, BPF_MOV, R2, 0);
    asm_address(as, R3, FRAME(punt));
    asm_alu_value(as, BPF_MOV, R4, sizeof(struct punt_header));
    gen_store_bytes(gen);
    asm_jump_if_value(as, R0, BPF_JNE, 0, gen->drops[DROP_SEND_FAILED]);
    asm_alu_value(as, BPF_MOV, R1, gen->environment->tap_ifindex);
    gen_redirect(gen, BPF_FUNC_redirect);
}

void gen_departure(struct generator *gen)
{
    struct assembler *as = gen->as;

    generator_mark(gen, NULL, NULL);
    asm_load(as, R0, CPU(output_kind));
    asm_jump_if_value(as, R0, BPF_JEQ, OUTPUT_NONE, gen->drops[DROP_NO_OUTPUT]);
    gen_size_on_link(gen);
    gen_trim(gen);
    if (gen->floods)
        gen_for_output(gen, PB__OUTPUT_KIND__OUTPUT_FLOOD, gen_flood);
    if (gen->outputs_by_number)
        gen_for_output(gen, PB__OUTPUT_KIND__OUTPUT_NUMBER, gen_find_number);
    gen_unicast(gen);

    asm_place(as, gen->punt);
    gen_send_to_agent(gen);

    for (size_t reason = 0; reason < gen->program->n_drop_reasons; reason++) {
        asm_place(as, gen->drops[reason]);
        gen_count_drop(gen, reason);
        gen_return(gen, TC_ACT_SHOT);
    }
}
