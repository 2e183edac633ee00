/* Turns expressions into steps. A step has one operand of any kind, and one that is a constant or a
 * temporary. Logic becomes branches, which run side by side at the same positions. */
#include <stdlib.h>
#include <string.h>

#include "pipeline/bits.h"
#include "pipeline/compiler/fpga/microcode.h"

#define MAX_OPERATIONS 65536

label micro_refuse(struct microcode *code, const char *format, ...)
{
    va_list args;

    va_start(args, format);

    char *cause = xvasprintf(format, args);
    if (!code->status)
        code->status = epc_fail(code->error, -ENOTSUP, "%s: table '%s': %s", code->table->owner,
                                code->table->name, cause);
    free(cause);
    va_end(args);
    return LABEL_FINISH;
}

label micro_add(struct microcode *code, struct operation operation)
{
    if (code->n_operations >= MAX_OPERATIONS && operation.kind != POSITION_LOOKUP)
        return micro_refuse(code, "it has more instructions than the circuit has steps");
    operation.table = code->table;
    *ARRAY_APPEND(code->operations, code->n_operations) = operation;
    return LABEL_OPERATION + code->n_operations - 1;
}

label micro_step(struct microcode *code, struct step step)
{
    return micro_add(code, (struct operation){.kind = POSITION_STEP, .step = step});
}

/* The operands of the root, from the left. */
static struct tree branch_of(struct tree tree, unsigned index)
{
    Pb__Term *const *term = tree.root - 1;

    for (unsigned wanted = program_op_operands((*tree.root)->op) - 1 - index; wanted; term--)
        wanted += program_op_operands((*term)->op) - 1;
    return (struct tree){term};
}

static uint64_t known_parameter(const Pb__Choice *choice, const Pb__Field *field)
{
    uint8_t bytes[PROGRAM_MAX_PARAMETERS] = {0};

    if (choice->parameters.len)
        memcpy(bytes, choice->parameters.data, choice->parameters.len);
    return bits_get(bytes, field->offset, field->length);
}

bool micro_is_constant(const struct microcode *code, struct tree tree, uint64_t *value)
{
    const Pb__Term *term = *tree.root;
    uint64_t right;

    *value = term->value;
    if (term->op == PB__OP__OP_FIELD && term->field->space == PB__SPACE__SPACE_PARAMETER &&
        code->choice) {
        *value = known_parameter(code->choice, term->field);
        return true;
    }
    if (term->op == PB__OP__OP_NOT && micro_is_constant(code, branch_of(tree, 0), value)) {
        *value = !*value;
        return true;
    }
    if (term->op == PB__OP__OP_CHOOSE && micro_is_constant(code, branch_of(tree, 0), value))
        return micro_is_constant(code, branch_of(tree, *value ? 1 : 2), value);
    if (program_op_operands(term->op) != 2)
        return term->op == PB__OP__OP_CONSTANT;
    if (!micro_is_constant(code, branch_of(tree, 1), &right))
        return false;
    if (!right && (term->op == PB__OP__OP_AND || term->op == PB__OP__OP_LOGICAL_AND))
        *value = 0;
    else if (!micro_is_constant(code, branch_of(tree, 0), value))
        return false;
    *value = program_op_apply(term->op, *value, right);
    return true;
}

struct operand micro_field(struct microcode *code, const Pb__Field *field)
{
    struct operand operand = {FROM_SCRATCH, .offset = field->offset, .width = field->length};
    unsigned end = DIV_ROUND_UP(field->offset + field->length, 8);

    if (field->space == PB__SPACE__SPACE_METADATA) {
        if (end > CIRCUIT_METADATA)
            micro_refuse(code, "the circuit has %d bytes of metadata", CIRCUIT_METADATA);
    } else if (field->space == PB__SPACE__SPACE_PARAMETER) {
        operand.offset += 8 * CIRCUIT_METADATA;
    } else if (end > code->circuit->head_bytes) {
        micro_refuse(code, "a field lies past the circuit's head of %u bytes",
                     code->circuit->head_bytes);
    } else if (field->space == PB__SPACE__SPACE_HEADER) {
        operand.source = FROM_HEADER;
        operand.slot = field->slot;
        code->slots.is_kept[field->slot] = true;
    } else {
        operand.source = FROM_PACKET;
    }
    return operand;
}

static bool source_of(Pb__Op op, enum source *source)
{
    static const enum source sources[] = {
        [PB__OP__OP_PRESENT] = FROM_PRESENT,      [PB__OP__OP_HEADER_START] = FROM_START,
        [PB__OP__OP_HEADER_LENGTH] = FROM_LENGTH, [PB__OP__OP_FRAME_LENGTH] = FROM_FRAME_LENGTH,
        [PB__OP__OP_TRUNCATED] = FROM_TRUNCATED,  [PB__OP__OP_NODE_ID] = FROM_NODE_ID,
        [PB__OP__OP_IN_INDEX] = FROM_IN_INDEX,    [PB__OP__OP_PORT_NUMBER] = FROM_PORT_NUMBER,
        [PB__OP__OP_PORT_ROLE] = FROM_PORT_ROLE,  [PB__OP__OP_PORT_FLOODS] = FROM_PORT_FLOODS,
        [PB__OP__OP_PORT_UP] = FROM_PORT_UP,
    };

    *source = (size_t)op < ARRAY_SIZE(sources) ? sources[op] : FROM_TEMP;
    return *source != FROM_TEMP;
}

void micro_narrow(struct operand *operand, unsigned bits)
{
    if (operand->width <= bits)
        return;
    if (operand->source >= FROM_HEADER && operand->source <= FROM_SCRATCH)
        operand->offset += operand->width - bits;
    operand->width = bits;
}

/* How many of its left operand's low bits the root keeps, if that is all that it does; or 0. */
static unsigned bits_kept(const struct microcode *code, struct tree tree)
{
    Pb__Op op = (*tree.root)->op;
    uint64_t right;

    if (program_op_operands(op) != 2 || !micro_is_constant(code, branch_of(tree, 1), &right))
        return 0;
    if (op == PB__OP__OP_AND)
        return right & (right + 1) ? 0 : __builtin_popcountll(right);
    if (op == PB__OP__OP_MULTIPLY || op == PB__OP__OP_DIVIDE)
        return right == 1 ? 64 : 0;
    return op <= PB__OP__OP_SHIFT_RIGHT && !right ? 64 : 0;
}

struct operand micro_operand(struct microcode *code, struct tree tree, unsigned temp,
                             struct tree *first)
{
    const Pb__Term *term = *tree.root;
    struct operand operand = {.width = 64};
    uint64_t value;

    if (bits_kept(code, tree)) {
        operand = micro_operand(code, branch_of(tree, 0), temp, first);
        micro_narrow(&operand, bits_kept(code, tree));
        return operand;
    }
    *first = (struct tree){NULL};
    if (term->op == PB__OP__OP_FIELD && !micro_is_constant(code, tree, &value))
        return micro_field(code, term->field);
    if (term->op == PB__OP__OP_FIELD_AT) {
        operand = micro_field(code, term->field);
        *first = branch_of(tree, 0);
    } else if (!source_of(term->op, &operand.source)) {
        *first = tree;
    } else if (operand.source <= FROM_LENGTH) {
        operand.slot = term->value;
        code->slots.is_kept[operand.slot] = true;
    } else if (operand.source >= FROM_PORT_NUMBER && tree.root[-1]->op != PB__OP__OP_IN_INDEX) {
        *first = branch_of(tree, 0);
    }
    operand.is_indexed = first->root && operand.source != FROM_TEMP;
    operand.temp = first->root ? temp : 0;
    return operand;
}

struct sink micro_to_temp(struct microcode *code, unsigned temp, label next)
{
    if (temp >= CIRCUIT_TEMPS)
        micro_refuse(code, "it needs more than the circuit's %d temporaries at once",
                     CIRCUIT_TEMPS);
    return (struct sink){TO_TEMP, {.temp = temp}, next, next};
}

label micro_constant(struct microcode *code, uint64_t value, struct sink sink)
{
    if (sink.store == TO_NOWHERE)
        return value ? sink.if_true : sink.if_false;
    return micro_step(code, (struct step){.right.value = value, .swaps = true, .sink = sink});
}

label micro_read(struct microcode *code, struct tree tree, unsigned temp, struct step step)
{
    struct tree first;

    step.left = micro_operand(code, tree, temp, &first);

    label next = micro_step(code, step);
    return first.root ? micro_evaluate(code, first, temp, micro_to_temp(code, temp, next)) : next;
}

/* Multiplies or divides by a power of 2. */
static bool reduce(Pb__Op op, struct step *step)
{
    uint64_t factor = step->right.value;

    if (step->right.is_temp || __builtin_popcountll(factor) != 1 ||
        (step->swaps && op != PB__OP__OP_MULTIPLY))
        return false;
    step->swaps = false;
    if (op == PB__OP__OP_REMAINDER) {
        step->alu = ALU_AND;
        step->right.value = factor - 1;
    } else {
        step->alu = op == PB__OP__OP_MULTIPLY ? ALU_SHIFT_LEFT : ALU_SHIFT_RIGHT;
        step->right.value = __builtin_ctzll(factor);
    }
    return true;
}

static bool choose_alu(Pb__Op op, struct step *step)
{
    static const enum alu alus[] = {
        [PB__OP__OP_ADD] = ALU_ADD,
        [PB__OP__OP_SUBTRACT] = ALU_SUBTRACT,
        [PB__OP__OP_AND] = ALU_AND,
        [PB__OP__OP_OR] = ALU_OR,
        [PB__OP__OP_XOR] = ALU_XOR,
        [PB__OP__OP_SHIFT_LEFT] = ALU_SHIFT_LEFT,
        [PB__OP__OP_SHIFT_RIGHT] = ALU_SHIFT_RIGHT,
        [PB__OP__OP_EQUAL] = ALU_EQUAL,
        [PB__OP__OP_NOT_EQUAL] = ALU_NOT_EQUAL,
        [PB__OP__OP_LESS] = ALU_LESS,
        [PB__OP__OP_LESS_EQUAL] = ALU_LESS_EQUAL,
        [PB__OP__OP_GREATER] = ALU_LESS,
        [PB__OP__OP_GREATER_EQUAL] = ALU_LESS_EQUAL,
        [PB__OP__OP_REMAINDER] = ALU_LEFT,
    };

    step->alu = alus[op];
    step->swaps ^= op == PB__OP__OP_GREATER || op == PB__OP__OP_GREATER_EQUAL;
    return step->alu != ALU_LEFT || reduce(op, step);
}

/* That reading 'tree' as an operand takes, much as Sethi and Ullman count registers. */
static unsigned count_temps(struct tree tree)
{
    unsigned n_operands = program_op_operands((*tree.root)->op), most = 0, n_hardest = 0;

    for (unsigned i = 0; i < n_operands; i++) {
        unsigned count = count_temps(branch_of(tree, i));

        n_hardest = count > most ? 1 : n_hardest + (count == most);
        most = MAX(most, count);
    }
    return n_operands ? MAX(most + (n_hardest > 1), 1) : 0;
}

static label compute(struct microcode *code, struct tree tree, unsigned temp, struct sink sink)
{
    struct tree sides[] = {branch_of(tree, 0), branch_of(tree, 1)};
    struct step step = {.sink = sink};

    /* A constant goes on the right, and otherwise the harder side, which is evaluated first. */
    if (!micro_is_constant(code, sides[1], &step.right.value)) {
        step.swaps = micro_is_constant(code, sides[0], &step.right.value);
        if (!step.swaps) {
            step.right = (struct amount){true, temp};
            step.swaps = count_temps(sides[0]) > count_temps(sides[1]);
        }
    }

    struct tree left = sides[step.swaps], right = sides[!step.swaps];
    if (!choose_alu((*tree.root)->op, &step))
        return micro_refuse(code, "the circuit multiplies and divides only by powers of 2");
    if (!step.right.is_temp)
        return micro_read(code, left, temp, step);
    return micro_evaluate(code, right, temp,
                          micro_to_temp(code, temp, micro_read(code, left, temp + 1, step)));
}

static label decide(struct microcode *code, struct tree tree, unsigned temp, struct sink sink)
{
    label if_true = micro_constant(code, 1, sink), if_false = micro_constant(code, 0, sink);
    label second = micro_branch(code, branch_of(tree, 1), temp, if_true, if_false);

    if ((*tree.root)->op == PB__OP__OP_LOGICAL_AND)
        return micro_branch(code, branch_of(tree, 0), temp, second, if_false);
    return micro_branch(code, branch_of(tree, 0), temp, if_true, second);
}

static label choose(struct microcode *code, struct tree tree, unsigned temp, struct sink sink)
{
    label then = micro_evaluate(code, branch_of(tree, 1), temp, sink);
    label otherwise = micro_evaluate(code, branch_of(tree, 2), temp, sink);

    return micro_branch(code, branch_of(tree, 0), temp, then, otherwise);
}

static bool ends_with(struct tree tree, const Pb__Op *ops, size_t count)
{
    /* Comparing from the root never leaves the tree while the two agree. */
    for (size_t i = 0; i < count; i++) {
        if ((*(tree.root - i))->op != ops[count - 1 - i])
            return false;
    }
    return true;
}

static struct guard find_guard(struct tree tree)
{
    static const Pb__Op adjacent[] = {PB__OP__OP_HEADER_START, PB__OP__OP_HEADER_LENGTH,
                                      PB__OP__OP_ADD, PB__OP__OP_HEADER_START, PB__OP__OP_EQUAL};
    Pb__Term *const *terms = tree.root;

    if (terms[0]->op == PB__OP__OP_PRESENT)
        return (struct guard){GUARD_PRESENT, .slots = {terms[0]->value, terms[0]->value}};
    if (ends_with(tree, adjacent, ARRAY_SIZE(adjacent)) && terms[-4]->value == terms[-3]->value)
        return (struct guard){GUARD_ADJACENT, .slots = {terms[-4]->value, terms[-1]->value}};
    return (struct guard){.kind = GUARD_NONE};
}

/* Puts the guard on a copy of the step that comes sooner in the program, so that it costs none. */
static label add_guard(struct microcode *code, struct guard guard, label if_true, label if_false)
{
    label next = MAX(if_true, if_false);
    struct step step = {.sink.if_false = next};

    if (next >= LABEL_OPERATION) {
        const struct operation *operation = &code->operations[next - LABEL_OPERATION];

        if (operation->kind == POSITION_STEP && !operation->step.guard.kind)
            step = operation->step;
    }
    step.guard = guard;
    step.guard.inverts = next != if_true;
    step.guard.otherwise = MIN(if_true, if_false);
    code->slots.is_kept[guard.slots[0]] = code->slots.is_kept[guard.slots[1]] = true;
    return micro_step(code, step);
}

label micro_evaluate(struct microcode *code, struct tree tree, unsigned temp, struct sink sink)
{
    Pb__Op op = (*tree.root)->op;
    enum source source;
    uint64_t value;

    if (micro_is_constant(code, tree, &value))
        return micro_constant(code, value, sink);
    if (sink.store == TO_NOWHERE && find_guard(tree).kind)
        return add_guard(code, find_guard(tree), sink.if_true, sink.if_false);
    if (bits_kept(code, tree) == 64)
        return micro_evaluate(code, branch_of(tree, 0), temp, sink);
    switch (op) {
    case PB__OP__OP_SEGMENT_SIZE:
    case PB__OP__OP_IS_COPY:
        return micro_constant(code, 0, sink);
    case PB__OP__OP_TIME:
        return micro_refuse(code, "the circuit has no clock, and so no meters");
    case PB__OP__OP_RANDOM:
        return micro_refuse(code, "the circuit has no random numbers");
    case PB__OP__OP_REGISTER:
        return micro_refuse(code, "the circuit has no registers");
    case PB__OP__OP_OUT_INDEX:
        return micro_refuse(code, "the circuit cannot read the chosen port");
    case PB__OP__OP_PORT_INDEX:
        return micro_refuse(code, "the circuit cannot find a port's index from its number");
    case PB__OP__OP_NOT:
        if (sink.store == TO_NOWHERE)
            return micro_branch(code, branch_of(tree, 0), temp, sink.if_false, sink.if_true);
        return micro_read(code, branch_of(tree, 0), temp, (struct step){ALU_EQUAL, .sink = sink});
    case PB__OP__OP_LOGICAL_AND:
    case PB__OP__OP_LOGICAL_OR:
        return decide(code, tree, temp, sink);
    case PB__OP__OP_CHOOSE:
        return choose(code, tree, temp, sink);
    default:
        if (program_op_operands(op) == 2)
            return compute(code, tree, temp, sink);
        if (op != PB__OP__OP_FIELD && op != PB__OP__OP_FIELD_AT && !source_of(op, &source))
            return micro_refuse(code, "the circuit has no operator %d", op);
        return micro_read(code, tree, temp, (struct step){.sink = sink});
    }
}

label micro_branch(struct microcode *code, struct tree tree, unsigned temp, label if_true,
                   label if_false)
{
    return micro_evaluate(code, tree, temp,
                          (struct sink){.if_true = if_true, .if_false = if_false});
}
