/* Code that decides which of an entry's choices run. R_ENTRY points to the struct kernel_entry. */
#include "agent/datapath/ebpf/generator.h"
#include "agent/datapath/ebpf/store.h"
#include "pipeline/hash.h"

#define ENTRY(member) MEMBER(R_ENTRY, struct kernel_entry, member)

/* As spread_hash(), into R0. */
static void gen_spread_hash(struct generator *gen, const Pb__Table *table)
{
    struct assembler *as = gen->as;
    size_t size = program_key_size(table->spread, table->n_spread);

    if (size % 8)
        gen_fill(gen, location_part(CPU(other_key), size - size % 8, 8), false);
    gen_keys(gen, table->spread, table->n_spread, CPU(other_key));

    asm_alu_value(as, BPF_MOV, R0, 0);
    asm_alu_value(as, BPF_MOV, R2, HASH_MULTIPLIER);
    for (size_t start = 0; start < size; start += 8) {
        asm_load(as, R1, location_part(CPU(other_key), start, 8));
        asm_from_little_endian(as, R1);
        gen_mix(gen);
    }
    asm_alu(as, BPF_MUL, R0, R2);
    asm_alu_value(as, BPF_RSH, R0, 48);
}

/* Counts, into R3, the entry's limits that are not above R0. It is a binary search without
 * branches, which the verifier would have to follow one by one. */
static void gen_search_limits(struct generator *gen, const struct value_layout *layout)
{
    struct assembler *as = gen->as;
    struct location limits = {R1, offsetof(struct kernel_entry, limits), sizeof(uint32_t)};

    asm_alu_value(as, BPF_ADD, R0, 1);
    asm_alu_value(as, BPF_MOV, R3, 0);
    for (size_t step = layout->n_limits / 2; step > 0; step /= 2) {
        asm_alu(as, BPF_MOV, R2, R3);
        asm_alu_value(as, BPF_MUL, R2, limits.size);
        asm_alu(as, BPF_MOV, R1, R_ENTRY);
        asm_alu(as, BPF_ADD, R1, R2);
        asm_load(as, R1, location_part(limits, (step - 1) * limits.size, limits.size));
        asm_alu(as, BPF_SUB, R1, R0);
        asm_alu_value(as, BPF_RSH, R1, 63);
        asm_alu_value(as, BPF_MUL, R1, step);
        asm_alu(as, BPF_ADD, R3, R1);
    }
}

/* Points R1 to the entry, moved on by R_KEEP times 'stride'. */
static void gen_element(struct generator *gen, size_t stride)
{
    asm_alu(gen->as, BPF_MOV, R2, R_KEEP);
    asm_alu_value(gen->as, BPF_MUL, R2, stride);
    asm_alu(gen->as, BPF_MOV, R1, R_ENTRY);
    asm_alu(gen->as, BPF_ADD, R1, R2);
}

/* Starts a loop with R_KEEP over the entry's choices from 'first' on, and returns its top. */
static struct label gen_each_choice(struct generator *gen, const struct value_layout *layout,
                                    size_t first, struct label end)
{
    struct assembler *as = gen->as;
    struct label again = asm_label(as);

    asm_alu_value(as, BPF_MOV, R_KEEP, first - 1);
    asm_place(as, again);
    asm_alu_value(as, BPF_ADD, R_KEEP, 1);
    asm_jump_if_value(as, R_KEEP, BPF_JGE, layout->n_choices, end);
    asm_load(as, R0, ENTRY(n_choices));
    asm_jump_if(as, R_KEEP, BPF_JGE, R0, end);
    return again;
}

static void gen_failover(struct generator *gen, const struct value_layout *layout)
{
    struct assembler *as = gen->as;
    struct label live = asm_label(as);
    struct label again = gen_each_choice(gen, layout, 0, gen->drops[DROP_PORT_DOWN]);

    gen_element(gen, sizeof(uint32_t));
    asm_load(as, R0, MEMBER(R1, struct kernel_entry, limits[0]));
    asm_jump_if_value(as, R0, BPF_JEQ, 0, live);
    gen_port_index(gen);
    gen_port_member(gen, PORT_MEMBER(up));
    asm_jump_if_value(as, R0, BPF_JEQ, 0, again);
    asm_place(as, live);
    asm_store(as, CPU(picked), R_KEEP);
}

static void gen_all(struct generator *gen, uint32_t table, const struct value_layout *layout)
{
    struct assembler *as = gen->as;
    struct label done = asm_label(as);

    if (layout->n_choices > 1) {
        struct label again = gen_each_choice(gen, layout, 1, done);

        gen_element(gen, layout->choice_size);
        gen_move_bytes(gen, location_part(FRAME(choice), 0, layout->choice_size),
                       (struct location){R1, layout->choices, 0});
        gen_make_copy(gen, table, ENTRANCE_CHOICE);
        asm_jump(as, again);
    }
    asm_place(as, done);
    asm_store_value(as, CPU(picked), 0);
}

/* Jumps to 'picked', with the choice in R3, unless the entry is a GROUP_SELECT. */
static void gen_groups(struct generator *gen, uint32_t table, const struct value_layout *layout,
                       struct label picked)
{
    struct assembler *as = gen->as;
    struct label select = asm_label(as);
    struct label all = asm_label(as);
    struct label done = asm_label(as);

    asm_load(as, R0, ENTRY(group));
    asm_jump_if_value(as, R0, BPF_JEQ, PB__GROUP__GROUP_SELECT, select);
    asm_jump_if_value(as, R0, BPF_JEQ, PB__GROUP__GROUP_ALL, all);
    gen_failover(gen, layout);
    asm_jump(as, done);
    asm_place(as, all);
    gen_all(gen, table, layout);
    asm_place(as, done);
    asm_load(as, R3, CPU(picked));
    asm_jump(as, picked);
    asm_place(as, select);
}

void gen_choice(struct generator *gen, uint32_t table, const struct store *store)
{
    const Pb__Table *model = gen->program->tables[table];
    const struct value_layout *layout = &store->layout;
    struct assembler *as = gen->as;
    struct label picked = asm_label(as);

    if (model->has_groups)
        gen_groups(gen, table, layout, picked);
    if (layout->n_choices > 1) {
        gen_spread_hash(gen, model);
        gen_search_limits(gen, layout);
    }
    asm_place(as, picked);
    if (layout->n_choices > 1) {
        /* Only for the verifier. */
        asm_jump_if_value(as, R3, BPF_JGE, layout->n_choices, gen->drops[DROP_NO_OUTPUT]);
        asm_alu_value(as, BPF_MUL, R3, layout->choice_size);
        asm_alu(as, BPF_ADD, R_ENTRY, R3);
    }
    asm_alu_value(as, BPF_ADD, R_ENTRY, layout->choices);
}
