#include "pipeline/evaluate.h"

#include <string.h>

#include "pipeline/bits.h"

static inline uint64_t read_field(struct frame_state *state, const Pb__Field *field, uint64_t skip)
{
    const uint8_t *base = state_locate(state, field, skip, field->length);

    return base ? bits_get(base, field->offset, field->length) : 0;
}

static inline uint64_t operand(struct frame_state *state, const Pb__Term *term)
{
    switch (term->op) {
    case PB__OP__OP_FIELD:
        return read_field(state, term->field, 0);
    case PB__OP__OP_PRESENT:
        return state_has_header(state, term->value);
    case PB__OP__OP_HEADER_START:
        return state_has_header(state, term->value) ? state->headers[term->value].start : 0;
    case PB__OP__OP_HEADER_LENGTH:
        return state_has_header(state, term->value) ? state->headers[term->value].length : 0;
    case PB__OP__OP_FRAME_LENGTH:
        return state->frame->size;
    case PB__OP__OP_TRUNCATED:
        return state->truncated;
    case PB__OP__OP_NODE_ID:
        return state->node->id;
    case PB__OP__OP_IN_INDEX:
        return state->in_port;
    default:
        return term->value;
    }
}

static inline uint64_t unary(struct frame_state *state, const Pb__Term *term, uint64_t value)
{
    if (term->op == PB__OP__OP_NOT)
        return !value;
    if (term->op == PB__OP__OP_FIELD_AT)
        return read_field(state, term->field, value);

    const struct port_record *port = node_port(state->node, value);
    if (!port)
        return 0;
    if (term->op == PB__OP__OP_PORT_NUMBER)
        return port->number;
    return term->op == PB__OP__OP_PORT_ROLE ? port->role : port->floods;
}

static inline uint64_t binary(Pb__Op op, uint64_t left, uint64_t right)
{
    switch (op) {
    case PB__OP__OP_ADD:
        return left + right;
    case PB__OP__OP_SUBTRACT:
        return left - right;
    case PB__OP__OP_MULTIPLY:
        return left * right;
    case PB__OP__OP_AND:
        return left & right;
    case PB__OP__OP_OR:
        return left | right;
    case PB__OP__OP_XOR:
        return left ^ right;
    case PB__OP__OP_SHIFT_LEFT:
        return left << right % 64;
    case PB__OP__OP_SHIFT_RIGHT:
        return left >> right % 64;
    case PB__OP__OP_EQUAL:
        return left == right;
    case PB__OP__OP_NOT_EQUAL:
        return left != right;
    case PB__OP__OP_LESS:
        return left < right;
    case PB__OP__OP_LESS_EQUAL:
        return left <= right;
    case PB__OP__OP_GREATER:
        return left > right;
    case PB__OP__OP_GREATER_EQUAL:
        return left >= right;
    case PB__OP__OP_LOGICAL_AND:
        return left && right;
    default:
        return left || right;
    }
}

uint64_t evaluate_binary(Pb__Op op, uint64_t left, uint64_t right)
{
    return binary(op, left, right);
}

/* NOLINTBEGIN(clang-analyzer-core.*): the validator has shown that the stack never runs dry. */
uint64_t evaluate(struct frame_state *state, const Pb__Expression *expression)
{
    uint64_t below[PROGRAM_MAX_STACK]; /* The stack but for its top. */
    size_t depth = 0;
    uint64_t top = 0;

    for (size_t i = 0; i < expression->n_terms; i++) {
        const Pb__Term *term = expression->terms[i];

        switch (program_op_operands(term->op)) {
        case 0:
            below[depth++] = top;
            top = operand(state, term);
            break;
        case 1:
            top = unary(state, term, top);
            break;
        case 2:
            top = binary(term->op, below[--depth], top);
            break;
        default:
            depth -= 2;
            top = below[depth] ? below[depth + 1] : top;
        }
    }
    return top;
}
/* NOLINTEND(clang-analyzer-core.*) */

void evaluate_wide(struct frame_state *state, const Pb__Expression *expression, uint8_t *bytes)
{
    const Pb__Field *field = expression->terms[0]->field;
    const uint8_t *base = state_locate(state, field, 0, field->length);

    if (base)
        memmove(bytes, base + field->offset / 8, field->length / 8);
    else
        memset(bytes, 0, field->length / 8);
}

size_t evaluate_keys(struct frame_state *state, Pb__Key *const *keys, size_t n_keys, uint8_t *bytes)
{
    size_t position = 0;

    for (size_t i = 0; i < n_keys; i++) {
        const Pb__Key *key = keys[i];
        size_t size = DIV_ROUND_UP(key->bits, 8);

        if (key->bits > PROGRAM_MAX_VALUE_BITS) {
            evaluate_wide(state, key->value, bytes + position);
        } else {
            uint64_t value = evaluate(state, key->value) & bits_mask(key->bits);

            for (size_t byte = size; byte-- > 0; value >>= 8)
                bytes[position + byte] = value;
        }
        position += size;
    }
    return position;
}
