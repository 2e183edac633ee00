#include "agent/datapath/ebpf/assembler.h"

#include <stdlib.h>

/* Stops a huge program from taking all memory before asm_finish() refuses it. */
#define MAX_KEPT_INSTRUCTIONS (1 << 20)

struct label_state {
    size_t position;
    bool used;
};

struct jump {
    size_t position;
    struct label target;
};

void asm_clear(struct assembler *as)
{
    for (size_t i = 0; i < as->n_routines; i++) {
        asm_clear(as->routines[i]);
        free(as->routines[i]);
    }
    free(as->routines);
    free(as->code);
    free(as->labels);
    free(as->jumps);
    *as = (struct assembler){0};
}

static bool resolve_jumps(struct assembler *as)
{
    if (as->n_code > ASM_MAX_INSTRUCTIONS)
        return false;
    for (size_t i = 0; i < as->n_jumps; i++) {
        const struct jump *jump = &as->jumps[i];

        as->code[jump->position].off = as->labels[jump->target.id].position - jump->position - 1;
    }
    return true;
}

bool asm_finish(struct assembler *as)
{
    bool fits = resolve_jumps(as);

    for (size_t i = 0; i < as->n_routines; i++)
        fits &= resolve_jumps(as->routines[i]);
    for (size_t i = 0; fits && i < as->n_routines; i++) {
        struct assembler *routine = as->routines[i];

        routine->start = as->n_code;
        if (routine->n_code)
            as->code[routine->reference].imm = routine->start - routine->reference - 1;
        for (size_t j = 0; j < routine->n_code; j++)
            *ARRAY_APPEND(as->code, as->n_code) = routine->code[j];
    }
    return fits;
}

static void emit(struct assembler *as, uint8_t code, enum reg target, enum reg source, int offset,
                 int32_t value)
{
    if (as->unreachable)
        return;
    *ARRAY_APPEND(as->code, as->n_code) = (struct bpf_insn){code, target, source, offset, value};
    as->unreachable = as->n_code > MAX_KEPT_INSTRUCTIONS;
}

struct label asm_label(struct assembler *as)
{
    *ARRAY_APPEND(as->labels, as->n_labels) = (struct label_state){0};
    return (struct label){as->n_labels - 1};
}

static bool ends_with_jump_to(const struct assembler *as, struct label label)
{
    const struct jump *last = as->n_jumps ? &as->jumps[as->n_jumps - 1] : NULL;

    return last && last->target.id == label.id && last->position + 1 == as->n_code &&
           as->last_placed < as->n_code;
}

void asm_place(struct assembler *as, struct label label)
{
    if (!as->labels[label.id].used) {
        as->labels[label.id].position = as->n_code;
        return;
    }
    while (ends_with_jump_to(as, label)) {
        as->n_jumps--;
        as->n_code--;
    }
    as->labels[label.id].position = as->last_placed = as->n_code;
    as->unreachable = false;
}

static bool fits_instruction(uint64_t value)
{
    return (uint64_t)(int32_t)value == value;
}

static void load_wide(struct assembler *as, enum reg target, int kind, uint32_t low, uint32_t high)
{
    emit(as, BPF_LD | BPF_DW, target, kind, 0, low);
    emit(as, 0, 0, 0, 0, high);
}

struct assembler *asm_routine(struct assembler *as, enum reg target)
{
    struct assembler *routine = xmalloc(sizeof *routine);

    *routine = (struct assembler){.unreachable = as->unreachable, .reference = as->n_code};
    *ARRAY_APPEND(as->routines, as->n_routines) = routine;
    load_wide(as, target, BPF_PSEUDO_FUNC, 0, 0);
    return routine;
}

void asm_alu(struct assembler *as, uint8_t op, enum reg target, enum reg source)
{
    emit(as, BPF_ALU64 | op | BPF_X, target, source, 0, 0);
}

void asm_alu_value(struct assembler *as, uint8_t op, enum reg target, uint64_t value)
{
    if (!value && (op == BPF_ADD || op == BPF_LSH || op == BPF_RSH))
        return;
    if (fits_instruction(value)) {
        emit(as, BPF_ALU64 | op | BPF_K, target, 0, 0, value);
    } else if (op == BPF_MOV) {
        load_wide(as, target, 0, value, value >> 32);
    } else {
        load_wide(as, R_SPARE, 0, value, value >> 32);
        asm_alu(as, op, target, R_SPARE);
    }
}

void asm_swap(struct assembler *as, enum reg target, size_t size)
{
    if (size > 1)
        emit(as, BPF_ALU | BPF_END | BPF_TO_BE, target, 0, 0, 8 * size);
}

void asm_from_little_endian(struct assembler *as, enum reg target)
{
    emit(as, BPF_ALU | BPF_END | BPF_TO_LE, target, 0, 0, 64);
}

static uint8_t width_of(struct location location)
{
    static const uint8_t widths[] = {[1] = BPF_B, [2] = BPF_H, [4] = BPF_W, [8] = BPF_DW};

    return widths[location.size];
}

void asm_load(struct assembler *as, enum reg target, struct location source)
{
    emit(as, BPF_LDX | BPF_MEM | width_of(source), target, source.base, source.offset, 0);
}

void asm_store(struct assembler *as, struct location target, enum reg source)
{
    emit(as, BPF_STX | BPF_MEM | width_of(target), target.base, source, target.offset, 0);
}

void asm_store_value(struct assembler *as, struct location target, int32_t value)
{
    emit(as, BPF_ST | BPF_MEM | width_of(target), target.base, 0, target.offset, value);
}

void asm_atomic_add(struct assembler *as, struct location target, enum reg source)
{
    emit(as, BPF_STX | BPF_ATOMIC | width_of(target), target.base, source, target.offset, BPF_ADD);
}

void asm_atomic_fetch_add(struct assembler *as, struct location target, enum reg source_and_old)
{
    emit(as, BPF_STX | BPF_ATOMIC | width_of(target), target.base, source_and_old, target.offset,
         BPF_ADD | BPF_FETCH);
}

void asm_address(struct assembler *as, enum reg target, struct location location)
{
    asm_alu(as, BPF_MOV, target, location.base);
    asm_alu_value(as, BPF_ADD, target, location.offset);
}

void asm_map(struct assembler *as, enum reg target, int fd)
{
    load_wide(as, target, BPF_PSEUDO_MAP_FD, fd, 0);
}

void asm_map_value(struct assembler *as, enum reg target, int fd, size_t offset)
{
    load_wide(as, target, BPF_PSEUDO_MAP_VALUE, fd, offset);
}

static void emit_jump(struct assembler *as, uint8_t code, enum reg left, enum reg right,
                      int32_t value, struct label target)
{
    if (as->unreachable)
        return;
    *ARRAY_APPEND(as->jumps, as->n_jumps) = (struct jump){as->n_code, target};
    as->labels[target.id].used = true;
    emit(as, BPF_JMP | code, left, right, 0, value);
}

void asm_jump_if(struct assembler *as, enum reg left, uint8_t test, enum reg right,
                 struct label target)
{
    emit_jump(as, test | BPF_X, left, right, 0, target);
}

void asm_jump_if_value(struct assembler *as, enum reg left, uint8_t test, uint64_t right,
                       struct label target)
{
    if (fits_instruction(right)) {
        emit_jump(as, test | BPF_K, left, 0, right, target);
    } else {
        asm_alu_value(as, BPF_MOV, R_SPARE, right);
        asm_jump_if(as, left, test, R_SPARE, target);
    }
}

void asm_jump(struct assembler *as, struct label target)
{
    emit_jump(as, BPF_JA, 0, 0, 0, target);
    as->unreachable = true;
}

void asm_call(struct assembler *as, enum bpf_func_id helper)
{
    emit(as, BPF_JMP | BPF_CALL, 0, 0, 0, helper);
}

void asm_exit(struct assembler *as)
{
    emit(as, BPF_JMP | BPF_EXIT, 0, 0, 0, 0);
    as->unreachable = true;
}
