/* Turns fields, expressions and keys into steps. An operand is named by its last term. */
#include "pipeline/bits.h"
#include "pipeline/machine/builder.h"
#include "pipeline/machine/state.h"

typedef Pb__Term *const *operand;

/* The values x for which x - low <= span. */
struct interval {
    uint64_t low;
    uint64_t span;
};

static bool is_in_memory(const Pb__Field *field)
{
    return field->space == PB__SPACE__SPACE_METADATA ||
           field->space == PB__SPACE__SPACE_PARAMETER || field->space == PB__SPACE__SPACE_ENTRY;
}

/* 'length' bits of the field, after its first 'skipped'. */
static struct code_field locate_part(const Pb__Field *field, uint32_t skipped, uint32_t length)
{
    static const uint16_t first_words[] = {
        [PB__SPACE__SPACE_METADATA] = MEMORY_METADATA,
        [PB__SPACE__SPACE_PARAMETER] = MEMORY_PARAMETERS,
        [PB__SPACE__SPACE_ENTRY] = MEMORY_ENTRY,
    };
    struct code_field part = {
        .slot = field->space == PB__SPACE__SPACE_HEADER    ? field->slot
                : field->space == PB__SPACE__SPACE_CURRENT ? SLOT_CURRENT
                                                           : SLOT_PACKET,
        .offset = 8 * first_words[field->space] + (field->offset + skipped) / 8,
        .end = DIV_ROUND_UP(field->offset + field->length, 8),
        .shift = (field->offset + skipped) % 8,
        .length = length,
    };

    part.reach = part.shift + length > 64 ? CODE_NEVER : MAX(part.offset + 8u, part.end);
    return part;
}

static struct code_field locate(const Pb__Field *field)
{
    return locate_part(field, 0, field->length);
}

static void emit_read_part(struct builder *builder, const Pb__Field *field, uint32_t skipped,
                           uint32_t length)
{
    emit(builder, (struct step){.kind = is_in_memory(field) ? STEP_MEMORY : STEP_FIELD,
                                .field = locate_part(field, skipped, length)});
}

static void emit_write_part(struct builder *builder, const Pb__Field *field, uint32_t skipped,
                            uint32_t length)
{
    emit(builder, (struct step){.kind = is_in_memory(field) ? STEP_SET_MEMORY : STEP_SET_FIELD,
                                .field = locate_part(field, skipped, length)});
}

/* The operand that was pushed before this one. */
static operand before(operand term)
{
    for (unsigned missing = 1; missing; term--)
        missing += program_op_operands((*term)->op) - 1;
    return term;
}

/* Which input the operand is, or N_INPUTS. */
static enum input input_of(struct builder *builder, operand term)
{
    switch ((*term)->op) {
    case PB__OP__OP_NODE_ID:
        return INPUT_NODE_ID;
    case PB__OP__OP_IN_INDEX:
        return INPUT_IN_INDEX;
    case PB__OP__OP_PORT_ROLE:
        return term[-1]->op == PB__OP__OP_IN_INDEX ? INPUT_IN_ROLE : N_INPUTS;
    case PB__OP__OP_TIME:
        builder->reads_time = true;
        return INPUT_TIME;
    case PB__OP__OP_TRUNCATED:
        return INPUT_TRUNCATED;
    case PB__OP__OP_IS_COPY:
        return INPUT_IS_COPY;
    case PB__OP__OP_SEGMENT_SIZE:
        return INPUT_SEGMENT_SIZE;
    default:
        return N_INPUTS;
    }
}

static struct step step_for(const Pb__Term *term)
{
    switch (term->op) {
    case PB__OP__OP_CONSTANT:
        return (struct step){.kind = STEP_CONSTANT, .value = term->value};
    case PB__OP__OP_FIELD:
        return (struct step){.kind = is_in_memory(term->field) ? STEP_MEMORY : STEP_FIELD,
                             .field = locate(term->field)};
    case PB__OP__OP_PRESENT:
        return (struct step){.kind = STEP_PRESENT, .index = term->value};
    case PB__OP__OP_HEADER_START:
        return (struct step){.kind = STEP_HEADER_START, .index = term->value};
    case PB__OP__OP_CURRENT_START:
        return (struct step){.kind = STEP_HEADER_START, .index = SLOT_CURRENT};
    case PB__OP__OP_HEADER_LENGTH:
        return (struct step){.kind = STEP_HEADER_LENGTH, .index = term->value};
    case PB__OP__OP_FRAME_LENGTH:
        return (struct step){.kind = STEP_FRAME_LENGTH};
    case PB__OP__OP_OUT_INDEX:
        return (struct step){.kind = STEP_OUT_INDEX};
    case PB__OP__OP_RANDOM:
        return (struct step){.kind = STEP_RANDOM};
    case PB__OP__OP_FIELD_AT:
        return (struct step){.kind = STEP_FIELD_AT, .field = locate(term->field)};
    case PB__OP__OP_NOT:
        return (struct step){.kind = STEP_EQUAL_CONSTANT};
    case PB__OP__OP_REGISTER:
        return (struct step){.kind = STEP_REGISTER, .index = term->value};
    default:
        return (struct step){.kind = STEP_PORT, .index = term->op};
    }
}

static void emit_operand(struct builder *builder, operand term);
static void emit_test(struct builder *builder, operand term, bool sense, label target);

static void emit_binary(struct builder *builder, operand term)
{
#define KIND_OF(op) [PB__OP__OP_##op] = STEP_##op,
    static const uint16_t kinds[] = {CODE_BINARY_OPS(KIND_OF)};
#undef KIND_OF
    const Pb__Term *right = term[-1];

    emit_operand(builder, before(term - 1));
    if (right->op == PB__OP__OP_CONSTANT) {
        emit(builder, (struct step){.kind = kinds[(*term)->op] + 1, .value = right->value});
    } else {
        emit_operand(builder, term - 1);
        emit(builder, (struct step){.kind = kinds[(*term)->op]});
    }
}

static void emit_choice(struct builder *builder, operand term)
{
    operand if_true = before(term - 1);
    label otherwise = new_label(builder);
    label done = new_label(builder);

    emit_test(builder, before(if_true), false, otherwise);
    emit_operand(builder, if_true);
    emit_jump(builder, (struct step){.kind = STEP_JUMP}, done);
    place_label(builder, otherwise);
    emit_operand(builder, term - 1);
    place_label(builder, done);
}

static void emit_operand(struct builder *builder, operand term)
{
    unsigned n_operands = program_op_operands((*term)->op);
    enum input input = input_of(builder, term);

    if (input != N_INPUTS) {
        emit(builder, (struct step){.kind = STEP_INPUT, .index = input});
    } else if (n_operands == 3) {
        emit_choice(builder, term);
    } else if (n_operands == 2) {
        emit_binary(builder, term);
    } else {
        if (n_operands)
            emit_operand(builder, term - 1);
        emit(builder, step_for(*term));
    }
}

/* What makes a comparison with a constant hold. False if it is none, or always or never holds. */
static bool find_interval(operand term, struct interval *interval)
{
    Pb__Op op = (*term)->op;

    if (op < PB__OP__OP_EQUAL || op > PB__OP__OP_GREATER_EQUAL ||
        term[-1]->op != PB__OP__OP_CONSTANT)
        return false;

    uint64_t value = term[-1]->value;
    const struct interval intervals[] = {
        {value, 0}, {value + 1, UINT64_MAX - 1},         {0, value - 1},
        {0, value}, {value + 1, UINT64_MAX - value - 1}, {value, UINT64_MAX - value},
    };
    *interval = intervals[op - PB__OP__OP_EQUAL];
    return interval->span != UINT64_MAX;
}

static struct interval complement(struct interval interval)
{
    return (struct interval){interval.low + interval.span + 1, UINT64_MAX - interval.span - 1};
}

static void emit_jump_if_in(struct builder *builder, operand term, struct interval interval,
                            label target)
{
    struct step step = {.kind = STEP_JUMP_IF, .value = interval.low, .span = interval.span};
    enum input input = input_of(builder, term);

    if (input != N_INPUTS) {
        step.kind = STEP_JUMP_IF_INPUT;
        step.index = input;
    } else if ((*term)->op == PB__OP__OP_FIELD) {
        step.kind = is_in_memory((*term)->field) ? STEP_JUMP_IF_MEMORY : STEP_JUMP_IF_FIELD;
        step.field = locate((*term)->field);
    } else {
        emit_operand(builder, term);
    }
    emit_jump(builder, step, target);
}

/* Expressions have no effects, so the right operand is left out where the left one decides. */
static void emit_logical_test(struct builder *builder, operand term, bool sense, label target)
{
    bool deciding = (*term)->op == PB__OP__OP_LOGICAL_OR;
    label past = new_label(builder);

    emit_test(builder, before(term - 1), deciding, deciding == sense ? target : past);
    emit_test(builder, term - 1, sense, target);
    place_label(builder, past);
}

static void emit_test(struct builder *builder, operand term, bool sense, label target)
{
    Pb__Op op = (*term)->op;
    struct interval interval;

    if (op == PB__OP__OP_NOT) {
        emit_test(builder, term - 1, !sense, target);
    } else if (op == PB__OP__OP_LOGICAL_AND || op == PB__OP__OP_LOGICAL_OR) {
        emit_logical_test(builder, term, sense, target);
    } else if (op == PB__OP__OP_PRESENT) {
        struct step step = {.kind = STEP_JUMP_IF_START, .index = (*term)->value};

        step.value = sense ? 0 : HEADER_ABSENT;
        step.span = sense ? HEADER_ABSENT - 1 : 0;
        emit_jump(builder, step, target);
    } else if (find_interval(term, &interval)) {
        emit_jump_if_in(builder, term - 2, sense ? interval : complement(interval), target);
    } else {
        interval = (struct interval){0, 0};
        emit_jump_if_in(builder, term, sense ? complement(interval) : interval, target);
    }
}

void emit_value(struct builder *builder, const Pb__Expression *expression)
{
    if (expression)
        emit_operand(builder, &expression->terms[expression->n_terms - 1]);
    else
        emit(builder, (struct step){.kind = STEP_CONSTANT});
}

void emit_branch(struct builder *builder, const Pb__Expression *expression, bool sense,
                 label target)
{
    emit_test(builder, &expression->terms[expression->n_terms - 1], sense, target);
}

static bool is_frame_field(const Pb__Term *term)
{
    return term->op == PB__OP__OP_FIELD && !is_in_memory(term->field);
}

void emit_with_value(struct builder *builder, const Pb__Expression *expression, uint32_t bits,
                     struct step step, enum step_kind fused)
{
    if (expression && expression->n_terms == 1 && is_frame_field(expression->terms[0]) &&
        expression->terms[0]->field->length <= bits) {
        step.kind = fused;
        step.field = locate(expression->terms[0]->field);
    } else {
        emit_value(builder, expression);
    }
    emit(builder, step);
}

/* Whether it adds a constant to a field in the frame, or subtracts one. */
static bool is_increment(const Pb__Set *set)
{
    Pb__Term *const *terms = set->value->terms;
    const Pb__Field *field = terms[0]->field;

    return set->value->n_terms == 3 && is_frame_field(terms[0]) &&
           terms[1]->op == PB__OP__OP_CONSTANT &&
           (terms[2]->op == PB__OP__OP_ADD || terms[2]->op == PB__OP__OP_SUBTRACT) &&
           field->space == set->target->space && field->slot == set->target->slot &&
           field->offset == set->target->offset && field->length == set->target->length;
}

void emit_write(struct builder *builder, const Pb__Field *target)
{
    emit_write_part(builder, target, 0, target->length);
}

void emit_set(struct builder *builder, const Pb__Set *set)
{
    if (is_increment(set)) {
        uint64_t change = set->value->terms[1]->value;

        emit(builder,
             (struct step){.kind = STEP_ADD_TO_FIELD,
                           .field = locate(set->target),
                           .value = set->value->terms[2]->op == PB__OP__OP_ADD ? change : -change});
        return;
    }
    if (set->target->length <= PROGRAM_MAX_VALUE_BITS) {
        emit_value(builder, set->value);
        emit_write(builder, set->target);
        return;
    }

    /* Both halves are read before either is written, since the fields may overlap. */
    const Pb__Field *source = set->value->terms[0]->field;
    uint32_t high_bits = source->length - 64;
    emit_read_part(builder, source, 0, high_bits);
    emit_read_part(builder, source, high_bits, 64);
    emit_write_part(builder, set->target, high_bits, 64);
    emit_write_part(builder, set->target, 0, high_bits);
}

static struct step key_step(size_t base, size_t position, uint32_t bits)
{
    size_t end = position % 8 + DIV_ROUND_UP(bits, 8);

    return (struct step){
        .kind = end > 8        ? STEP_SPLIT_KEY_WORD
                : position % 8 ? STEP_ADD_TO_KEY_WORD
                               : STEP_START_KEY_WORD,
        .index = base + position / 8,
        .value = bits_mask(bits),
        .span = 8 * (-end % 8),
    };
}

void emit_key_part(struct builder *builder, size_t base, size_t position, uint32_t bits)
{
    emit(builder, key_step(base, position, bits));
}

static void emit_narrow_key(struct builder *builder, const Pb__Key *key, size_t base,
                            size_t position)
{
    struct step step = key_step(base, position, key->bits);

    emit_with_value(builder, key->value, step.kind == STEP_SPLIT_KEY_WORD ? 0 : key->bits, step,
                    position % 8 ? STEP_ADD_FIELD_TO_KEY : STEP_START_KEY_WITH_FIELD);
}

static void emit_wide_key(struct builder *builder, const Pb__Key *key, size_t base, size_t position)
{
    const Pb__Field *field = key->value->terms[0]->field;
    uint32_t high_bits = key->bits - 64;

    if (key->high)
        emit_value(builder, key->high);
    else
        emit_read_part(builder, field, 0, high_bits);
    emit_key_part(builder, base, position, high_bits);
    if (key->high)
        emit_value(builder, key->value);
    else
        emit_read_part(builder, field, high_bits, 64);
    emit_key_part(builder, base, position + DIV_ROUND_UP(high_bits, 8), 64);
}

void emit_keys(struct builder *builder, Pb__Key *const *keys, size_t n_keys, size_t base)
{
    size_t range = MEMORY_RANGES;
    size_t position = 0;

    for (size_t i = 0; i < n_keys; position += DIV_ROUND_UP(keys[i]->bits, 8), i++) {
        const Pb__Key *key = keys[i];

        if (key->match == PB__MATCH__MATCH_RANGE) {
            emit_value(builder, key->value);
            emit(builder, (struct step){.kind = STEP_SET_RANGE,
                                        .index = range++,
                                        .value = bits_mask(key->bits)});
        } else if (key->match == PB__MATCH__MATCH_BITS) {
            (key->bits > PROGRAM_MAX_VALUE_BITS ? emit_wide_key : emit_narrow_key)(builder, key,
                                                                                   base, position);
        }
    }
}
