/* Compiles what a header says about itself. graph.c has what it says about its neighbours. */
#include "pipeline/compiler/infix.h"

static int compile_key(const struct scope *scope, const char *key, expr *result)
{
    return infix_compile(scope, yaml_get(scope->self.header->declared->body, key),
                         PROGRAM_MAX_VALUE_BITS, result);
}

static int compile_length(const struct scope *scope, struct header *header)
{
    const struct yaml_node *node = yaml_get(header->declared->body, "length");
    struct build *build = scope->build;
    expr length = ex_constant(build, header->min_length);

    TRY(compile_key(scope, "length", &length));
    header->length = length;
    header->max_length = MIN(header->declared->max_length, length->max);
    if (header->max_length < header->min_length)
        return yaml_fail(node, build->error, "this is always less than the %u bytes of the fields",
                         header->min_length);
    if (ex_is_constant(length)) {
        if (length->value > header->max_length)
            return yaml_fail(node, build->error, "this is more than the limit of %u bytes",
                             header->max_length);
        header->min_length = header->max_length;
    }
    return 0;
}

static int compile_sets(const struct scope *scope, struct header *header)
{
    const struct yaml_node *sets = yaml_get(header->declared->body, "sets");
    const struct scope outside = {.build = scope->build, .source = scope->source};

    TRY(yaml_expect(sets, YAML_MAPPING, scope->build->error));
    for (size_t i = 0; sets && i < sets->count; i++) {
        struct assignment *set = ARENA_APPEND(&scope->build->arena, header->sets, header->n_sets);

        TRY(infix_compile(&outside, sets->keys[i], PROGRAM_MAX_VALUE_BITS, &set->target));
        if (set->target->op != PB__OP__OP_FIELD || set->target->space != PB__SPACE__SPACE_METADATA)
            return yaml_fail(sets->keys[i], scope->build->error, "the parser sets only metadata");
        TRY(infix_compile(scope, sets->values[i], PROGRAM_MAX_VALUE_BITS, &set->value));
    }
    return 0;
}

/* Mistakes must show even while nothing uses a name. */
static int check_expressions(const struct scope *scope, const char *key, uint32_t max_lone_bits)
{
    const struct yaml_node *mapping = yaml_get(scope->self.header->declared->body, key);
    expr value;

    for (size_t i = 0; mapping && i < mapping->count; i++)
        TRY(infix_compile(scope, mapping->values[i], max_lone_bits, &value));
    return 0;
}

static int find_field(const struct header *header, const struct yaml_node *name,
                      const struct variable **field, struct epc_error *error)
{
    struct spelling spelling = {.name = name->text};

    TRY(yaml_expect(name, YAML_SCALAR, error));
    *field = variables_find(&header->declared->fields, name->text);
    if (*field)
        return 0;
    variables_offer(&header->declared->fields, &spelling);
    return yaml_fail_spelling(name, 0, &spelling, "field", error);
}

/* A NULL 'name' changes nothing. */
static int find_word(const struct header *header, const struct yaml_node *name,
                     const struct variable **field, struct epc_error *error)
{
    if (!name)
        return 0;
    TRY(find_field(header, name, field, error));
    if ((*field)->bits != 16 || (*field)->offset % 16 || (*field)->count)
        return yaml_fail(name, error, "'%s' must have 16 bits and start at an even byte",
                         name->text);
    return 0;
}

static int read_last(struct header *header, struct epc_error *error)
{
    const struct yaml_node *name = yaml_get(header->declared->body, "last");

    if (!name)
        return 0;
    TRY(find_field(header, name, &header->last, error));
    if (header->last->bits != 1)
        return yaml_fail(name, error, "'%s' must have 1 bit", name->text);
    return 0;
}

static int read_checksum(struct header *header, struct epc_error *error)
{
    static const char *const keys[] = {"field", "covers", "protocol", "zero_is_none", NULL};
    static const char *const coverages[] = {"header", "payload", NULL};
    const struct yaml_node *node = yaml_get(header->declared->body, "checksum");
    const struct yaml_node *pseudo = yaml_get(header->declared->body, "pseudo_header");
    struct checksum *checksum = &header->checksum;
    const struct variable *field;
    unsigned coverage = 0;

    for (size_t i = 0; i < yaml_count_items(pseudo); i++)
        TRY(find_field(header, yaml_item(pseudo, i), &field, error));
    if (!node || node->kind != YAML_MAPPING)
        return find_word(header, node, &checksum->field, error);
    TRY(yaml_check_keys(node, keys, error));
    if (!yaml_get(node, "field"))
        return yaml_fail(node, error, "a checksum needs 'field'");
    TRY(find_word(header, yaml_get(node, "field"), &checksum->field, error));
    TRY(yaml_to_choice(yaml_get(node, "covers"), "coverage", coverages, &coverage, error));
    checksum->covers_payload = coverage;
    TRY(yaml_to_number(yaml_get(node, "protocol"), 1, UINT8_MAX, &checksum->protocol, error));
    return yaml_to_bool(yaml_get(node, "zero_is_none"), &checksum->zero_is_none, error);
}

static int read_container(struct build *build, struct header *header)
{
    const struct yaml_node *within = yaml_get(header->declared->body, "within");

    if (!within)
        return 0;
    TRY(build_read_header(build, within, &header->container));

    struct header *container = header->container;
    if (yaml_get(container->declared->body, "within") ||
        !yaml_get(container->declared->body, "length"))
        return yaml_fail(within, build->error,
                         "'%s' must have a 'length', and must not be within another header",
                         container->name);
    if (container->options) {
        const struct yaml_node *other = container->options->declared->name;

        return yaml_fail(within, build->error,
                         "'%s' clashes with '%s', which is within '%s' at %s:%u:%u", header->name,
                         other->text, container->name, other->file, other->line, other->column);
    }
    container->options = header;
    return 0;
}

static int compile_header(struct build *build, struct header *header)
{
    const struct scope scope = {
        .build = build, .source = header->source, .self = {header, 0, OWN_INSTANCE}};
    expr checked;

    TRY(compile_length(&scope, header));
    TRY(compile_key(&scope, "valid", &header->valid));
    TRY(compile_key(&scope, "extent", &header->extent));
    TRY(compile_key(&scope, "advance", &header->advance));
    TRY(compile_key(&scope, "payload_type", &checked));
    TRY(compile_sets(&scope, header));
    TRY(check_expressions(&scope, "define", PROGRAM_MAX_WIDE_BITS));
    return check_expressions(&scope, "next", PROGRAM_MAX_VALUE_BITS);
}

int build_headers(struct build *build)
{
    for (size_t i = 0; i < build->n_headers; i++) {
        struct header *header = &build->headers[i];
        const struct yaml_node *body = header->declared->body;

        TRY(yaml_to_bool(yaml_get(body, "encloses"), &header->encloses, build->error));
        TRY(find_word(header, yaml_get(body, "link"), &header->link_type, build->error));
        TRY(read_last(header, build->error));
        TRY(read_checksum(header, build->error));
        TRY(read_container(build, header));
    }
    for (size_t i = 0; i < build->n_headers; i++)
        TRY(compile_header(build, &build->headers[i]));
    return 0;
}
