/* Loops that bpf_loop() runs. The body is a routine, which finds its two registers on the stack of
 * the main program. */
#include "agent/datapath/ebpf/generator.h"

struct loop_context {
    uint64_t skb;
    uint64_t cpu;
};

#define CONTEXT_OFFSET (STACK_WORD.offset - (int)sizeof(struct loop_context))

struct assembler *gen_loop_begin(struct generator *gen)
{
    struct assembler *outside = gen->as;

    asm_address(outside, R3, (struct location){R_STACK, CONTEXT_OFFSET, 0});
    asm_store(outside, MEMBER(R3, struct loop_context, skb), R_SKB);
    asm_store(outside, MEMBER(R3, struct loop_context, cpu), R_CPU);
    gen->as = asm_routine(outside, R2);
    asm_load(gen->as, R_SKB, MEMBER(R2, struct loop_context, skb));
    asm_load(gen->as, R_CPU, MEMBER(R2, struct loop_context, cpu));
    return outside;
}

void gen_loop_end(struct generator *gen, struct assembler *outside)
{
    gen->as = outside;
    asm_alu_value(outside, BPF_MOV, R4, 0);
    asm_call(outside, BPF_FUNC_loop);
}
