/* Code for one table: its key, the choice that an entry or a miss makes, and its actions. The
 * search itself belongs to the table's store. */
#include <string.h>

#include "agent/datapath/ebpf/generator.h"
#include "agent/datapath/ebpf/store.h"
#include "pipeline/bits.h"
#include "pipeline/spread.h"

/* The field whose bytes are the key's bytes, if there is one. */
static const Pb__Field *verbatim_field(const Pb__Key *key)
{
    const Pb__Term *term = key->value->terms[0];

    if (key->value->n_terms != 1 || term->op != PB__OP__OP_FIELD)
        return NULL;
    return term->field->length == key->bits && key->bits % 8 == 0 && term->field->offset % 8 == 0
               ? term->field
               : NULL;
}

static void gen_keys(struct generator *gen, Pb__Key *const *keys, size_t n_keys,
                     struct location target)
{
    for (size_t i = 0; i < n_keys; i++) {
        const Pb__Field *field = verbatim_field(keys[i]);

        target.size = DIV_ROUND_UP(keys[i]->bits, 8);
        if (field) {
            gen_read_bytes(gen, field, target);
        } else {
            gen_expression(gen, keys[i]->value);
            if (keys[i]->bits % 8)
                asm_alu_value(gen->as, BPF_AND, R0, bits_mask(keys[i]->bits));
            gen_store_integer(gen, target);
        }
        target.offset += target.size;
    }
}

static void gen_count_hit(struct generator *gen, const Pb__Table *table)
{
    asm_alu_value(gen->as, BPF_MOV, R1, 1);
    asm_atomic_add(gen->as, MEMBER(R_ENTRY, struct hit_counters, packets), R1);
    if (table->counted_length)
        gen_expression(gen, table->counted_length);
    else
        asm_load(gen->as, R0, CPU(size));
    asm_atomic_add(gen->as, MEMBER(R_ENTRY, struct hit_counters, bytes), R0);
}

/* As spread_hash(), into R0. */
static void gen_spread_hash(struct generator *gen, const Pb__Table *table)
{
    struct assembler *as = gen->as;
    size_t size = program_key_size(table->spread, table->n_spread);

    if (size % 8)
        gen_fill(gen, location_part(CPU(other_key), size - size % 8, 8), false);
    gen_keys(gen, table->spread, table->n_spread, CPU(other_key));

    asm_alu_value(as, BPF_MOV, R0, 0);
    asm_alu_value(as, BPF_MOV, R2, SPREAD_MULTIPLIER);
    for (size_t start = 0; start < size; start += 8) {
        asm_load(as, R1, location_part(CPU(other_key), start, 8));
        asm_from_little_endian(as, R1);
        asm_alu(as, BPF_XOR, R0, R1);
        asm_alu(as, BPF_MUL, R0, R2);
        asm_alu(as, BPF_MOV, R1, R0);
        asm_alu_value(as, BPF_RSH, R1, 32);
        asm_alu(as, BPF_XOR, R0, R1);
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

/* Moves R_ENTRY from an entry to the choice that this frame takes. */
static void gen_choose(struct generator *gen, const Pb__Table *table,
                       const struct value_layout *layout, struct label done)
{
    struct assembler *as = gen->as;

    if (layout->n_choices > 1) {
        gen_spread_hash(gen, table);
        gen_search_limits(gen, layout);
        asm_jump_if_value(as, R3, BPF_JGE, layout->n_choices, done); /* Only for the verifier. */
        asm_alu_value(as, BPF_MUL, R3, layout->choice_size);
        asm_alu(as, BPF_ADD, R_ENTRY, R3);
    }
    asm_alu_value(as, BPF_ADD, R_ENTRY, layout->choices);
}

static void gen_miss_parameters(struct generator *gen, const Pb__Table *table)
{
    const ProtobufCBinaryData *given = &table->miss->parameters;
    size_t size = program_parameters_size(table->actions[table->miss->action]);

    for (size_t start = 0; start < size; start += sizeof(int32_t)) {
        int32_t word = 0;

        if (start < given->len)
            memcpy(&word, given->data + start, MIN(sizeof word, given->len - start));
        asm_store_value(gen->as, location_part(CPU(miss.parameters), start, sizeof word), word);
    }
    if (size)
        asm_address(gen->as, R_ENTRY, CPU(miss));
}

static void gen_actions(struct generator *gen, const Pb__Table *table, const struct store *store,
                        const struct label *labels, struct label done)
{
    struct edit_bounds before = gen->edits;
    struct edit_bounds most = before;

    for (size_t i = 0; i < table->n_actions; i++) {
        gen->edits = before;
        asm_place(gen->as, labels[i]);
        gen_action(gen, table, store, table->actions[i]);
        asm_jump(gen->as, done);
        most.inserted = MAX(most.inserted, gen->edits.inserted);
        most.removed = MAX(most.removed, gen->edits.removed);
    }
    gen->edits = most;
}

void gen_table(struct generator *gen, const Pb__Table *table, const struct store *store)
{
    struct assembler *as = gen->as;
    struct label actions[PROGRAM_MAX_ACTIONS];
    struct label miss = asm_label(as);
    struct label done = asm_label(as);

    for (size_t i = 0; i < table->n_actions; i++)
        actions[i] = asm_label(as);
    if (table->when)
        gen_branch(gen, table->when, false, done);

    if (table->n_keys) {
        gen_keys(gen, table->keys, table->n_keys, KEY);
        store->class->gen_search(store, gen, miss);
        gen_count_hit(gen, table);
    }
    if (table->n_keys && !table->learns) {
        gen_choose(gen, table, &store->layout, done);
        asm_load(as, R0, MEMBER(R_ENTRY, struct kernel_choice, action));
        for (size_t i = 0; i < table->n_actions; i++)
            asm_jump_if_value(as, R0, BPF_JEQ, i, actions[i]);
        asm_jump(as, done);
    }

    asm_place(as, miss);
    if (table->miss)
        gen_miss_parameters(gen, table);
    asm_jump(as, table->miss ? actions[table->miss->action] : done);

    gen_actions(gen, table, store, actions, done);
    asm_place(as, done);
}
