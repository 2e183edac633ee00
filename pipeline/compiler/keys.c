#include "pipeline/compiler/keys.h"

#include <string.h>

#include "pipeline/compiler/entry.h"

#define MAX_INDEX_BITS 32

/* In the order in which a table's keys are laid out. */
enum lookup {
    EXACT,
    INDEX,
    MASKED,
    PREFIX,
    RANGE,
    N_LOOKUPS,
    UNSAID = N_LOOKUPS,
};

static const char *const lookup_words[] = {"exact", "index",   "masked", "prefix",
                                           "range", "ternary", "lpm",    NULL};
static const enum lookup lookups[] = {EXACT, INDEX, MASKED, PREFIX, RANGE, MASKED, PREFIX};

struct written_key {
    const struct yaml_node *name;
    expr value;
    enum lookup lookup;
};

struct written_keys {
    struct written_key items[PROGRAM_MAX_KEY];
    size_t count;
};

static enum lookup find_lookup(const char *word)
{
    for (size_t i = 0; lookup_words[i]; i++) {
        if (!strcmp(lookup_words[i], word))
            return lookups[i];
    }
    return UNSAID;
}

static int fail_too_large(const struct yaml_node *where, struct epc_error *error)
{
    return yaml_fail(where, error, "the keys take more than %d bytes", PROGRAM_MAX_KEY);
}

/* 'node' is the key's expression, or its lookup if 'name' is the expression. */
static int read_key(const struct scope *scope, const struct yaml_node *name,
                    const struct yaml_node *node, struct written_keys *keys)
{
    struct epc_error *error = scope->build->error;
    struct written_key key = {name, NULL, name == node ? UNSAID : find_lookup(node->text)};

    if (key.lookup != UNSAID)
        node = name;
    if (name != node && strchr(name->text, '.')) {
        unsigned index;

        return yaml_to_choice(node, "lookup", lookup_words, &index, error);
    }
    TRY(infix_compile(scope, node, PROGRAM_MAX_WIDE_BITS, &key.value));
    if (name != node)
        TRY(source_check_name(name, error));
    if (keys->count == PROGRAM_MAX_KEY)
        return fail_too_large(name, error);
    keys->items[keys->count++] = key;
    return 0;
}

/* Each item is an expression that is its own name, NAME: EXPRESSION, or EXPRESSION: LOOKUP. */
static int read_keys(const struct scope *scope, const struct yaml_node *node,
                     struct written_keys *keys)
{
    keys->count = 0;
    for (size_t i = 0; i < yaml_count_items(node); i++) {
        const struct yaml_node *item = yaml_item(node, i);

        if (item->kind != YAML_MAPPING || !item->count)
            TRY(read_key(scope, item, item, keys));
        for (size_t j = 0; j < item->count; j++)
            TRY(read_key(scope, item->keys[j], item->values[j], keys));
    }
    return 0;
}

static int append_key(struct build *build, const struct yaml_node *name, Pb__Key *key,
                      Pb__Key ***keys, size_t *count)
{
    struct epc_error *error = build->error;

    for (const char *c = name->text; *c; c++) {
        if (*c < ' ' || *c > '~' || c - name->text == SOURCE_MAX_NAME)
            return yaml_fail(name, error, "give this key a short name, as in {NAME: EXPRESSION}");
    }
    for (const char *const *word = entry_words; *word; word++) {
        if (!strcmp(name->text, *word))
            return yaml_fail(name, error,
                             "'%s' means something else in an entry; give the key another name, "
                             "as in {NAME: EXPRESSION}",
                             name->text);
    }
    for (size_t i = 0; i < *count; i++) {
        if (!strcmp((*keys)[i]->name, name->text))
            return yaml_fail(name, error, "key '%s' is given twice", name->text);
    }
    *ARENA_APPEND(&build->arena, *keys, *count) = key;
    return program_key_size(*keys, *count) > PROGRAM_MAX_KEY ? fail_too_large(name, error)
                                                             : build->status;
}

static void add_name(struct build *build, const char *text, uint64_t value, Pb__Name ***names,
                     size_t *count)
{
    for (size_t i = 0; i < *count; i++) {
        if (!strcmp((*names)[i]->name, text))
            return;
    }

    Pb__Name *name = ARENA_MESSAGE(&build->arena, name);
    name->name = (char *)text;
    name->value = value;
    *ARENA_APPEND(&build->arena, *names, *count) = name;
}

static int add_key(struct build *build, const struct written_key *written, Pb__Table *table)
{
    expr field = ex_main_field(written->value);
    uint64_t number;

    build->at = written->name;

    Pb__Key *key = ex_emit_key(build, written->name->text, written->value);
    if (written->lookup == RANGE && key->bits > PROGRAM_MAX_VALUE_BITS)
        return yaml_fail(written->name, build->error, "a range has at most %d bits",
                         PROGRAM_MAX_VALUE_BITS);
    key->match = written->lookup == RANGE ? PB__MATCH__MATCH_RANGE : PB__MATCH__MATCH_BITS;
    for (size_t i = 0; field && field->of.header && i < field->of.header->n_edges; i++) {
        const struct edge *edge = &field->of.header->edges[i];

        if (ex_selects(field, edge, &number))
            add_name(build, edge->child->name, number, &key->names, &key->n_names);
    }
    return append_key(build, written->name, key, &table->keys, &table->n_keys);
}

/* What the table's own `lookup` means for one of its keys. */
static enum lookup apply_lookup(enum lookup lookup, expr value, bool is_last)
{
    expr field = ex_main_field(value);
    bool is_number = ex_bits(value) > 1 && ex_bits(value) <= PROGRAM_MAX_VALUE_BITS &&
                     (!field || field->format == PB__FORMAT__FORMAT_DECIMAL);

    if (lookup == PREFIX && !is_last)
        return EXACT;
    return lookup == RANGE && !is_number ? MASKED : lookup;
}

static int choose_lookup(const struct table_source *declared, struct written_keys *keys,
                         Pb__Table *table, struct epc_error *error)
{
    size_t counts[N_LOOKUPS] = {0};
    unsigned word = 0;

    TRY(yaml_to_choice(yaml_get(declared->body, "lookup"), "lookup", lookup_words, &word, error));
    for (size_t i = 0; i < keys->count; i++) {
        struct written_key *key = &keys->items[i];

        if (key->lookup == UNSAID)
            key->lookup = apply_lookup(lookups[word], key->value, i + 1 == keys->count);
        counts[key->lookup]++;
    }
    if (counts[INDEX] && (keys->count > 1 || declared->operands.count ||
                          ex_bits(keys->items[0].value) > MAX_INDEX_BITS))
        return yaml_fail(keys->items[0].name, error,
                         "an index is a table's only key, and has at most %d bits", MAX_INDEX_BITS);
    if (counts[MASKED] || counts[RANGE] || counts[PREFIX] > 1 || declared->operands.count)
        table->lookup = PB__LOOKUP__LOOKUP_MASKED;
    else if (counts[PREFIX])
        table->lookup = PB__LOOKUP__LOOKUP_PREFIX;
    else if (counts[INDEX])
        table->lookup = PB__LOOKUP__LOOKUP_INDEX;
    if (declared->learns && table->lookup != PB__LOOKUP__LOOKUP_EXACT)
        return yaml_fail(declared->name, error, "a table that learns has only exact keys");
    return 0;
}

static bool has_random(expr value)
{
    for (unsigned i = 0; i < program_op_operands(value->op); i++) {
        if (has_random(value->operands[i]))
            return true;
    }
    return value->op == PB__OP__OP_RANDOM;
}

static int add_operation(const struct scope *outer, const struct table_source *declared,
                         Pb__Table *table)
{
    const struct yaml_node *node = yaml_get(declared->body, "operation");
    struct build *build = outer->build;
    struct scope scope = *outer;
    expr operation;

    scope.parameters = &declared->operands;
    scope.parameter_space = PB__SPACE__SPACE_ENTRY;
    scope.parameter_base = 8 * program_key_size(table->keys, table->n_keys);
    for (size_t i = 0; i < declared->operands.count; i++) {
        const struct variable *operand = &declared->operands.items[i];
        Pb__Key *key = ARENA_MESSAGE(&build->arena, key);

        if (operand->bits > PROGRAM_MAX_WIDE_BITS)
            return yaml_fail(operand->name, build->error, "an operand has at most %d bits",
                             PROGRAM_MAX_WIDE_BITS);
        key->name = (char *)operand->name->text;
        key->bits = operand->bits;
        key->format = operand->format;
        key->match = PB__MATCH__MATCH_OPERAND;
        TRY(append_key(build, operand->name, key, &table->keys, &table->n_keys));
    }
    TRY(infix_compile(&scope, node, PROGRAM_MAX_VALUE_BITS, &operation));
    if (has_random(operation))
        return yaml_fail(node, build->error,
                         "an operation cannot use 'random'; keep it in metadata");
    build->at = node;
    table->operation = ex_emit(build, operation);
    return 0;
}

/* Ranges go last, and so does the prefix of a prefix table. The others keep their order. */
static unsigned rank(const Pb__Table *table, const struct written_key *key)
{
    return key->lookup == (table->lookup == PB__LOOKUP__LOOKUP_PREFIX ? PREFIX : RANGE);
}

int keys_compile(const struct scope *scope, const struct table_source *declared, Pb__Table *table)
{
    struct build *build = scope->build;
    struct written_keys keys;

    TRY(read_keys(scope, yaml_get(declared->body, "keys"), &keys));
    TRY(choose_lookup(declared, &keys, table, build->error));
    for (unsigned pass = 0; pass < 2; pass++) {
        for (size_t i = 0; i < keys.count; i++) {
            if (rank(table, &keys.items[i]) == pass)
                TRY(add_key(build, &keys.items[i], table));
        }
    }
    if (declared->operands.count)
        TRY(add_operation(scope, declared, table));
    TRY(read_keys(scope, yaml_get(declared->body, "spread"), &keys));
    for (const struct written_key *key = keys.items; key < keys.items + keys.count; key++) {
        build->at = key->name;
        TRY(append_key(build, key->name, ex_emit_key(build, key->name->text, key->value),
                       &table->spread, &table->n_spread));
    }
    return 0;
}

void keys_add_constants(const struct scope *scope, Pb__Table *table)
{
    struct build *build = scope->build;

    /* The file's own come first, and hide those of others. */
    for (unsigned pass = 0; pass < 2; pass++) {
        for (const struct symbol *symbol = build->symbols;
             symbol < build->symbols + build->n_symbols; symbol++) {
            if ((symbol->source != scope->source) == pass && ex_is_constant(symbol->value))
                add_name(build, symbol->name->text, symbol->value->value, &table->names,
                         &table->n_names);
        }
    }
}
