/* Code for one table: its key, its miss and its actions. The search itself belongs to the table's
 * store. */
#include <string.h>

#include "agent/datapath/ebpf/generator.h"
#include "agent/datapath/ebpf/store.h"
#include "pipeline/bits.h"

static void gen_count_hit(struct generator *gen, const Pb__Table *table,
                          const struct value_layout *layout)
{
    struct assembler *as = gen->as;

    if (table->counted_length)
        gen_expression(gen, table->counted_length);
    else
        asm_load(as, R0, FRAME(size));
    asm_address(as, R2, (struct location){R_ENTRY, layout->shards, 0});
    if (layout->n_shards) {
        asm_load(as, R1, CPU(cpu));
        asm_alu_value(as, BPF_AND, R1, layout->n_shards - 1);
        asm_alu_value(as, BPF_MUL, R1, SHARD_SIZE);
        asm_alu(as, BPF_ADD, R2, R1);
    }
    asm_alu_value(as, BPF_MOV, R1, 1);
    asm_atomic_add(as, MEMBER(R2, struct hit_counters, packets), R1);
    asm_atomic_add(as, MEMBER(R2, struct hit_counters, bytes), R0);
}

static void gen_miss_parameters(struct generator *gen, const Pb__Table *table)
{
    const ProtobufCBinaryData *given = &table->miss->parameters;
    size_t size = program_parameters_size(table->actions[table->miss->action]);

    for (size_t start = 0; start < size; start += sizeof(int32_t)) {
        int32_t word = 0;

        if (start < given->len)
            memcpy(&word, given->data + start, MIN(sizeof word, given->len - start));
        asm_store_value(gen->as, location_part(FRAME(choice.parameters), start, sizeof word), word);
    }
    if (size)
        asm_address(gen->as, R_ENTRY, FRAME(choice));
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

/* Fills KEY, by whichever entrance the frame comes. */
static void gen_key(struct generator *gen, const Pb__Table *table, const struct label *entrances)
{
    struct assembler *as = gen->as;
    struct label done = asm_label(as);

    asm_place(as, entrances[ENTRANCE_KEYS]);
    gen_keys(gen, table->keys, table->n_keys, KEY);
    if (table->lookup != PB__LOOKUP__LOOKUP_INDEX || !table->n_keys)
        return;
    asm_jump(as, done);
    asm_place(as, entrances[ENTRANCE_ENTRY]);
    asm_load(as, R0, FRAME(entry));
    asm_alu_value(as, BPF_AND, R0, bits_mask(table->keys[0]->bits));
    gen_store_integer(gen, location_part(KEY, 0, DIV_ROUND_UP(table->keys[0]->bits, 8)));
    asm_place(as, done);
}

void gen_table(struct generator *gen, uint32_t index, const struct store *store)
{
    const Pb__Table *table = gen->program->tables[index];
    struct assembler *as = gen->as;
    struct label actions[PROGRAM_MAX_ACTIONS] = {0};
    struct label miss = asm_label(as);
    struct label done = asm_label(as);

    generator_mark(gen, table, NULL);
    for (size_t i = 0; i < table->n_actions; i++)
        actions[i] = asm_label(as);
    if (table->by_goto)
        asm_jump(as, done);
    else if (table->when)
        gen_branch(gen, table->when, false, done);

    gen_key(gen, table, gen->entrances[index]);
    if (table->n_keys) {
        store->class->gen_search(store, gen, table, miss);
        gen_count_hit(gen, table, &store->layout);
    }
    if (table->n_keys && !table->learns) {
        gen_choice(gen, index, store);
        asm_place(as, gen->entrances[index][ENTRANCE_CHOICE]);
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
    if (gen->is_jumped_to[index])
        gen_leave_if_chosen(gen, table);
}
