/* Code that turns what the kernel hands to a tc filter into the frame that the pipeline sees. */
#include <arpa/inet.h>
#include <linux/pkt_cls.h>

#include "agent/datapath/ebpf/generator.h"

/* The kernel refuses to grow a frame beyond about 16,000 bytes, unless it is an offloaded one. */
void gen_grow_front(struct generator *gen)
{
    asm_alu_value(gen->as, BPF_MOV, R3, 0);
    gen_skb_call(gen, BPF_FUNC_skb_change_head);
    asm_jump_if_value(gen->as, R0, BPF_JNE, 0, gen->drops[DROP_TOO_LONG]);
}

/* The kernel keeps a frame's outer VLAN tag beside it. Pushing another moves the one that was there
 * into the frame's bytes. */
void gen_push_dummy_tag(struct generator *gen)
{
    asm_alu_value(gen->as, BPF_MOV, R2, htons(ETH_P_8021Q));
    asm_alu_value(gen->as, BPF_MOV, R3, 0);
    gen_skb_call(gen, BPF_FUNC_skb_vlan_push);
    asm_jump_if_value(gen->as, R0, BPF_JNE, 0, gen->drops[DROP_SEND_FAILED]);
}

void gen_count_port(struct generator *gen, bool sent)
{
    struct assembler *as = gen->as;
    struct location packets = sent ? MEMBER(R1, struct cpu_memory, ports[0].tx_packets)
                                   : MEMBER(R1, struct cpu_memory, ports[0].rx_packets);
    struct location bytes = sent ? MEMBER(R1, struct cpu_memory, ports[0].tx_bytes)
                                 : MEMBER(R1, struct cpu_memory, ports[0].rx_bytes);

    asm_alu(as, BPF_MOV, R1, R_KEEP);
    asm_alu_value(as, BPF_MUL, R1, sizeof(struct port_counters));
    asm_alu(as, BPF_ADD, R1, R_CPU);
    gen_increment(gen, packets);
    asm_load(as, R2, bytes);
    asm_load(as, R3, FRAME(size));
    asm_alu(as, BPF_ADD, R2, R3);
    asm_store(as, bytes, R2);
}

static void gen_find_cpu_memory(struct generator *gen)
{
    struct assembler *as = gen->as;
    struct label found = asm_label(as);

    asm_store_value(as, STACK_WORD, 0);
    gen_map_call(gen, BPF_FUNC_map_lookup_elem, gen->environment->cpu_map, STACK_WORD);
    asm_jump_if_value(as, R0, BPF_JNE, 0, found);
    gen_return(gen, TC_ACT_SHOT);
    asm_place(as, found);
    asm_alu(as, BPF_MOV, R_CPU, R0);
}

/* R_KEEP holds the port's index. */
static void gen_from_port(struct generator *gen)
{
    struct assembler *as = gen->as;
    struct label untagged = asm_label(as);
    struct label done = asm_label(as);

    asm_store(as, IN_PORT, R_KEEP);
    asm_store_value(as, SLACK, 0);
    asm_load(as, R0, SKB(vlan_present));
    asm_store(as, FRAME(has_dummy_tag), R0);
    asm_jump_if_value(as, R0, BPF_JEQ, 0, untagged);
    gen_push_dummy_tag(gen);
    asm_place(as, untagged);

    asm_load(as, R0, SKB(len));
    asm_store(as, FRAME(size), R0);
    gen_count_port(gen, false);
    asm_load(as, R0, FRAME(size));
    asm_jump_if_value(as, R0, BPF_JLE, DATAPATH_MAX_FRAME, done);
    asm_load(as, R0, SKB(gso_size));
    asm_jump_if_value(as, R0, BPF_JEQ, 0, gen->drops[DROP_TOO_LONG]);
    asm_place(as, done);
}

/* The shim in front of an injected frame is its first slack. */
static void gen_from_tap(struct generator *gen)
{
    struct assembler *as = gen->as;
    struct label injected = asm_label(as);

    asm_load(as, R0, SKB(mark));
    asm_jump_if_value(as, R0, BPF_JEQ, 0, injected);
    gen_resume_copy(gen);

    asm_place(as, injected);
    asm_alu_value(as, BPF_MOV, R2, 0);
    asm_address(as, R3, FRAME(punt.shim));
    asm_alu_value(as, BPF_MOV, R4, sizeof(struct shim));
    gen_skb_call(gen, BPF_FUNC_skb_load_bytes);
    asm_jump_if_value(as, R0, BPF_JNE, 0, gen->drops[DROP_SEND_FAILED]);
    asm_store_value(as, SLACK, sizeof(struct shim));
    asm_store_value(as, FRAME(has_dummy_tag), false);
    asm_load(as, R0, SKB(len));
    asm_alu_value(as, BPF_SUB, R0, sizeof(struct shim));
    asm_store(as, FRAME(size), R0);
}

void gen_pull(struct generator *gen, struct label failed)
{
    struct assembler *as = gen->as;
    struct label done = asm_label(as);

    asm_load(as, R0, SKB(data_end));
    asm_load(as, R1, SKB(data));
    asm_alu(as, BPF_SUB, R0, R1);
    asm_jump_if(as, R0, BPF_JGE, R2, done);
    asm_load(as, R1, SKB(len));
    gen_minimum(gen, R2, R1);
    gen_skb_call(gen, BPF_FUNC_skb_pull_data);
    asm_jump_if_value(as, R0, BPF_JNE, 0, failed);
    asm_place(as, done);
}

static void gen_set_limits(struct generator *gen)
{
    struct assembler *as = gen->as;

    asm_load(as, R0, FRAME(size));
    asm_address(as, R1, (struct location){R0, PROGRAM_MAX_GROWTH, 0});
    asm_store(as, FRAME(max_size), R1);
    gen_at_most(gen, R0, PROGRAM_PARSE_DEPTH);
    asm_load(as, R1, SLACK);
    asm_alu(as, BPF_ADD, R0, R1);
    asm_store(as, CPU(parse_end), R0);
}

void gen_arrival(struct generator *gen)
{
    struct assembler *as = gen->as;
    struct label from_tap = asm_label(as);
    struct label arrived = asm_label(as);

    asm_alu(as, BPF_MOV, R_SKB, R1);
    gen_find_cpu_memory(gen);
    asm_load(as, R_KEEP, SKB(tc_classid));
    asm_jump_if_value(as, R_KEEP, BPF_JGE, gen->environment->node->n_ports, from_tap);
    gen_from_port(gen);
    asm_jump(as, arrived);
    asm_place(as, from_tap);
    gen_from_tap(gen);
    asm_place(as, arrived);

    if (gen->all_needs.time) {
        asm_call(as, BPF_FUNC_ktime_get_ns);
        asm_store(as, FRAME(time), R0);
    }
    asm_load(as, R2, SLACK);
    asm_alu_value(as, BPF_ADD, R2, gen->all_needs.packet_reach);
    gen_pull(gen, gen->drops[DROP_SEND_FAILED]);
    gen_set_limits(gen);
    gen_fill(gen, location_part(FRAME(metadata), 0, gen->program->metadata_bytes), false);
    asm_store_value(as, CPU(output_kind), OUTPUT_NONE);
    asm_store_value(as, FRAME(is_copy), false);
    asm_store_value(as, FRAME(copies_left), PROGRAM_MAX_COPIES);
}
