/* Code for the parser. R_KEEP holds the position of the next header. */
#include "agent/datapath/ebpf/generator.h"

struct parser {
    struct generator *gen;
    struct label nodes[PROGRAM_MAX_PARSER_NODES];
    size_t max_starts[PROGRAM_MAX_PARSER_NODES];
    struct label truncated;
    struct label done;
};

/* Places the header and moves past it. */
static void gen_header(struct parser *parser, const Pb__ParserNode *node, struct label misfit)
{
    struct assembler *as = parser->gen->as;
    bool keeps_length = parser->gen->all_needs.length[node->slot];

    asm_store(as, header_start(node->slot), R_KEEP);
    if (node->length) {
        gen_expression(parser->gen, node->length);
        asm_jump_if_value(as, R0, BPF_JLT, node->min_length, misfit);
        asm_jump_if_value(as, R0, BPF_JGT, node->max_length, misfit);
        if (keeps_length)
            asm_store(as, header_length(node->slot), R0);
        asm_alu(as, BPF_ADD, R_KEEP, R0);
    } else {
        if (keeps_length)
            asm_store_value(as, header_length(node->slot), node->min_length);
        asm_alu_value(as, BPF_ADD, R_KEEP, node->min_length);
    }
    asm_load(as, R1, CPU(parse_end));
    asm_jump_if(as, R_KEEP, BPF_JGT, R1, misfit);
}

static void gen_cases(struct parser *parser, const Pb__ParserNode *node)
{
    struct assembler *as = parser->gen->as;
    uint64_t bound = node->select ? expression_bound(parser->gen, node->select) : 0;
    uint64_t possible_bits = bound ? UINT64_MAX >> __builtin_clzll(bound) : 0;

    if (node->select && node->n_cases)
        gen_expression(parser->gen, node->select);
    for (size_t i = 0; i < node->n_cases; i++) {
        const Pb__ParserCase *choice = node->cases[i];
        struct label next = parser->nodes[choice->next];

        if (!(possible_bits & choice->mask)) {
            if (!choice->value)
                asm_jump(as, next);
        } else if (possible_bits & ~choice->mask) {
            asm_alu(as, BPF_MOV, R1, R0);
            asm_alu_value(as, BPF_AND, R1, choice->mask);
            asm_jump_if_value(as, R1, BPF_JEQ, choice->value, next);
        } else {
            asm_jump_if_value(as, R0, BPF_JEQ, choice->value, next);
        }
    }
    asm_jump(as, parser->done);
}

static void note_bounds(struct parser *parser, size_t index, const Pb__ParserNode *node)
{
    struct slot_bounds *slot = &parser->gen->slots[node->slot];
    size_t length = node->length ? node->max_length : node->min_length;
    size_t end = MIN(parser->max_starts[index] + length, PROGRAM_PARSE_DEPTH);

    slot->may_be_present = true;
    slot->start = MAX(slot->start, parser->max_starts[index]);
    slot->length = MAX(slot->length, length);
    for (size_t i = 0; i < node->n_cases; i++) {
        size_t *next = &parser->max_starts[node->cases[i]->next];

        *next = MAX(*next, end);
    }
}

static void gen_node(struct parser *parser, size_t index)
{
    const Pb__ParserNode *node = parser->gen->program->parser[index];
    struct assembler *as = parser->gen->as;
    struct label misfit = asm_label(as);

    note_bounds(parser, index, node);
    asm_place(as, parser->nodes[index]);
    gen_header(parser, node, misfit);
    gen_cases(parser, node);

    asm_place(as, misfit);
    asm_store_value(as, header_start(node->slot), HEADER_ABSENT);
    asm_jump(as, parser->truncated);
}

void gen_parser(struct generator *gen)
{
    struct assembler *as = gen->as;
    struct parser parser = {.gen = gen, .truncated = asm_label(as), .done = asm_label(as)};

    gen_fill(gen,
             location_part(CPU(headers), 0, gen->program->n_slots * sizeof(struct kernel_header)),
             true);
    asm_store_value(as, CPU(truncated), false);
    if (!gen->program->n_parser)
        return;

    for (size_t i = 0; i < gen->program->n_parser; i++)
        parser.nodes[i] = asm_label(as);
    asm_load(as, R_KEEP, SLACK);
    for (size_t i = 0; i < gen->program->n_parser; i++)
        gen_node(&parser, i);

    asm_place(as, parser.truncated);
    asm_store_value(as, CPU(truncated), true);
    asm_place(as, parser.done);
}
