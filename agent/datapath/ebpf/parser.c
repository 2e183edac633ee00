/* Code for the parser. R_KEEP holds the position of the next header. A parser that can go back to
 * an earlier node is the body of a loop, and goes back by starting another round. */
#include "agent/datapath/ebpf/generator.h"
#include "pipeline/bits.h"

#define TOO_FAR (PROGRAM_PARSE_DEPTH + 1) /* As good as any greater distance. */

struct parser {
    struct generator *gen;
    struct label nodes[PROGRAM_MAX_PARSER_NODES];
    struct label returns[PROGRAM_MAX_PARSER_NODES]; /* To a node, from itself or a later one. */
    bool is_returned_to[PROGRAM_MAX_PARSER_NODES];
    bool loops;
    struct label truncated;
    struct label done;
};

/* The members of a struct kernel_header. */
struct header_record {
    struct location start;
    struct location length;
};

/* Finds the first absent one of the node's slots. In a stack R_ENTRY comes to point to it. */
static struct header_record gen_free_slot(struct parser *parser, const Pb__ParserNode *node)
{
    struct generator *gen = parser->gen;
    struct assembler *as = gen->as;
    struct header_record record = {header_start(node->slot), header_length(node->slot)};
    struct label found = asm_label(as);

    if (!node->repeats && !parser->loops && !gen->slots[node->slot].may_be_present)
        return record;
    for (uint32_t i = 0; i <= node->repeats; i++) {
        if (node->repeats)
            asm_store_value(as, CPU(picked), i);
        asm_load(as, R0, header_start(node->slot + i));
        asm_jump_if_value(as, R0, BPF_JEQ, HEADER_ABSENT, found);
    }
    asm_jump(as, parser->truncated);
    asm_place(as, found);
    if (!node->repeats)
        return record;

    asm_load(as, R0, CPU(picked));
    asm_jump_if_value(as, R0, BPF_JGT, node->repeats, parser->truncated); /* For the verifier. */
    asm_alu_value(as, BPF_MUL, R0, sizeof(struct kernel_header));
    asm_alu(as, BPF_MOV, R_ENTRY, R_CPU);
    asm_alu(as, BPF_ADD, R_ENTRY, R0);
    record.start.base = record.length.base = R_ENTRY;
    return record;
}

/* Places the header and moves past it. */
static void gen_header(struct generator *gen, const Pb__ParserNode *node,
                       struct header_record record, struct label misfit)
{
    struct assembler *as = gen->as;
    size_t reach = gen->all_needs.node_reach[gen->node];
    bool keeps_length = false;

    for (uint32_t slot = node->slot; slot <= node->slot + node->repeats; slot++) {
        reach = MAX(reach, gen->all_needs.slot_reach[slot]);
        keeps_length |= gen->all_needs.length[slot];
    }
    asm_store(as, record.start, R_KEEP);
    asm_store(as, CPU(current), R_KEEP);
    if (reach) {
        asm_address(as, R2, (struct location){R_KEEP, reach, 0});
        gen_pull(gen, misfit);
    }
    if (node->length) {
        gen_expression(gen, node->length);
        asm_jump_if_value(as, R0, BPF_JLT, node->min_length, misfit);
        asm_jump_if_value(as, R0, BPF_JGT, node->max_length, misfit);
        if (keeps_length)
            asm_store(as, record.length, R0);
        asm_alu(as, BPF_ADD, R_KEEP, R0);
    } else {
        if (keeps_length)
            asm_store_value(as, record.length, node->min_length);
        asm_alu_value(as, BPF_ADD, R_KEEP, node->min_length);
    }
    asm_load(as, R1, CPU(parse_end));
    asm_jump_if(as, R_KEEP, BPF_JGT, R1, misfit);
}

/* The position that many bytes after the header's start, into R0. */
static void gen_position(struct generator *gen, const Pb__Expression *distance)
{
    gen_expression(gen, distance);
    gen_at_most(gen, R0, TOO_FAR);
    asm_load(gen->as, R1, CPU(current));
    asm_alu(gen->as, BPF_ADD, R0, R1);
}

static void gen_effects(struct generator *gen, const Pb__ParserNode *node)
{
    for (size_t i = 0; i < node->n_sets; i++)
        gen_set(gen, node->sets[i]);
    if (node->limit) {
        gen_position(gen, node->limit);
        asm_load(gen->as, R1, CPU(parse_end));
        gen_minimum(gen, R0, R1);
        asm_store(gen->as, CPU(parse_end), R0);
    }
    if (node->advance && node->n_cases) {
        gen_position(gen, node->advance);
        asm_alu(gen->as, BPF_MOV, R_KEEP, R0);
    }
}

/* The bits that may be set in the expression's value. */
static uint64_t possible_bits(const Pb__Expression *expression)
{
    if (!expression)
        return 0;

    const Pb__Term *last = expression->terms[expression->n_terms - 1];
    return last->op == PB__OP__OP_FIELD ? bits_mask(last->field->length) : UINT64_MAX;
}

static void gen_cases(struct parser *parser, const Pb__ParserNode *node)
{
    struct assembler *as = parser->gen->as;
    uint64_t possible = possible_bits(node->select);

    if (node->select && node->n_cases)
        gen_expression(parser->gen, node->select);
    for (size_t i = 0; i < node->n_cases; i++) {
        const Pb__ParserCase *choice = node->cases[i];
        struct label next = choice->next > parser->gen->node ? parser->nodes[choice->next]
                                                             : parser->returns[choice->next];

        if (!(possible & choice->mask)) {
            if (!choice->value)
                asm_jump(as, next);
        } else if (possible & ~choice->mask) {
            asm_alu(as, BPF_MOV, R1, R0);
            asm_alu_value(as, BPF_AND, R1, choice->mask);
            asm_jump_if_value(as, R1, BPF_JEQ, choice->value, next);
        } else {
            asm_jump_if_value(as, R0, BPF_JEQ, choice->value, next);
        }
    }
    asm_jump(as, parser->done);
}

static void gen_node(struct parser *parser, const Pb__ParserNode *node)
{
    struct generator *gen = parser->gen;
    struct label misfit = asm_label(gen->as);
    struct header_record record = gen_free_slot(parser, node);
    size_t length = MIN(node->length ? node->max_length : node->min_length, PROGRAM_PARSE_DEPTH);

    for (uint32_t slot = node->slot; slot <= node->slot + node->repeats; slot++)
        gen->slots[slot] = (struct slot_bounds){true, MAX(gen->slots[slot].length, length)};
    gen_header(gen, node, record, misfit);
    gen_effects(gen, node);
    gen_cases(parser, node);

    asm_place(gen->as, misfit);
    asm_store_value(gen->as, record.start, HEADER_ABSENT);
    asm_jump(gen->as, parser->truncated);
}

static void make_labels(struct parser *parser)
{
    struct assembler *as = parser->gen->as;

    parser->truncated = asm_label(as);
    parser->done = asm_label(as);
    for (size_t i = 0; i < parser->gen->program->n_parser; i++) {
        parser->nodes[i] = asm_label(as);
        parser->returns[i] = asm_label(as);
    }
}

static void gen_nodes(struct parser *parser)
{
    struct generator *gen = parser->gen;

    for (gen->node = 0; gen->node < gen->program->n_parser; gen->node++) {
        asm_place(gen->as, parser->nodes[gen->node]);
        gen_node(parser, gen->program->parser[gen->node]);
    }
    asm_place(gen->as, parser->truncated);
    asm_store_value(gen->as, FRAME(truncated), true);
    asm_place(gen->as, parser->done);
}

/* Goes on with cpu_memory.node at cpu_memory.current. */
static void gen_round(struct parser *parser)
{
    struct generator *gen = parser->gen;
    struct assembler *as = gen->as;

    make_labels(parser);
    asm_load(as, R_KEEP, CPU(current));
    asm_load(as, R0, CPU(node));
    for (size_t i = 0; i < gen->program->n_parser; i++)
        if (i == 0 || parser->is_returned_to[i])
            asm_jump_if_value(as, R0, BPF_JEQ, i, parser->nodes[i]);
    gen_nodes(parser);
    gen_return(gen, LOOP_BREAK);

    for (size_t i = 0; i < gen->program->n_parser; i++) {
        asm_place(as, parser->returns[i]);
        asm_store(as, CPU(current), R_KEEP);
        asm_store_value(as, CPU(node), i);
        gen_return(gen, LOOP_CONTINUE);
    }
}

static void find_returns(struct parser *parser, const Pb__Program *program)
{
    for (size_t i = 0; i < program->n_parser; i++) {
        for (size_t j = 0; j < program->parser[i]->n_cases; j++) {
            uint32_t next = program->parser[i]->cases[j]->next;

            if (next <= i)
                parser->loops = parser->is_returned_to[next] = true;
        }
    }
}

void gen_parser(struct generator *gen)
{
    size_t n_slots = gen->program->n_slots;
    struct parser parser = {.gen = gen};
    struct assembler *outside;

    gen_fill(gen, location_part(FRAME(headers), 0, n_slots * sizeof(struct kernel_header)), true);
    asm_store_value(gen->as, FRAME(truncated), false);
    if (!gen->program->n_parser)
        return;

    find_returns(&parser, gen->program);
    asm_load(gen->as, R_KEEP, SLACK);
    if (!parser.loops) {
        make_labels(&parser);
        gen_nodes(&parser);
        return;
    }
    asm_store(gen->as, CPU(current), R_KEEP);
    asm_store_value(gen->as, CPU(node), 0);
    asm_alu_value(gen->as, BPF_MOV, R1, n_slots + 1); /* All rounds but the last fill a slot. */
    outside = gen_loop_begin(gen);
    gen_round(&parser);
    gen_loop_end(gen, outside);
}
