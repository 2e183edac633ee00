#include "pipeline/compiler/expression.h"

#include <epc/port.h>

#include "pipeline/bits.h"

static bool ends_in_constants(const struct expression *expression, size_t count)
{
    for (size_t i = 1; i <= count; i++) {
        if (i > expression->n_terms ||
            expression->terms[expression->n_terms - i].op != PB__OP__OP_CONSTANT)
            return false;
    }
    return true;
}

void expression_push(struct expression *expression, struct term term)
{
    struct term *end = expression->terms + expression->n_terms;

    if (program_op_operands(term.op) == 2 && ends_in_constants(expression, 2)) {
        end[-2].value = program_op_apply(term.op, end[-2].value, end[-1].value);
        expression->n_terms--;
    } else if (term.op == PB__OP__OP_NOT && ends_in_constants(expression, 1)) {
        end[-1].value = !end[-1].value;
    } else if (expression->n_terms < PROGRAM_MAX_TERMS) {
        expression->terms[expression->n_terms++] = term;
    } else {
        expression->is_too_long = true;
    }
}

void expression_push_op(struct expression *expression, Pb__Op op)
{
    expression_push(expression, (struct term){.op = op});
}

void expression_push_constant(struct expression *expression, uint64_t value)
{
    expression_push(expression, (struct term){.op = PB__OP__OP_CONSTANT, .value = value});
}

void expression_append(struct expression *expression, const struct expression *tail)
{
    for (size_t i = 0; i < tail->n_terms; i++)
        expression_push(expression, tail->terms[i]);
    expression->is_too_long |= tail->is_too_long;
}

static void reverse(struct term *terms, size_t start, size_t end)
{
    for (; start + 1 < end; start++, end--) {
        struct term first = terms[start];

        terms[start] = terms[end - 1];
        terms[end - 1] = first;
    }
}

void expression_rotate(struct expression *expression, size_t start, size_t middle)
{
    reverse(expression->terms, start, middle);
    reverse(expression->terms, middle, expression->n_terms);
    reverse(expression->terms, start, expression->n_terms);
}

const struct term *expression_lone(const struct expression *expression, Pb__Op op)
{
    return expression->n_terms == 1 && expression->terms[0].op == op ? expression->terms : NULL;
}

bool expression_equal(const struct expression *a, const struct expression *b)
{
    for (size_t i = 0; i < a->n_terms && i < b->n_terms; i++) {
        const struct term *x = &a->terms[i];
        const struct term *y = &b->terms[i];

        if (x->op != y->op || x->value != y->value || x->header != y->header ||
            x->instance != y->instance || x->space != y->space || x->offset != y->offset ||
            x->length != y->length)
            return false;
    }
    return a->n_terms == b->n_terms;
}

int expression_check(const struct expression *expression, uint32_t max_lone_bits,
                     struct epc_error *error)
{
    const struct yaml_node *origin = expression->origin;
    uint32_t max_bits = expression->n_terms == 1 ? max_lone_bits : PROGRAM_MAX_VALUE_BITS;
    size_t depth = 0;

    if (expression->is_too_long)
        return yaml_fail(origin, error,
                         "an expression has at most %d terms; keep a part in "
                         "metadata",
                         PROGRAM_MAX_TERMS);
    for (size_t i = 0; i < expression->n_terms; i++) {
        const struct term *term = &expression->terms[i];

        if (term->length > max_bits)
            return yaml_fail(origin, error,
                             "a field of %u bits is too wide here: expressions "
                             "take up to %d bits, and keys and plain assignments up to %d",
                             term->length, PROGRAM_MAX_VALUE_BITS, PROGRAM_MAX_WIDE_BITS);
        depth = depth + 1 - program_op_operands(term->op);
        if (depth > PROGRAM_MAX_STACK)
            return yaml_fail(origin, error,
                             "an expression holds at most %d values at once; keep "
                             "a part in metadata",
                             PROGRAM_MAX_STACK);
    }
    return 0;
}

static uint32_t width_of(uint64_t value)
{
    return 64 - __builtin_clzll(value | 1);
}

/* 'operands' holds their greatest values. 'previous' is the term before, and so the last operand
 * if that is a constant. */
static uint64_t term_max(const struct term *term, const struct term *previous,
                         const uint64_t *operands)
{
    uint64_t result;

    switch (term->op) {
    case PB__OP__OP_CONSTANT:
        return term->value;
    case PB__OP__OP_FIELD:
    case PB__OP__OP_FIELD_AT:
        return bits_mask(term->length);
    case PB__OP__OP_HEADER_START:
    case PB__OP__OP_HEADER_LENGTH:
        return UINT16_MAX;
    case PB__OP__OP_FRAME_LENGTH:
    case PB__OP__OP_PORT_NUMBER:
        return UINT32_MAX;
    case PB__OP__OP_IN_INDEX:
        return EPC_MAX_PORTS;
    case PB__OP__OP_PORT_ROLE:
        return EPC_PORT_TO_SWITCH;
    case PB__OP__OP_ADD:
        return __builtin_add_overflow(operands[0], operands[1], &result) ? UINT64_MAX : result;
    case PB__OP__OP_MULTIPLY:
        return __builtin_mul_overflow(operands[0], operands[1], &result) ? UINT64_MAX : result;
    case PB__OP__OP_AND:
        return MIN(operands[0], operands[1]);
    case PB__OP__OP_OR:
    case PB__OP__OP_XOR:
        return bits_mask(width_of(operands[0] | operands[1]));
    case PB__OP__OP_SHIFT_LEFT:
        if (operands[1] >= 64 || operands[0] > UINT64_MAX >> operands[1])
            return UINT64_MAX;
        return operands[0] << operands[1];
    case PB__OP__OP_SHIFT_RIGHT:
        return operands[0] >> (previous->op == PB__OP__OP_CONSTANT ? previous->value % 64 : 0);
    case PB__OP__OP_CHOOSE:
        return MAX(operands[1], operands[2]);
    case PB__OP__OP_NODE_ID:
    case PB__OP__OP_SUBTRACT:
        return UINT64_MAX;
    default:
        return 1; /* All others give true or false. */
    }
}

uint64_t expression_max(const struct expression *expression)
{
    uint64_t stack[PROGRAM_MAX_STACK] = {0};
    size_t depth = 0;

    for (size_t i = 0; i < expression->n_terms; i++) {
        const struct term *term = &expression->terms[i];

        depth -= program_op_operands(term->op);
        stack[depth] = term_max(term, i ? term - 1 : term, &stack[depth]);
        depth++;
    }
    return stack[0];
}

uint32_t expression_bits(const struct expression *expression)
{
    const struct term *field = expression_lone(expression, PB__OP__OP_FIELD);

    return field ? field->length : width_of(expression_max(expression));
}

static Pb__Term *emit_term(struct build *build, const struct term *term,
                           const struct yaml_node *origin, uint32_t own_instance)
{
    Pb__Term *message = ARENA_MESSAGE(&build->arena, term);
    uint32_t instance = term->instance == OWN_INSTANCE ? own_instance : term->instance;
    uint32_t slot = term->header ? build_use_slot(build, term->header, instance, origin) : 0;

    message->op = term->op;
    if (term->op == PB__OP__OP_FIELD || term->op == PB__OP__OP_FIELD_AT) {
        message->field = ARENA_MESSAGE(&build->arena, field);
        message->field->space = term->space;
        message->field->slot = slot;
        message->field->offset = term->offset;
        message->field->length = term->length;
    } else {
        message->value = term->header ? slot : term->value;
    }
    return message;
}

Pb__Expression *expression_emit_for(struct build *build, const struct expression *expression,
                                    uint32_t own_instance)
{
    Pb__Expression *message = ARENA_MESSAGE(&build->arena, expression);

    message->n_terms = expression->n_terms;
    message->terms = arena_array(&build->arena, message->n_terms, sizeof *message->terms);
    for (size_t i = 0; i < message->n_terms; i++)
        message->terms[i] =
            emit_term(build, &expression->terms[i], expression->origin, own_instance);
    return message;
}

Pb__Expression *expression_emit(struct build *build, const struct expression *expression)
{
    return expression_emit_for(build, expression, 0);
}

Pb__Field *expression_emit_field(struct build *build, const struct expression *lone_field)
{
    return emit_term(build, lone_field->terms, lone_field->origin, 0)->field;
}
