/* Code for expressions. The postfix terms become a tree, so that a constant can be part of an
 * instruction and a condition can be a jump. */
#include "agent/datapath/ebpf/generator.h"
#include "pipeline/bits.h"

struct node {
    const Pb__Term *term;
    const struct node *operands[3];
};

struct tree {
    struct node nodes[PROGRAM_MAX_TERMS];
};

/* Where an expression is being generated: 'depth' left operands wait in cpu_memory.pending. */
struct site {
    struct generator *gen;
    size_t depth;
};

struct comparison {
    uint8_t if_true;
    uint8_t if_false;
};

static void gen_value(struct site site, const struct node *node);

/* Builds the subtree whose last term is at '*end' - 1, and moves '*end' to its first term. */
static const struct node *build(struct tree *tree, const Pb__Expression *expression, size_t *end)
{
    struct node *node = &tree->nodes[--*end];

    *node = (struct node){.term = expression->terms[*end]};
    for (unsigned i = program_op_operands(node->term->op); i-- > 0;)
        node->operands[i] = build(tree, expression, end);
    return node;
}

static const struct node *build_tree(struct tree *tree, const Pb__Expression *expression)
{
    return build(tree, expression, &(size_t){expression->n_terms});
}

/* NOLINTBEGIN(clang-analyzer-core.NullDereference): a checked program has all its operands. */

static bool is_constant(const struct node *node)
{
    return node->term->op == PB__OP__OP_CONSTANT;
}

static bool find_comparison(Pb__Op op, struct comparison *comparison)
{
    static const struct comparison comparisons[] = {
        [PB__OP__OP_EQUAL] = {BPF_JEQ, BPF_JNE},   [PB__OP__OP_NOT_EQUAL] = {BPF_JNE, BPF_JEQ},
        [PB__OP__OP_LESS] = {BPF_JLT, BPF_JGE},    [PB__OP__OP_LESS_EQUAL] = {BPF_JLE, BPF_JGT},
        [PB__OP__OP_GREATER] = {BPF_JGT, BPF_JLE}, [PB__OP__OP_GREATER_EQUAL] = {BPF_JGE, BPF_JLT},
    };

    if (op >= ARRAY_SIZE(comparisons) || !comparisons[op].if_true)
        return false;
    *comparison = comparisons[op];
    return true;
}

/* Leaves the left operand in R0 and the right in R1. */
static void gen_operands(struct site site, const struct node *node)
{
    struct location pending =
        location_part(CPU(pending), site.depth * sizeof(uint64_t), sizeof(uint64_t));

    gen_value(site, node->operands[0]);
    asm_store(site.gen->as, pending, R0);
    gen_value((struct site){site.gen, site.depth + 1}, node->operands[1]);
    asm_alu(site.gen->as, BPF_MOV, R1, R0);
    asm_load(site.gen->as, R0, pending);
}

static void gen_jump(struct site site, const struct node *node, bool truth, struct label target);

/* 'decisive' is the truth of the left operand that settles the matter. */
static void gen_short_circuit(struct site site, const struct node *node, bool decisive, bool truth,
                              struct label target)
{
    struct label past = asm_label(site.gen->as);

    gen_jump(site, node->operands[0], decisive, decisive == truth ? target : past);
    gen_jump(site, node->operands[1], truth, target);
    asm_place(site.gen->as, past);
}

static void gen_compare(struct site site, const struct node *node, uint8_t test,
                        struct label target)
{
    if (is_constant(node->operands[1])) {
        gen_value(site, node->operands[0]);
        asm_jump_if_value(site.gen->as, R0, test, node->operands[1]->term->value, target);
    } else {
        gen_operands(site, node);
        asm_jump_if(site.gen->as, R0, test, R1, target);
    }
}

static void gen_jump(struct site site, const struct node *node, bool truth, struct label target)
{
    struct assembler *as = site.gen->as;
    Pb__Op op = node->term->op;
    struct comparison comparison;

    if (find_comparison(op, &comparison)) {
        gen_compare(site, node, truth ? comparison.if_true : comparison.if_false, target);
    } else if (op == PB__OP__OP_LOGICAL_AND || op == PB__OP__OP_LOGICAL_OR) {
        gen_short_circuit(site, node, op == PB__OP__OP_LOGICAL_OR, truth, target);
    } else if (op == PB__OP__OP_NOT) {
        gen_jump(site, node->operands[0], !truth, target);
    } else if (op == PB__OP__OP_PRESENT) {
        gen_load_start(site.gen, R0, node->term->value);
        asm_jump_if_value(as, R0, truth ? BPF_JNE : BPF_JEQ, HEADER_ABSENT, target);
    } else {
        gen_value(site, node);
        asm_jump_if_value(as, R0, truth ? BPF_JNE : BPF_JEQ, 0, target);
    }
}

static void gen_choose(struct site site, const struct node *condition, const struct node *if_true,
                       const struct node *if_false)
{
    struct label otherwise = asm_label(site.gen->as);
    struct label done = asm_label(site.gen->as);

    gen_jump(site, condition, false, otherwise);
    gen_value(site, if_true);
    asm_jump(site.gen->as, done);
    asm_place(site.gen->as, otherwise);
    gen_value(site, if_false);
    asm_place(site.gen->as, done);
}

static void gen_truth(struct site site, const struct node *node)
{
    static const Pb__Term one = {.op = PB__OP__OP_CONSTANT, .value = 1};
    static const Pb__Term zero = {.op = PB__OP__OP_CONSTANT};

    gen_choose(site, node, &(struct node){.term = &one}, &(struct node){.term = &zero});
}

static void gen_arithmetic(struct site site, const struct node *node, uint8_t op)
{
    uint64_t right_mask = op == BPF_LSH || op == BPF_RSH ? 63 : UINT64_MAX;
    bool divides = op == BPF_DIV || op == BPF_MOD; /* The verifier refuses a constant 0. */

    if (is_constant(node->operands[1]) && !divides) {
        gen_value(site, node->operands[0]);
        asm_alu_value(site.gen->as, op, R0, node->operands[1]->term->value & right_mask);
        return;
    }
    gen_operands(site, node);
    if (right_mask != UINT64_MAX)
        asm_alu_value(site.gen->as, BPF_AND, R1, right_mask);
    asm_alu(site.gen->as, op, R0, R1);
}

static void gen_header_property(struct generator *gen, const Pb__Term *term)
{
    struct label done = asm_label(gen->as);

    asm_alu_value(gen->as, BPF_MOV, R0, 0);
    gen_load_start(gen, R1, term->value);
    asm_jump_if_value(gen->as, R1, BPF_JEQ, HEADER_ABSENT, done);
    if (term->op == PB__OP__OP_HEADER_LENGTH) {
        gen_load_length(gen, R0, term->value);
    } else {
        asm_alu(gen->as, BPF_MOV, R0, R1);
        asm_load(gen->as, R1, SLACK);
        asm_alu(gen->as, BPF_SUB, R0, R1);
    }
    asm_place(gen->as, done);
}

void gen_port_address(struct generator *gen, enum reg target, enum reg index)
{
    asm_alu(gen->as, BPF_MOV, R_SPARE, index);
    asm_alu_value(gen->as, BPF_MUL, R_SPARE, sizeof(struct kernel_port));
    asm_map_value(gen->as, target, gen->environment->node_map, offsetof(struct node_memory, ports));
    asm_alu(gen->as, BPF_ADD, target, R_SPARE);
}

void gen_port_member(struct generator *gen, struct location member)
{
    struct assembler *as = gen->as;
    struct label done = asm_label(as);

    asm_alu(as, BPF_MOV, R1, R0);
    asm_alu_value(as, BPF_MOV, R0, 0);
    asm_jump_if_value(as, R1, BPF_JGT, EPC_MAX_PORTS, done);
    gen_port_address(gen, R1, R1);
    asm_load(as, R0, member);
    asm_place(as, done);
}

void gen_port_index(struct generator *gen)
{
    struct assembler *as = gen->as;
    struct location number = location_part(STACK_WORD, 0, sizeof(uint64_t));
    struct label done = asm_label(as);

    asm_store(as, number, R0);
    gen_map_call(gen, BPF_FUNC_map_lookup_elem, gen->environment->number_map, number);
    asm_alu(as, BPF_MOV, R1, R0);
    asm_alu_value(as, BPF_MOV, R0, EBPF_NO_PORT);
    asm_jump_if_value(as, R1, BPF_JEQ, 0, done);
    asm_load(as, R0, (struct location){R1, 0, sizeof(uint32_t)});
    asm_place(as, done);
}

void gen_cell_address(struct generator *gen, uint32_t array, struct label none)
{
    asm_jump_if_value(gen->as, R0, BPF_JGE, gen->program->registers[array]->size, none);
    asm_alu(gen->as, BPF_MOV, R1, R0);
    asm_alu_value(gen->as, BPF_MUL, R1, sizeof(uint64_t));
    asm_map_value(gen->as, R0, gen->environment->register_maps[array], 0);
    asm_alu(gen->as, BPF_ADD, R0, R1);
}

static void gen_read_cell(struct generator *gen, uint32_t array)
{
    struct assembler *as = gen->as;
    struct label none = asm_label(as);
    struct label done = asm_label(as);

    gen_cell_address(gen, array, none);
    asm_load(as, R0, (struct location){R0, 0, sizeof(uint64_t)});
    asm_alu_value(as, BPF_AND, R0, bits_mask(gen->program->registers[array]->bits));
    asm_jump(as, done);
    asm_place(as, none);
    asm_alu_value(as, BPF_MOV, R0, 0);
    asm_place(as, done);
}

/* An operator without operands. */
static void gen_out_index(struct generator *gen)
{
    struct assembler *as = gen->as;
    struct label by_number = asm_label(as);
    struct label none = asm_label(as);
    struct label done = asm_label(as);

    asm_load(as, R0, CPU(output_port));
    asm_load(as, R1, CPU(output_kind));
    asm_jump_if_value(as, R1, BPF_JEQ, PB__OUTPUT_KIND__OUTPUT_NUMBER, by_number);
    asm_jump_if_value(as, R1, BPF_JNE, PB__OUTPUT_KIND__OUTPUT_INDEX, none);
    asm_jump_if_value(as, R0, BPF_JLT, EBPF_NO_PORT, done);
    asm_place(as, none);
    asm_alu_value(as, BPF_MOV, R0, EBPF_NO_PORT);
    asm_jump(as, done);
    asm_place(as, by_number);
    gen_port_index(gen);
    asm_place(as, done);
}

static void gen_leaf(struct generator *gen, const Pb__Term *term)
{
    struct assembler *as = gen->as;

    switch (term->op) {
    case PB__OP__OP_FIELD:
        gen_read_field(gen, term->field);
        break;
    case PB__OP__OP_HEADER_START:
    case PB__OP__OP_HEADER_LENGTH:
        gen_header_property(gen, term);
        break;
    case PB__OP__OP_FRAME_LENGTH:
        asm_load(as, R0, FRAME(size));
        break;
    case PB__OP__OP_TRUNCATED:
        asm_load(as, R0, FRAME(truncated));
        break;
    case PB__OP__OP_NODE_ID:
        asm_alu_value(as, BPF_MOV, R0, gen->environment->node->id);
        break;
    case PB__OP__OP_IN_INDEX:
        asm_load(as, R0, IN_PORT);
        break;
    case PB__OP__OP_OUT_INDEX:
        gen_out_index(gen);
        break;
    case PB__OP__OP_TIME:
        gen->needs.time = true;
        asm_load(as, R0, FRAME(time));
        break;
    case PB__OP__OP_RANDOM:
        asm_call(as, BPF_FUNC_get_prandom_u32);
        asm_alu_value(as, BPF_AND, R0, UINT32_MAX);
        break;
    case PB__OP__OP_CURRENT_START:
        asm_load(as, R0, CPU(current));
        asm_load(as, R1, SLACK);
        asm_alu(as, BPF_SUB, R0, R1);
        break;
    case PB__OP__OP_SEGMENT_SIZE:
        asm_load(as, R0, SKB(gso_size));
        break;
    case PB__OP__OP_IS_COPY:
        asm_load(as, R0, FRAME(is_copy));
        break;
    default:
        asm_alu_value(as, BPF_MOV, R0, term->value);
    }
}

/* An operator whose only operand is in R0. */
static void gen_unary(struct generator *gen, const Pb__Term *term)
{
    switch (term->op) {
    case PB__OP__OP_FIELD_AT:
        gen_read_field_at(gen, term->field);
        break;
    case PB__OP__OP_PORT_NUMBER:
        gen_port_member(gen, PORT_MEMBER(number));
        break;
    case PB__OP__OP_PORT_ROLE:
        gen_port_member(gen, PORT_MEMBER(role));
        break;
    case PB__OP__OP_PORT_FLOODS:
        gen_port_member(gen, PORT_MEMBER(floods));
        break;
    case PB__OP__OP_PORT_UP:
        gen_port_member(gen, PORT_MEMBER(up));
        break;
    case PB__OP__OP_PORT_INDEX:
        gen_port_index(gen);
        break;
    default:
        gen_read_cell(gen, term->value);
    }
}

static bool is_condition(Pb__Op op)
{
    return op == PB__OP__OP_PRESENT || op == PB__OP__OP_NOT || op == PB__OP__OP_LOGICAL_AND ||
           op == PB__OP__OP_LOGICAL_OR || find_comparison(op, &(struct comparison){0});
}

static void gen_value(struct site site, const struct node *node)
{
    /* BPF divides by zero just as a pipeline does. */
    static const uint8_t alu_ops[] = {
        [PB__OP__OP_ADD] = BPF_ADD,        [PB__OP__OP_SUBTRACT] = BPF_SUB,
        [PB__OP__OP_MULTIPLY] = BPF_MUL,   [PB__OP__OP_AND] = BPF_AND,
        [PB__OP__OP_OR] = BPF_OR,          [PB__OP__OP_XOR] = BPF_XOR,
        [PB__OP__OP_SHIFT_LEFT] = BPF_LSH, [PB__OP__OP_SHIFT_RIGHT] = BPF_RSH,
        [PB__OP__OP_DIVIDE] = BPF_DIV,     [PB__OP__OP_REMAINDER] = BPF_MOD,
    };
    Pb__Op op = node->term->op;

    if (is_condition(op)) {
        gen_truth(site, node);
    } else if (op == PB__OP__OP_CHOOSE) {
        gen_choose(site, node->operands[0], node->operands[1], node->operands[2]);
    } else if (node->operands[1]) {
        gen_arithmetic(site, node, alu_ops[op]);
    } else if (node->operands[0]) {
        gen_value(site, node->operands[0]);
        gen_unary(site.gen, node->term);
    } else {
        gen_leaf(site.gen, node->term);
    }
}

/* NOLINTEND(clang-analyzer-core.NullDereference) */

void gen_expression(struct generator *gen, const Pb__Expression *expression)
{
    struct tree tree;

    gen_value((struct site){gen, 0}, build_tree(&tree, expression));
}

void gen_branch(struct generator *gen, const Pb__Expression *expression, bool truth,
                struct label target)
{
    struct tree tree;

    gen_jump((struct site){gen, 0}, build_tree(&tree, expression), truth, target);
}
