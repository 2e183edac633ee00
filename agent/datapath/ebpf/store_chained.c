/* The three kinds of store that are made of chains, and the code that searches them. R_KEEP points
 * to the struct chain_memory, and R_ENTRY to a node. */
#include <string.h>

#include "agent/datapath/ebpf/chains.h"
#include "pipeline/bits.h"
#include "pipeline/hash.h"

#define WORD sizeof(uint64_t)
#define MAX_ROUNDS (1 << 23) /* As many as the kernel allows. */
#define NODE(member) MEMBER(R_ENTRY, struct chain_node, member)
#define NODE_WORD(index) location_part(NODE(key[0]), (index)*WORD, WORD)
#define SEARCH(member) CPU(search.member)

static void gen_memory(const struct chains *chains, struct generator *gen)
{
    asm_map_value(gen->as, R_KEEP, chains->memory.fd, 0);
}

/* Points R_ENTRY to the node whose index is in R0, which stays. */
static void gen_node(const struct chains *chains, struct generator *gen, struct label none)
{
    struct assembler *as = gen->as;

    asm_jump_if_value(as, R0, BPF_JEQ, 0, none);
    asm_jump_if_value(as, R0, BPF_JGT, chains->n_nodes, none);
    asm_alu(as, BPF_MOV, R1, R0);
    asm_alu_value(as, BPF_MUL, R1, chains->node_size);
    asm_address(as, R_ENTRY, (struct location){R_KEEP, chains->nodes, 0});
    asm_alu(as, BPF_ADD, R_ENTRY, R1);
}

/* Turns R0 from a bucket's number into the index of its first node. */
static void gen_bucket(struct generator *gen)
{
    asm_alu_value(gen->as, BPF_MUL, R0, sizeof(uint32_t));
    asm_alu(gen->as, BPF_MOV, R1, R_KEEP);
    asm_alu(gen->as, BPF_ADD, R1, R0);
    asm_load(gen->as, R0, MEMBER(R1, struct chain_memory, buckets[0]));
}

/* Holds the node's key against 'key', whose last word may go on with anything. */
static void gen_compare_key(const struct chains *chains, struct generator *gen, struct location key,
                            struct label differs)
{
    size_t size = chains->store.table->frame_key_size;

    for (size_t i = 0; i < chains_key_words(chains); i++) {
        uint64_t used = 0;

        memset(&used, 0xff, MIN(WORD, size - i * WORD));
        asm_load(gen->as, R1, location_part(key, i * WORD, WORD));
        asm_load(gen->as, R2, NODE_WORD(i));
        asm_alu(gen->as, BPF_XOR, R1, R2);
        if (used != UINT64_MAX)
            asm_alu_value(gen->as, BPF_AND, R1, used);
        asm_jump_if_value(gen->as, R1, BPF_JNE, 0, differs);
    }
}

static void few_gen_search(const struct store *store, struct generator *gen, const Pb__Table *model,
                           struct label miss)
{
    const struct chains *chains = chains_of(store);
    struct assembler *as = gen->as;
    struct label found = asm_label(as);

    gen_memory(chains, gen);
    asm_load(as, R0, MEMBER(R_KEEP, struct chain_memory, buckets[0]));
    for (size_t i = 0; i < model->size; i++) {
        struct label differs = asm_label(as);

        gen_node(chains, gen, miss);
        gen_compare_key(chains, gen, KEY, differs);
        asm_jump(as, found);
        asm_place(as, differs);
        asm_load(as, R0, NODE(next));
    }
    asm_jump(as, miss);
    asm_place(as, found);
    asm_alu_value(as, BPF_ADD, R_ENTRY, chains->value);
}

static void index_gen_search(const struct store *store, struct generator *gen,
                             const Pb__Table *model, struct label miss)
{
    const struct chains *chains = chains_of(store);

    gen_load_integer(gen, location_part(KEY, 0, store->table->key_size));
    asm_jump_if_value(gen->as, R0, BPF_JGE, model->size, miss);
    gen_memory(chains, gen);
    gen_bucket(gen);
    gen_node(chains, gen, miss);
    asm_alu_value(gen->as, BPF_ADD, R_ENTRY, chains->value);
}

/* Takes the next mask, leaves the key under it in cpu_memory.other_key, and loads the index of the
 * first node in its bucket into R0. */
static void gen_probe(const struct chains *chains, struct generator *gen, struct label no_more)
{
    struct assembler *as = gen->as;

    asm_load(as, R0, SEARCH(next_mask));
    gen_node(chains, gen, no_more);
    asm_store(as, SEARCH(mask), R0);
    asm_load(as, R1, NODE(next));
    asm_store(as, SEARCH(next_mask), R1);

    asm_alu_value(as, BPF_ADD, R0, chains->seed);
    asm_alu_value(as, BPF_MOV, R2, HASH_MULTIPLIER);
    for (size_t i = 0; i < chains_key_words(chains); i++) {
        asm_load(as, R1, location_part(KEY, i * WORD, WORD));
        asm_load(as, R3, NODE_WORD(i));
        asm_alu(as, BPF_AND, R1, R3);
        asm_store(as, location_part(CPU(other_key), i * WORD, WORD), R1);
        gen_mix(gen);
    }
    asm_alu_value(as, BPF_MOV, R1, 0);
    gen_mix(gen);
    asm_alu_value(as, BPF_AND, R0, chains->n_buckets - 1);
    gen_bucket(gen);
}

static struct location ranged_value(size_t index)
{
    return location_part(SEARCH(ranged_values), index * WORD, WORD);
}

static void gen_ranged_values(struct generator *gen, const Pb__Table *model)
{
    for (size_t i = 0, n_ranges = 0; i < model->n_keys; i++) {
        if (model->keys[i]->match == PB__MATCH__MATCH_RANGE) {
            gen_expression(gen, model->keys[i]->value);
            asm_alu_value(gen->as, BPF_AND, R0, bits_mask(model->keys[i]->bits));
            asm_store(gen->as, ranged_value(n_ranges++), R0);
        }
    }
}

/* Counted from its low end and wrapping around, a range that wraps is like any other. */
static void gen_compare_ranges(struct generator *gen, const Pb__Table *model, struct label outside)
{
    struct assembler *as = gen->as;

    for (size_t i = 0, n_ranges = 0; i < model->n_keys; i++) {
        struct location low = location_part(NODE(key[0]), program_key_size(model->keys, i),
                                            DIV_ROUND_UP(model->keys[i]->bits, 8));

        if (model->keys[i]->match != PB__MATCH__MATCH_RANGE)
            continue;
        gen_load_integer(gen, low);
        asm_alu(as, BPF_MOV, R3, R0);
        gen_load_integer(gen, location_part(low, low.size, low.size));
        asm_alu(as, BPF_SUB, R0, R3);
        asm_load(as, R1, ranged_value(n_ranges++));
        asm_alu(as, BPF_SUB, R1, R3);
        asm_jump_if(as, R1, BPF_JGT, R0, outside);
    }
}

/* Loads the node's priority plus one into R1. */
static void gen_rank(const struct chains *chains, struct generator *gen)
{
    struct location priority = MEMBER(R_ENTRY, struct kernel_entry, priority);

    asm_load(gen->as, R1, location_part(priority, chains->value, priority.size));
    asm_alu_value(gen->as, BPF_ADD, R1, 1);
}

/* Tries one node, after a probe if the last bucket is finished. */
static void gen_round(const struct chains *chains, struct generator *gen, const Pb__Table *model)
{
    struct assembler *as = gen->as;
    struct label try_node = asm_label(as);
    struct label leave_bucket = asm_label(as);
    struct label go_on = asm_label(as);
    struct label stop = asm_label(as);

    gen_memory(chains, gen);
    asm_load(as, R0, SEARCH(next));
    asm_jump_if_value(as, R0, BPF_JNE, 0, try_node);
    gen_probe(chains, gen, stop);

    asm_place(as, try_node);
    gen_node(chains, gen, go_on);
    gen_rank(chains, gen);
    asm_load(as, R2, SEARCH(best_rank));
    asm_jump_if(as, R1, BPF_JLE, R2, leave_bucket);
    asm_store(as, SEARCH(tried), R0);
    asm_load(as, R1, NODE(next));
    asm_store(as, SEARCH(next), R1);
    asm_load(as, R1, NODE(mask));
    asm_load(as, R2, SEARCH(mask));
    asm_jump_if(as, R1, BPF_JNE, R2, go_on);
    gen_compare_key(chains, gen, CPU(other_key), go_on);
    gen_compare_ranges(gen, model, go_on);
    if (model->operation)
        gen_branch(gen, model->operation, false, go_on);

    gen_rank(chains, gen);
    asm_store(as, SEARCH(best_rank), R1);
    asm_load(as, R0, SEARCH(tried));
    asm_store(as, SEARCH(best), R0);
    asm_place(as, leave_bucket);
    asm_store_value(as, SEARCH(next), 0);
    asm_place(as, go_on);
    gen_return(gen, LOOP_CONTINUE);
    asm_place(as, stop);
    gen_return(gen, LOOP_BREAK);
}

static void masked_gen_search(const struct store *store, struct generator *gen,
                              const Pb__Table *model, struct label miss)
{
    const struct chains *chains = chains_of(store);
    struct assembler *as = gen->as;

    gen_ranged_values(gen, model);
    gen_memory(chains, gen);
    asm_load(as, R0, MEMBER(R_KEEP, struct chain_memory, masks));
    asm_store(as, SEARCH(next_mask), R0);
    asm_store_value(as, SEARCH(next), 0);
    asm_store_value(as, SEARCH(best), 0);
    asm_store_value(as, SEARCH(best_rank), 0);

    asm_alu_value(as, BPF_MOV, R1, MAX_ROUNDS);
    gen_loop_begin(gen);
    gen_round(chains, gen, model);
    gen_loop_end(gen, as);

    asm_load(as, R0, SEARCH(best));
    gen_node(chains, gen, miss);
    asm_alu_value(as, BPF_ADD, R_ENTRY, chains->value);
}

#define CHAINED_CLASS(search)                                                                      \
    {                                                                                              \
        .size = sizeof(struct chains), .init = chains_init, .destroy = chains_destroy,             \
        .put = chains_put, .remove = chains_remove, .count = chains_count, .gen_search = (search), \
    }

const struct store_class store_few = CHAINED_CLASS(few_gen_search);
const struct store_class store_index = CHAINED_CLASS(index_gen_search);
const struct store_class store_masked = CHAINED_CLASS(masked_gen_search);
