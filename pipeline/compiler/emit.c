/* Turns the compiler's expressions into a program's. */
#include "pipeline/compiler/expression.h"

static uint32_t slot_of(struct build *build, struct occurrence of, uint32_t layer)
{
    if (!of.header || of.instance == OWN_INSTANCE)
        return 0;
    of.layer += layer;
    return build_use_slot(build, of);
}

static Pb__Field *emit_field(struct build *build, expr field, uint32_t layer)
{
    Pb__Field *message = ARENA_MESSAGE(&build->arena, field);

    message->space = field->space;
    message->slot = slot_of(build, field->of, layer);
    message->offset = field->offset;
    message->length = field->length;
    return message;
}

static void emit_terms(struct build *build, expr node, uint32_t layer, Pb__Expression *message)
{
    Pb__Term *term = ARENA_MESSAGE(&build->arena, term);

    build->work++;
    for (unsigned i = 0; i < program_op_operands(node->op); i++)
        emit_terms(build, node->operands[i], layer, message);
    term->op = node->op;
    if (node->op == PB__OP__OP_FIELD || node->op == PB__OP__OP_FIELD_AT)
        term->field = emit_field(build, node, layer);
    else
        term->value = node->of.header ? slot_of(build, node->of, layer) : node->value;
    *ARENA_APPEND(&build->arena, message->terms, message->n_terms) = term;
}

Pb__Expression *ex_emit_in(struct build *build, expr value, uint32_t layer)
{
    Pb__Expression *message = ARENA_MESSAGE(&build->arena, expression);

    if (!build->status)
        build->status = ex_check(value, PROGRAM_MAX_WIDE_BITS, build->at, build->error);
    if (!build->status)
        emit_terms(build, value, layer, message);
    return message;
}

Pb__Expression *ex_emit(struct build *build, expr value)
{
    return ex_emit_in(build, value, 0);
}

Pb__Field *ex_emit_field(struct build *build, expr field)
{
    return emit_field(build, field, 0);
}

Pb__Key *ex_emit_key(struct build *build, const char *name, expr value)
{
    Pb__Key *key = ARENA_MESSAGE(&build->arena, key);
    expr field = ex_main_field(value);
    bool is_whole =
        value->op == PB__OP__OP_FIELD && value->offset % 8 == 0 && value->length % 8 == 0;

    key->name = (char *)name;
    key->bits = ex_bits(value);
    key->format = field && field->length == key->bits ? field->format : PB__FORMAT__FORMAT_DECIMAL;
    key->value = ex_emit(build, is_whole ? value : ex_low(build, value));
    if (ex_is_wide(value) && !is_whole)
        key->high = ex_emit(build, ex_high(build, value));
    return key;
}
