/* Keeps Internet checksums right as fields are assigned, and computes hashes and checksums afresh.
 */
#include <string.h>

#include "pipeline/compiler/writer.h"

/* A field that is being assigned. */
struct change {
    struct writer *writer;
    struct occurrence holder;
    expr field; /* In the holder, or in the scratch slot. */
    expr value;
    expr before; /* The old sum, in a temporary; NULL until the field has been set. */
};

/* What the field adds to a sum of 16-bit words that starts where its slot does. */
static expr sum_of(struct build *build, expr field)
{
    expr sum = ex_constant(build, 0);

    for (uint32_t done = 0; done < field->length; done += 32) {
        uint32_t length = MIN(field->length - done, 32);
        uint32_t offset = field->offset + done;

        sum = EX(build, ADD, sum,
                 EX_BY(build, SHIFT_LEFT, ex_field(build, field->of, offset, length),
                       -(offset + length) % 16));
    }
    return sum;
}

static bool is_same(struct occurrence a, struct occurrence b)
{
    return a.header == b.header && a.layer == b.layer && a.instance == b.instance;
}

/* Sets the field, if that is still to do, and mends the checksum of 'owner'. */
static void mend(struct change *change, struct occurrence owner, bool in_pseudo_header)
{
    struct writer *writer = change->writer;
    struct build *build = writer->build;
    const struct checksum *checksum = &owner.header->checksum;
    expr sum = sum_of(build, change->field);
    expr shift = ex_constant(build, 0);

    if (!change->before) {
        change->before = ex_temporary(build, ex_bits(sum));
        writer_set(writer, change->before, sum);
        writer_set(writer, change->field, change->value);
    }
    /* At an odd distance the bytes of each word change places, as they do when a sum is shifted. */
    if (!in_pseudo_header && !is_same(owner, change->field->of))
        shift = EX_BY(
            build, MULTIPLY,
            EX_BY(build, AND,
                  EX(build, XOR, ex_start(build, owner), ex_start(build, change->field->of)), 1),
            8);

    Pb__Adjust *adjust = WRITER_ADD(writer, adjust, ADJUST);
    adjust->checksum = ex_emit_field(build, ex_variable(build, owner, checksum->field));
    adjust->before = ex_emit(build, EX(build, SHIFT_LEFT, change->before, shift));
    adjust->after = ex_emit(build, EX(build, SHIFT_LEFT, sum, shift));
    adjust->is_transport = checksum->covers_payload;
    adjust->in_pseudo_header = in_pseudo_header;
    adjust->zero_is_none = checksum->zero_is_none;
}

static bool leads_to(struct occurrence from, struct occurrence to,
                     bool is_seen[BUILD_MAX_HEADERS][BUILD_MAX_LAYERS])
{
    for (size_t i = 0; i < from.header->n_edges; i++) {
        const struct edge *edge = &from.header->edges[i];
        struct occurrence next = {edge->child, from.layer + edge->is_inner, to.instance};

        if (next.layer > to.layer || is_seen[next.header->index][next.layer])
            continue;
        is_seen[next.header->index][next.layer] = true;
        if (is_same(next, to) || leads_to(next, to, is_seen))
            return true;
    }
    return false;
}

static bool comes_before(struct occurrence first, struct occurrence second)
{
    bool is_seen[BUILD_MAX_HEADERS][BUILD_MAX_LAYERS] = {{false}};

    return leads_to(first, second, is_seen);
}

static const struct yaml_node *pseudo_fields(const struct header *header)
{
    return yaml_get(header->declared->body, "pseudo_header");
}

static const struct variable *pseudo_field(const struct header *header, size_t index)
{
    return variables_find(&header->declared->fields, yaml_item(pseudo_fields(header), index)->text);
}

static bool lies_in(const struct change *change, const struct variable *variable)
{
    expr field = change->field;

    return is_same(field->of, change->holder) && field->offset >= variable->offset &&
           field->offset + field->length <= variable->offset + variable->bits;
}

static bool is_in_pseudo_header(const struct change *change)
{
    const struct header *header = change->holder.header;

    for (size_t i = 0; i < yaml_count_items(pseudo_fields(header)); i++) {
        if (lies_in(change, pseudo_field(header, i)))
            return true;
    }
    return false;
}

static void mend_pseudo_headers(struct change *change)
{
    struct build *build = change->writer->build;
    struct occurrence holder = change->holder;

    if (holder.header->checksum.protocol) {
        mend(change, holder, true);
        return;
    }
    /* What followed the header that a new one took its name from still belongs to the old one. */
    if (change->writer->has_inserted[holder.header->index])
        return;
    for (size_t i = 0; i < build->n_headers; i++) {
        struct occurrence owner = {&build->headers[i], holder.layer, 0};

        if (owner.header->checksum.protocol && comes_before(holder, owner))
            mend(change, owner, true);
    }
}

static void mend_enclosing(struct change *change, struct occurrence covered)
{
    struct build *build = change->writer->build;

    for (size_t i = 0; i < build->n_headers; i++) {
        struct occurrence owner = {.header = &build->headers[i]};

        for (; owner.header->checksum.covers_payload && owner.layer <= covered.layer;
             owner.layer++) {
            if (comes_before(owner, covered))
                mend(change, owner, false);
        }
    }
}

static void mend_all(struct change *change)
{
    struct occurrence holder = change->holder;
    const struct header *header = holder.header;
    struct occurrence whole =
        header->container ? (struct occurrence){header->container, holder.layer, 0} : holder;
    bool is_pseudo = is_in_pseudo_header(change);

    if (header->checksum.field && lies_in(change, header->checksum.field))
        return;
    /* A change and the checksum that makes up for it leave an enclosing sum as it was. */
    if (whole.header->checksum.field)
        mend(change, whole, false);
    else if (!is_pseudo)
        mend_enclosing(change, whole);
    if (is_pseudo)
        mend_pseudo_headers(change);
}

void writer_set_checked(struct writer *writer, struct occurrence holder, expr field, expr value)
{
    struct change change = {writer, holder, field, value, NULL};
    uint32_t temporaries = writer->build->temporaries;

    if (holder.header)
        mend_all(&change);
    if (!change.before)
        writer_set(writer, field, value);
    writer->build->temporaries = temporaries;
}

void writer_hash(struct writer *writer, expr field, const struct digest *digest)
{
    struct build *build = writer->build;
    Pb__Hash *hash = WRITER_ADD(writer, hash, HASH);

    hash->target = ex_emit_field(build, field);
    hash->algorithm = digest->algorithm;
    for (size_t i = 0; i < digest->n_values; i++)
        *ARENA_APPEND(writer->arena, hash->fields, hash->n_fields) =
            ex_emit_key(build, arena_adopt(writer->arena, xasprintf("%zu", i)), digest->values[i]);
    if (program_key_size(hash->fields, hash->n_fields) > PROGRAM_MAX_KEY)
        build_fail_later(build, "a hash takes at most %d bytes of values", PROGRAM_MAX_KEY);
    if (digest->at) {
        hash->at = ex_emit(build, digest->at);
        hash->length = ex_emit(build, digest->length);
        hash->max_length = MIN(digest->length->max, PROGRAM_MAX_SPAN);
    }
}

static void add_value(struct writer *writer, struct digest *digest, expr value)
{
    *ARENA_APPEND(writer->arena, digest->values, digest->n_values) = value;
}

/* A value that takes one whole word among a digest's. */
static expr as_word(struct writer *writer, expr value)
{
    expr word = ex_temporary(writer->build, 16);

    writer_set(writer, word, value);
    return word;
}

/* 'network' is the header that gives the pseudo-header and the length, if any does. */
static void write_afresh(struct writer *writer, struct occurrence owner, struct occurrence network)
{
    struct build *build = writer->build;
    const struct checksum *checksum = &owner.header->checksum;
    expr field = ex_variable(build, owner, checksum->field);
    struct digest digest = {.algorithm = PB__ALGORITHM__ALGORITHM_INTERNET,
                            .at = ex_start(build, owner),
                            .length = ex_length(build, owner)};
    expr end = EX(build, FRAME_LENGTH, NULL);

    if (network.header && network.header->extent) {
        const struct scope scope = {build, network.header->source, .self = network};
        expr extent = NULL;

        if (!infix_compile(&scope, yaml_get(network.header->declared->body, "extent"),
                           PROGRAM_MAX_VALUE_BITS, &extent))
            end = EX(build, CHOOSE, extent, EX(build, ADD, ex_start(build, network), extent), end);
    }
    if (checksum->covers_payload)
        digest.length = as_word(writer, EX(build, SUBTRACT, end, digest.at));
    if (network.header && checksum->protocol) {
        for (size_t i = 0; i < yaml_count_items(pseudo_fields(network.header)); i++)
            add_value(writer, &digest,
                      ex_variable(build, network, pseudo_field(network.header, i)));
        add_value(writer, &digest, as_word(writer, ex_constant(build, checksum->protocol)));
        add_value(writer, &digest, digest.length);
    }
    writer_set(writer, field, ex_constant(build, 0));
    writer_hash(writer, field, &digest);
    if (checksum->zero_is_none)
        writer_set(writer, field, EX(build, CHOOSE, field, field, ex_constant(build, UINT16_MAX)));
}

/* Writes one branch for each header from 'index' on that may give 'owner' its pseudo-header. */
static void write_for_networks(struct writer *writer, struct occurrence owner, size_t index)
{
    struct build *build = writer->build;

    for (; index < build->n_headers && owner.header->checksum.covers_payload; index++) {
        struct occurrence network = {&build->headers[index], owner.layer, 0};

        if (!pseudo_fields(network.header) || network.header->checksum.protocol)
            continue;

        expr encloses = EX(build, LESS, ex_start(build, network), ex_start(build, owner));
        size_t branch =
            writer_if(writer, EX(build, LOGICAL_AND, ex_present(build, network), encloses));
        write_afresh(writer, owner, network);
        branch = writer_else(writer, branch);
        write_for_networks(writer, owner, index + 1);
        writer_end(writer, branch);
        return;
    }
    write_afresh(writer, owner, (struct occurrence){0});
}

/* checksum HEADER */
int write_checksum(struct writer *writer)
{
    struct token name = writer->lexer.token;
    struct occurrence owner;

    TRY(member_read_header(&writer->scope, &writer->lexer, &owner));
    if (!owner.header->checksum.field)
        return lexer_fail(&writer->lexer, &name, "'%s' declares no 'checksum'", owner.header->name);
    write_for_networks(writer, owner, 0);
    return 0;
}
