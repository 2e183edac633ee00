/* Writes BPF instructions, with labels in place of jump distances.
 *
 * Code that nothing can reach is left out, because the verifier refuses it. A jump may go back only
 * to a label that was reached from above. ALU operations and comparisons are on 64 bits. */
#ifndef AGENT_DATAPATH_EBPF_ASSEMBLER_H
#define AGENT_DATAPATH_EBPF_ASSEMBLER_H

#include <linux/bpf.h>

#include "lib/util.h"

#define ASM_MAX_INSTRUCTIONS INT16_MAX /* As far as a jump goes. */

enum reg {
    R0,
    R1,
    R2,
    R3,
    R4,
    R5,
    R6,
    R7,
    R8,
    R9,
    R_STACK
};

/* Holds a constant that does not fit an instruction. */
#define R_SPARE R5

/* Memory at a register plus an offset. */
struct location {
    enum reg base;
    int offset;
    size_t size; /* 1, 2, 4 or 8 where it is loaded or stored. */
};

/* A member of the structure that 'base' points to. */
#define MEMBER(base, type, member)                                                                 \
    ((struct location){base, offsetof(type, member), sizeof(((type *)0)->member)})

/* 'size' bytes, 'offset' bytes into 'whole'. */
static inline struct location location_part(struct location whole, size_t offset, size_t size)
{
    return (struct location){whole.base, whole.offset + offset, size};
}

struct label {
    size_t id;
};

/* A zeroed one is empty. */
struct assembler {
    struct bpf_insn *code;
    size_t n_code;
    struct label_state *labels;
    size_t n_labels;
    struct jump *jumps;
    size_t n_jumps;
    size_t last_placed; /* Position of the latest label. */
    bool unreachable;

    struct assembler **routines;
    size_t n_routines;
    size_t reference; /* Of a routine: where its owner takes its address. */
    size_t start;     /* Of a routine: where asm_finish() has put it. */
};

/* Frees the code, and leaves the assembler empty. */
void asm_clear(struct assembler *as);

/* Resolves the jumps and appends the routines. False, with nothing appended, if the code or a
 * routine is longer than ASM_MAX_INSTRUCTIONS. */
bool asm_finish(struct assembler *as);

/* Loads the address of a new routine, for a helper to call back. 'as' owns it. A routine has labels
 * of its own and no routines, and stays empty if this point cannot be reached. */
struct assembler *asm_routine(struct assembler *as, enum reg target);

struct label asm_label(struct assembler *as);
void asm_place(struct assembler *as, struct label label);

/* 'op' is BPF_MOV, BPF_ADD and so on. */
void asm_alu(struct assembler *as, uint8_t op, enum reg target, enum reg source);
void asm_alu_value(struct assembler *as, uint8_t op, enum reg target, uint64_t value);

/* Between the machine's byte order and the network's, on the low 'size' bytes. */
void asm_swap(struct assembler *as, enum reg target, size_t size);
void asm_from_little_endian(struct assembler *as, enum reg target);

void asm_load(struct assembler *as, enum reg target, struct location source);
void asm_store(struct assembler *as, struct location target, enum reg source);
void asm_store_value(struct assembler *as, struct location target, int32_t value);
void asm_atomic_add(struct assembler *as, struct location target, enum reg source);
void asm_atomic_fetch_add(struct assembler *as, struct location target, enum reg source_and_old);
void asm_address(struct assembler *as, enum reg target, struct location location);

/* A map as helpers take it, and an address in the only value of an array map. */
void asm_map(struct assembler *as, enum reg target, int fd);
void asm_map_value(struct assembler *as, enum reg target, int fd, size_t offset);

/* 'test' is BPF_JEQ, BPF_JGT and so on. */
void asm_jump_if(struct assembler *as, enum reg left, uint8_t test, enum reg right,
                 struct label target);
void asm_jump_if_value(struct assembler *as, enum reg left, uint8_t test, uint64_t right,
                       struct label target);
void asm_jump(struct assembler *as, struct label target);

/* Takes R1 to R5, destroys them, and answers in R0. */
void asm_call(struct assembler *as, enum bpf_func_id helper);
void asm_exit(struct assembler *as);

#endif
