/* The instructions that add, remove and move headers. */
#include "pipeline/bits.h"
#include "pipeline/compiler/writer.h"
#include "pipeline/hash.h"

static uint32_t use_for_placing(struct writer *writer, struct occurrence of)
{
    of.header->stacks[of.layer].is_placed = true;
    return build_use_slot(writer->build, of);
}

void writer_place(struct writer *writer, struct occurrence of, expr is_there, expr at, expr length,
                  uint32_t max_length)
{
    struct build *build = writer->build;
    Pb__Place *place = WRITER_ADD(writer, place, PLACE);

    place->slot = build_use_slot(build, of);
    place->at = ex_emit(build, at);
    place->length =
        ex_emit(build, EX(build, CHOOSE, is_there, length, ex_constant(build, max_length + 1)));
    place->max_length = max_length;
}

void writer_insert(struct writer *writer, struct occurrence of, expr at, expr length,
                   uint32_t max_length)
{
    Pb__Insert *insert = WRITER_ADD(writer, insert, INSERT);

    insert->slot = use_for_placing(writer, of);
    insert->at = ex_emit(writer->build, at);
    insert->length = ex_emit(writer->build, length);
    insert->max_length = max_length;
}

void writer_remove(struct writer *writer, struct occurrence of)
{
    Pb__Remove *remove = WRITER_ADD(writer, remove, REMOVE);

    remove->slot = build_use_slot(writer->build, of);
}

/* Gives occurrence 'to' of a stack the place of occurrence 'from', which may be past its end. */
static void renumber(struct writer *writer, struct occurrence stack, uint32_t from, uint32_t to)
{
    struct build *build = writer->build;
    struct occurrence source = {stack.header, stack.layer, MIN(from, stack.header->repeat - 1)};

    stack.instance = to;
    writer_place(writer, stack,
                 source.instance == from ? ex_present(build, source) : ex_constant(build, 0),
                 ex_start(build, source), ex_length(build, source), stack.header->max_length);
}

/* Fills in what a new header's fields start as. Its own checksum over them is a constant. */
static void write_usual_values(struct writer *writer, struct occurrence of)
{
    struct build *build = writer->build;
    const struct variables *fields = &of.header->declared->fields;
    const struct checksum *checksum = &of.header->checksum;
    uint8_t bytes[PROGRAM_PARSE_DEPTH] = {0};

    for (const struct variable *field = fields->items; field < fields->items + fields->count;
         field++) {
        if (!field->usual)
            continue;
        bits_put(bytes, field->offset, field->bits, field->usual);
        (checksum->field ? writer_set : writer_assign)(writer, ex_variable(build, of, field),
                                                       ex_constant(build, field->usual));
    }
    if (checksum->field && !checksum->covers_payload)
        writer_set(writer, ex_variable(build, of, checksum->field),
                   ex_constant(build, hash_compute(PB__ALGORITHM__ALGORITHM_INTERNET, bytes,
                                                   fields->size)));
}

/* Reads "[length BYTES]", and opens a header at byte 'at'. */
static int write_opening(struct writer *writer, struct occurrence of, expr at)
{
    struct lexer *lexer = &writer->lexer;
    const struct header *header = of.header;
    uint32_t limit = MIN(header->max_length, PROGRAM_MAX_GROWTH);
    expr length = ex_constant(writer->build, header->min_length);

    if (lexer_accept(lexer, "length"))
        TRY(writer_read_value(writer, &length));
    if (length->max < header->min_length || (length->max > limit && ex_is_constant(length)))
        return yaml_fail(lexer->node, lexer->error,
                         "an inserted '%s' has at least %u bytes and at most %u", header->name,
                         header->min_length, limit);
    if (of.instance + 1 < header->repeat) {
        expr kept = ex_temporary(writer->build, 16); /* 'at' may depend on the old numbers. */

        writer_set(writer, kept,
                   EX(writer->build, CHOOSE, EX_BY(writer->build, LESS, at, UINT16_MAX), at,
                      ex_constant(writer->build, UINT16_MAX)));
        at = kept;
    }
    for (uint32_t i = header->repeat - 1; i > of.instance; i--)
        renumber(writer, of, i - 1, i);
    writer_insert(writer, of, at, length, MIN(length->max, limit));
    writer->has_inserted[header->index] = true;
    write_usual_values(writer, of);
    return 0;
}

static void write_closing(struct writer *writer, struct occurrence of)
{
    if (of.instance + 1 == of.header->repeat) {
        writer_remove(writer, of);
        return;
    }

    size_t branch = writer_if(writer, ex_present(writer->build, of));
    writer_remove(writer, of);
    for (uint32_t i = of.instance; i < of.header->repeat; i++)
        renumber(writer, of, i + 1, i);
    writer_end(writer, branch);
}

static bool sees_bits(const struct lexer *lexer)
{
    return (lexer_sees(lexer, "bits") || lexer_sees(lexer, "bytes")) && lexer_sees_next(lexer, "(");
}

/* insert HEADER (after HEADER | before HEADER | at BYTE) [length BYTES] */
int write_insert(struct writer *writer)
{
    struct lexer *lexer = &writer->lexer;
    struct build *build = writer->build;
    struct occurrence new;
    struct occurrence other;
    expr at;

    if (sees_bits(lexer))
        return write_insert_bits(writer);
    TRY(member_read_header(&writer->scope, lexer, &new));
    if (lexer_accept(lexer, "at")) {
        TRY(writer_read_value(writer, &at));
        return write_opening(writer, new, at);
    }

    bool is_after = lexer_accept(lexer, "after");
    if (!is_after && !lexer_accept(lexer, "before"))
        return lexer_fail_expecting(lexer, "'after', 'before' or 'at'");
    TRY(member_read_header(&writer->scope, lexer, &other));

    size_t branch = writer_if(writer, ex_present(build, other));
    TRY(write_opening(writer, new, is_after ? ex_end(build, other) : ex_start(build, other)));
    writer_end(writer, branch);
    return 0;
}

int write_remove(struct writer *writer)
{
    struct occurrence old;

    if (sees_bits(&writer->lexer))
        return write_remove_bits(writer);
    TRY(member_read_header(&writer->scope, &writer->lexer, &old));
    write_closing(writer, old);
    return 0;
}

/* The field that a header offers as `ethertype`, or NULL. */
static expr offered_type(struct build *build, struct occurrence of)
{
    const struct header_source *declared = of.header->declared;
    const struct yaml_node *name = yaml_get(yaml_get(declared->body, "next"), "ethertype");
    const struct variable *field = name ? variables_find(&declared->fields, name->text) : NULL;

    return field ? ex_variable(build, of, field) : NULL;
}

/* Whether some ethertype of 'parent' leads to 'child', and the first that does. */
static bool find_type(struct build *build, struct occurrence parent, const struct header *child,
                      uint64_t *type)
{
    expr field = offered_type(build, parent);

    for (size_t i = 0; field && i < parent.header->n_edges; i++) {
        const struct edge *edge = &parent.header->edges[i];

        if (edge->child == child && !edge->is_inner && ex_selects(field, edge, type))
            return true;
    }
    return false;
}

static int read_wrapper(struct writer *writer, struct occurrence *of, uint64_t *type)
{
    struct token name = writer->lexer.token;

    TRY(member_read_header(&writer->scope, &writer->lexer, of));
    if (of->layer || !find_type(writer->build, (struct occurrence){.header = writer->build->root},
                                of->header, type))
        return lexer_fail(&writer->lexer, &name,
                          "this takes a header of the outermost layer with 'after: {ethertype: "
                          "VALUE}'; for others, use 'insert' and 'remove'");
    return 0;
}

/* Whether the next of its stack follows it at once. */
static expr is_stacked(struct build *build, struct occurrence of)
{
    struct occurrence next = {of.header, of.layer, of.instance + 1};

    if (next.instance == of.header->repeat)
        return ex_constant(build, 0);
    return EX(build, EQUAL, ex_end(build, of), ex_start(build, next));
}

/* push HEADER [length BYTES] */
int write_push(struct writer *writer)
{
    struct build *build = writer->build;
    struct occurrence new;
    uint64_t type;

    TRY(read_wrapper(writer, &new, &type));
    TRY(write_opening(writer, new, ex_link_end(build)));

    expr own_type = offered_type(build, new);
    if (own_type)
        writer_assign(writer, own_type, ex_ethertype(build));
    if (new.header->last)
        writer_assign(writer, ex_variable(build, new, new.header->last),
                      EX(build, NOT, is_stacked(build, new)));
    writer_assign(writer, ex_ethertype(build), ex_constant(build, type));
    return 0;
}

/* Hands 'type' to whichever occurrence of 'parent' ends where 'old' starts. */
static void hand_back_type(struct writer *writer, struct occurrence old, expr type,
                           struct occurrence parent)
{
    struct build *build = writer->build;

    for (; parent.instance < parent.header->repeat; parent.instance++) {
        if (parent.header == old.header && parent.instance >= old.instance)
            return;

        size_t branch =
            writer_if(writer, EX(build, EQUAL, ex_end(build, parent), ex_start(build, old)));
        writer_assign(writer, offered_type(build, parent), type);
        writer_end(writer, branch);
    }
}

static void hand_back_last(struct writer *writer, struct occurrence old)
{
    struct build *build = writer->build;
    struct occurrence above = {old.header, old.layer, old.instance - 1};
    size_t branch = writer_if(writer, is_stacked(build, above));

    writer_assign(writer, ex_variable(build, above, old.header->last),
                  ex_variable(build, old, old.header->last));
    writer_end(writer, branch);
}

/* The ethertype of what follows a header, or NULL if it does not tell. */
static int find_payload_type(struct build *build, struct occurrence of, expr *type)
{
    const struct scope scope = {.build = build, .source = of.header->source, .self = of};

    *type = offered_type(build, of);
    return infix_compile(&scope, yaml_get(of.header->declared->body, "payload_type"),
                         PROGRAM_MAX_VALUE_BITS, type);
}

int write_pop(struct writer *writer)
{
    struct build *build = writer->build;
    struct token name = writer->lexer.token;
    struct occurrence old;
    expr payload_type;
    uint64_t type;

    TRY(read_wrapper(writer, &old, &type));
    TRY(find_payload_type(build, old, &payload_type));
    if (!payload_type)
        return lexer_fail(&writer->lexer, &name,
                          "'%s' has no 'next: {ethertype: FIELD}' and no 'payload_type'; use "
                          "'remove', and assign 'ethertype'",
                          old.header->name);

    size_t branch = writer_if(writer, ex_present(build, old));
    for (size_t i = 0; i < build->n_headers; i++) {
        struct occurrence parent = {.header = &build->headers[i]};

        if (find_type(build, parent, old.header, &type))
            hand_back_type(writer, old, payload_type, parent);
    }
    if (old.header->last && old.instance)
        hand_back_last(writer, old);
    write_closing(writer, old);
    writer_end(writer, branch);
    return 0;
}

/* move HEADER (to BYTE | by BYTES) [length BYTES] */
int write_move(struct writer *writer)
{
    struct lexer *lexer = &writer->lexer;
    struct build *build = writer->build;
    struct occurrence of;
    expr at;

    TRY(member_read_header(&writer->scope, lexer, &of));

    expr length = ex_constant(build, of.header->min_length);
    bool is_relative = lexer_accept(lexer, "by");
    if (!is_relative && !lexer_accept(lexer, "to"))
        return lexer_fail_expecting(lexer, "'to' or 'by'");
    TRY(writer_read_value(writer, &at));
    if (lexer_accept(lexer, "length"))
        TRY(writer_read_value(writer, &length));
    use_for_placing(writer, of);
    writer_place(writer, of, ex_constant(build, 1),
                 is_relative ? EX(build, ADD, ex_start(build, of), at) : at, length,
                 of.header->max_length);
    return 0;
}
