/* Code for hashes and checksums, as pipeline/hash.c computes them. A hash's input is gathered in
 * cpu_memory.buffer, with zeros after it, and taken in a word or a byte at a time. */
#include "pipeline/hash.h"

#include "agent/datapath/ebpf/generator.h"

#define WORD sizeof(uint64_t)
#define MAX_UNROLLED_STEPS 16
#define INPUT_SIZE CPU(held[0])
#define STATE CPU(held[1])

void gen_mix(struct generator *gen)
{
    asm_alu(gen->as, BPF_XOR, R0, R1);
    asm_alu(gen->as, BPF_MUL, R0, R2);
    asm_alu(gen->as, BPF_MOV, R1, R0);
    asm_alu_value(gen->as, BPF_RSH, R1, 32);
    asm_alu(gen->as, BPF_XOR, R0, R1);
}

/* Adds the bits of 'target' from 'bits' up to those below. Uses R2. */
static void gen_add_carries(struct generator *gen, enum reg target, unsigned bits)
{
    asm_alu(gen->as, BPF_MOV, R2, target);
    asm_alu_value(gen->as, BPF_RSH, R2, bits);
    asm_alu_value(gen->as, BPF_LSH, target, 64 - bits);
    asm_alu_value(gen->as, BPF_RSH, target, 64 - bits);
    asm_alu(gen->as, BPF_ADD, target, R2);
}

/* Folds R0 to 16 bits. It has at most 33 after the first step, then 18, 17 and 16. */
static void gen_fold(struct generator *gen)
{
    gen_add_carries(gen, R0, 32);
    for (int i = 0; i < 3; i++)
        gen_add_carries(gen, R0, 16);
}

static size_t step_size(const Pb__Hash *hash)
{
    return hash->algorithm == PB__ALGORITHM__ALGORITHM_CRC32 ? 1 : WORD;
}

/* Takes the step_size() bytes at 'input' into the state in R0. */
static void gen_step(struct generator *gen, const Pb__Hash *hash, struct location input)
{
    struct assembler *as = gen->as;

    asm_load(as, R1, location_part(input, 0, step_size(hash)));
    if (hash->algorithm == PB__ALGORITHM__ALGORITHM_MIX) {
        asm_from_little_endian(as, R1);
        asm_alu_value(as, BPF_MOV, R2, HASH_MULTIPLIER);
        gen_mix(gen);
    } else if (hash->algorithm == PB__ALGORITHM__ALGORITHM_CRC32) {
        asm_alu(as, BPF_XOR, R1, R0);
        asm_alu_value(as, BPF_AND, R1, UINT8_MAX);
        asm_alu_value(as, BPF_MUL, R1, sizeof(uint32_t));
        asm_map_value(as, R2, gen->environment->node_map, 0);
        asm_alu(as, BPF_ADD, R2, R1);
        asm_load(as, R1, MEMBER(R2, struct node_memory, crc_of_byte[0]));
        asm_alu_value(as, BPF_RSH, R0, 8);
        asm_alu(as, BPF_XOR, R0, R1);
    } else {
        asm_swap(as, R1, WORD);
        gen_add_carries(gen, R1, 32);
        asm_alu(as, BPF_ADD, R0, R1);
    }
}

static void gen_step_loop(struct generator *gen, const Pb__Hash *hash)
{
    struct assembler *outside;
    struct label past_end;

    asm_store(gen->as, STATE, R0);
    asm_load(gen->as, R1, INPUT_SIZE);
    if (step_size(hash) == WORD) {
        asm_alu_value(gen->as, BPF_ADD, R1, WORD - 1);
        asm_alu_value(gen->as, BPF_RSH, R1, 3);
    }
    outside = gen_loop_begin(gen);
    past_end = asm_label(gen->as);
    asm_alu_value(gen->as, BPF_AND, R1, UINT16_MAX);
    asm_jump_if_value(gen->as, R1, BPF_JGE, CPU(buffer).size / step_size(hash), past_end);
    asm_alu_value(gen->as, BPF_MUL, R1, step_size(hash));
    asm_alu(gen->as, BPF_MOV, R3, R_CPU);
    asm_alu(gen->as, BPF_ADD, R3, R1);
    asm_load(gen->as, R0, STATE);
    gen_step(gen, hash, MEMBER(R3, struct cpu_memory, buffer));
    asm_store(gen->as, STATE, R0);
    asm_place(gen->as, past_end);
    gen_return(gen, LOOP_CONTINUE);
    gen_loop_end(gen, outside);
    asm_load(gen->as, R0, STATE);
}

/* Appends the span to the 'start' bytes of input. */
static void gen_span(struct generator *gen, const Pb__Hash *hash, size_t start)
{
    struct assembler *as = gen->as;
    struct label done = asm_label(as);

    gen_expression(gen, hash->at);
    asm_load(as, R1, FRAME(size));
    asm_jump_if(as, R0, BPF_JGE, R1, done);
    asm_store(as, CPU(edit_at), R0);
    gen_expression(gen, hash->length);
    asm_load(as, R2, CPU(edit_at));
    asm_load(as, R1, FRAME(size));
    asm_alu(as, BPF_SUB, R1, R2);
    gen_minimum(gen, R0, R1);
    gen_at_most(gen, R0, hash->max_length);
    asm_store(as, STATE, R0);

    /* Loaded anew, so that the verifier goes on only once. */
    asm_load(as, R4, STATE);
    asm_jump_if_value(as, R4, BPF_JGT, PROGRAM_MAX_SPAN, done);
    asm_jump_if_value(as, R4, BPF_JLT, 1, done);
    asm_address(as, R0, (struct location){R4, start, 0});
    asm_store(as, INPUT_SIZE, R0);
    asm_address(as, R3, location_part(CPU(buffer), start, 0));
    asm_alu(as, BPF_MOV, R1, R3);
    asm_alu(as, BPF_ADD, R1, R4);
    asm_store_value(as, (struct location){R1, 0, WORD}, 0);
    asm_load(as, R1, SLACK);
    asm_alu(as, BPF_ADD, R2, R1);
    gen_skb_call(gen, BPF_FUNC_skb_load_bytes);
    asm_place(as, done);
}

static void gen_result(struct generator *gen, const Pb__Hash *hash)
{
    if (hash->algorithm == PB__ALGORITHM__ALGORITHM_MIX) {
        asm_load(gen->as, R1, INPUT_SIZE);
        asm_alu_value(gen->as, BPF_MOV, R2, HASH_MULTIPLIER);
        gen_mix(gen);
    } else if (hash->algorithm == PB__ALGORITHM__ALGORITHM_CRC32) {
        asm_alu_value(gen->as, BPF_XOR, R0, UINT32_MAX);
    } else {
        gen_fold(gen);
        asm_alu_value(gen->as, BPF_XOR, R0, UINT16_MAX);
    }
}

void gen_hash(struct generator *gen, const Pb__Hash *hash)
{
    size_t size = program_key_size(hash->fields, hash->n_fields);
    size_t padded = DIV_ROUND_UP(size, WORD) * WORD;
    bool is_crc = hash->algorithm == PB__ALGORITHM__ALGORITHM_CRC32;

    if (padded > size)
        gen_fill(gen, location_part(CPU(buffer), padded - WORD, WORD), false);
    gen_keys(gen, hash->fields, hash->n_fields, CPU(buffer));
    asm_store_value(gen->as, INPUT_SIZE, hash->at ? padded : size);
    if (hash->at)
        gen_span(gen, hash, padded);

    asm_alu_value(gen->as, BPF_MOV, R0, is_crc ? UINT32_MAX : 0);
    if (hash->at || size > MAX_UNROLLED_STEPS * step_size(hash)) {
        gen_step_loop(gen, hash);
    } else {
        for (size_t done = 0; done < size; done += step_size(hash))
            gen_step(gen, hash, location_part(CPU(buffer), done, 0));
    }
    gen_result(gen, hash);
    gen_write_field(gen, hash->target);
}

/* Points R1 to the buffer's first two bytes, which every frame has. */
static struct location gen_first_word(struct generator *gen)
{
    asm_alu_value(gen->as, BPF_MOV, R1, 0);
    return gen_point(gen, R1, sizeof(uint16_t), gen->drops[DROP_BAD_EDIT]);
}

/* No helper tells whether the frame's checksum is unfinished, but bpf_l4_csum_replace() then leaves
 * it alone for a change outside the pseudo-header. So this tries that on a word, and puts it back.
 */
static void gen_jump_if_finished(struct generator *gen, struct label finished)
{
    struct assembler *as = gen->as;
    struct location word;

    asm_load(as, R_KEEP, gen_first_word(gen));
    asm_alu_value(as, BPF_MOV, R2, 0);
    asm_alu_value(as, BPF_MOV, R3, 0);
    asm_alu_value(as, BPF_MOV, R4, 1);
    asm_alu_value(as, BPF_MOV, R5, 0);
    gen_skb_call(gen, BPF_FUNC_l4_csum_replace);
    word = gen_first_word(gen);
    asm_load(as, R0, word);
    asm_store(as, word, R_KEEP);
    asm_jump_if(as, R0, BPF_JNE, R_KEEP, finished);
}

/* Adds cpu_memory.held[0] to the sum in R0. */
static void gen_add_change(struct generator *gen)
{
    asm_load(gen->as, R1, CPU(held[0]));
    asm_alu(gen->as, BPF_ADD, R0, R1);
    gen_add_carries(gen, R0, 16);
    gen_add_carries(gen, R0, 16);
}

void gen_adjust(struct generator *gen, const Pb__Adjust *adjust)
{
    struct assembler *as = gen->as;
    struct label finished = asm_label(as);
    struct label write = asm_label(as);
    struct label done = asm_label(as);

    gen_expression(gen, adjust->before);
    gen_fold(gen);
    asm_store(as, CPU(held[0]), R0);
    gen_expression(gen, adjust->after);
    gen_fold(gen);
    asm_load(as, R1, CPU(held[0]));
    asm_alu_value(as, BPF_ADD, R0, UINT64_C(2) * UINT16_MAX);
    asm_alu(as, BPF_SUB, R0, R1);
    asm_store(as, CPU(held[0]), R0);

    gen_read_field(gen, adjust->checksum);
    if (adjust->zero_is_none)
        asm_jump_if_value(as, R0, BPF_JEQ, 0, done); /* No pseudo-header sums to it. */
    asm_store(as, CPU(held[1]), R0);
    if (adjust->is_transport) {
        gen_jump_if_finished(gen, finished);
        asm_load(as, R0, CPU(held[1]));
        gen_add_change(gen);
        asm_jump(as, adjust->in_pseudo_header ? write : done);
    }

    asm_place(as, finished);
    asm_load(as, R0, CPU(held[1]));
    asm_alu_value(as, BPF_XOR, R0, UINT16_MAX);
    gen_add_change(gen);
    if (adjust->zero_is_none)
        asm_jump_if_value(as, R0, BPF_JEQ, UINT16_MAX, write);
    asm_alu_value(as, BPF_XOR, R0, UINT16_MAX);
    asm_place(as, write);
    gen_write_field(gen, adjust->checksum);
    asm_place(as, done);
}
