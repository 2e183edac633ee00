/* Programs the field combiner for a table, and joins neighbouring fields so that it reads fewer. */
#include "pipeline/compiler/fpga/microcode.h"

#define USER_VALUE 0xfe
#define USER_OPERAND 0xff

struct keys {
    struct microcode *code;
    struct lookup *lookup;
    bool may_join;
    struct tree computed[CIRCUIT_TEMPS];
    unsigned n_computed;
};

/* Whether the header, if it is present, holds all of these bits. */
static bool is_always_inside(const Pb__Program *program, uint32_t slot, unsigned end_bit)
{
    for (size_t i = 0; i < program->n_parser; i++) {
        const Pb__ParserNode *node = program->parser[i];

        if (slot >= node->slot && slot <= node->slot + node->repeats &&
            end_bit > 8 * node->min_length)
            return false;
    }
    return true;
}

/* Only the reading is joined: the key has the same bits at the same places, so this is right for
 * every kind of lookup. But a field that runs past the frame must read as zero on its own. */
static bool join(const struct keys *keys, const struct operand *operand, unsigned shift)
{
    struct lookup *lookup = keys->lookup;

    if (!keys->may_join || !lookup->n_fields)
        return false;

    struct operand *last = &lookup->fields[lookup->n_fields - 1].operand;
    unsigned *last_shift = &lookup->fields[lookup->n_fields - 1].shift;
    if (last->source != FROM_HEADER || operand->source != FROM_HEADER || last->is_indexed ||
        operand->is_indexed || last->slot != operand->slot ||
        last->offset + last->width != operand->offset ||
        8 * *last_shift != 8 * shift + operand->width || last->width + operand->width > 64 ||
        !is_always_inside(keys->code->program, operand->slot,
                          operand->offset + operand->width + 8 * operand->tail))
        return false;
    last->width += operand->width;
    last->tail = operand->tail;
    *last_shift = shift;
    return true;
}

static void add_field(struct keys *keys, struct operand operand, unsigned shift)
{
    struct lookup *lookup = keys->lookup;

    if (join(keys, &operand, shift))
        return;
    if (lookup->n_fields == keys->code->circuit->key_fields) {
        micro_refuse(keys->code, "the circuit's combiner joins %u fields of up to 64 bits",
                     keys->code->circuit->key_fields);
        return;
    }
    lookup->fields[lookup->n_fields].operand = operand;
    lookup->fields[lookup->n_fields++].shift = shift;
}

static void add_value(struct keys *keys, struct tree tree, unsigned bits, unsigned shift)
{
    struct tree first;
    struct operand operand = micro_operand(keys->code, tree, keys->n_computed, &first);

    if (first.root && keys->n_computed == CIRCUIT_TEMPS)
        micro_refuse(keys->code, "the circuit computes at most %d keys", CIRCUIT_TEMPS);
    else if (first.root)
        keys->computed[keys->n_computed++] = first;
    micro_narrow(&operand, bits);
    add_field(keys, operand, shift);
}

static void add_key(struct keys *keys, const Pb__Key *key, unsigned shift)
{
    if (key->high) {
        add_value(keys, tree_of(key->high), key->bits - 64, shift + 8);
        add_value(keys, tree_of(key->value), 64, shift);
    } else if (key->bits > 64) {
        struct operand high = micro_field(keys->code, key->value->terms[0]->field), low = high;

        high.width -= 64;
        high.tail = 8;
        low.offset += high.width;
        low.width = 64;
        add_field(keys, high, shift + 8);
        add_field(keys, low, shift);
    } else {
        add_value(keys, tree_of(key->value), key->bits, shift);
    }
}

static void add_range(struct keys *keys, const Pb__Key *key)
{
    if (keys->lookup->n_ranges == CIRCUIT_RANGES || key->bits > 32)
        micro_refuse(keys->code, "the circuit compares %d keys of up to 32 bits with ranges",
                     CIRCUIT_RANGES);
    else
        add_value(keys, tree_of(key->value), key->bits, KEY_RANGE_AT(keys->lookup->n_ranges++));
}

static bool is_same_field(const Pb__Field *a, const Pb__Field *b)
{
    return a->space == b->space && a->slot == b->slot && a->offset == b->offset &&
           a->length == b->length;
}

/* Spells the operation as the user's lookup module does. Gives 0 if that cannot be done. */
static uint64_t spell(const Pb__Expression *operation, struct tree *value, struct tree *operand)
{
    size_t n_terms = operation->n_terms;
    Pb__Term *const *terms = operation->terms;
    uint64_t spelling = 0;

    if (n_terms > 2 && terms[n_terms - 1]->op == PB__OP__OP_NOT_EQUAL &&
        terms[n_terms - 2]->op == PB__OP__OP_CONSTANT && !terms[n_terms - 2]->value)
        n_terms -= 2;
    for (size_t i = 0; i < n_terms; i++) {
        uint64_t letter = terms[i]->op;

        if (i == sizeof spelling)
            return 0;
        if (terms[i]->op == PB__OP__OP_FIELD) {
            const Pb__Field *field = terms[i]->field;
            struct tree *seen = field->space == PB__SPACE__SPACE_ENTRY ? operand : value;

            if (field->length > 32 || (seen->root && !is_same_field((*seen->root)->field, field)))
                return 0;
            seen->root = &terms[i];
            letter = seen == operand ? USER_OPERAND : USER_VALUE;
        } else if (terms[i]->op != PB__OP__OP_NOT && program_op_operands(terms[i]->op) < 2) {
            return 0;
        }
        spelling |= letter << 8 * i;
    }
    return spelling;
}

static void add_operation(struct keys *keys, const Pb__Expression *operation)
{
    const uint32_t *offered = keys->code->circuit->user_operation;
    struct tree value = {NULL}, operand = {NULL};
    uint64_t spelling = spell(operation, &value, &operand);

    if (!spelling || spelling != ((uint64_t)offered[1] << 32 | offered[0]) || !value.root ||
        !operand.root) {
        micro_refuse(keys->code, "the circuit's user lookup module does not do this operation");
        return;
    }
    keys->lookup->user_operand = (*operand.root)->field;
    add_value(keys, value, 32, KEY_USER_AT);
}

label micro_lookup(struct microcode *code, struct lookup *lookup, bool headers_are_as_parsed)
{
    const Pb__Table *table = code->table;
    struct keys keys = {.code = code, .lookup = lookup, .may_join = headers_are_as_parsed};
    size_t size = program_frame_key_size(table->keys, table->n_keys), shift = size;
    label next = micro_add(code, (struct operation){.kind = POSITION_LOOKUP, .lookup = lookup});

    for (size_t i = 0; i < table->n_keys; i++) {
        const Pb__Key *key = table->keys[i];

        if (key->match == PB__MATCH__MATCH_BITS)
            add_key(&keys, key, shift -= DIV_ROUND_UP(key->bits, 8));
        else if (key->match == PB__MATCH__MATCH_RANGE)
            add_range(&keys, key);
    }
    if (table->operation)
        add_operation(&keys, table->operation);

    size_t room = lookup->user_operand ? KEY_USER_AT : CIRCUIT_KEY - 4 * lookup->n_ranges;
    if (size > room)
        return micro_refuse(code, "its key has %zu bytes, and the circuit's has room for %zu", size,
                            room);
    for (unsigned temp = keys.n_computed; temp-- > 0;)
        next = micro_evaluate(code, keys.computed[temp], temp, micro_to_temp(code, temp, next));
    return next;
}
