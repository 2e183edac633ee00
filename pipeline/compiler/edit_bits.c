/* Inserts and removes bits at any offset. A data plane opens and cuts only whole bytes, so the bits
 * around the cut are moved by assignments. */
#include "pipeline/compiler/writer.h"

/* The bits that are inserted or removed. */
struct cut {
    struct writer *writer;
    struct build *build;
    struct occurrence anchor; /* Without a header, the frame. */
    uint32_t offset;
    uint32_t bits;
    expr start; /* Of the anchor, which opening bytes at that very place would move. */
    size_t branch;
};

static int start_cut(struct writer *writer, struct cut *cut)
{
    struct lexer *lexer = &writer->lexer;
    struct build *build = writer->build;
    struct token where = lexer->token;
    expr field;

    TRY(operand_read(&writer->scope, lexer, &field));
    if (field->op != PB__OP__OP_FIELD)
        return lexer_fail(lexer, &where, "for a computed place, move the cursor there first");

    const struct header *header = field->of.header;
    if (field->length % 8 && (!header || header->min_length != header->max_length ||
                              field->offset > 8 * header->min_length))
        return lexer_fail(lexer, &where,
                          "a frame is whole bytes, so %u bits can be inserted or removed only "
                          "within a header of fixed length",
                          field->length);
    *cut = (struct cut){writer,        build,         field->of,
                        field->offset, field->length, .start = ex_temporary(build, 16)};
    cut->branch = writer_if(writer, ex_present(build, cut->anchor));
    writer_set(writer, cut->start, ex_start(build, cut->anchor));
    return 0;
}

/* Opens bytes at 'offset' in the anchor, or cuts them out if 'count' is negative. */
static void resize(const struct cut *cut, uint32_t offset, int count)
{
    struct build *build = cut->build;
    struct occurrence scratch = {.header = &build->scratch};
    uint32_t size = count < 0 ? -count : count;
    expr at = EX_BY(build, ADD, cut->start, offset);
    expr yes = ex_constant(build, 1);

    if (count > 0) {
        writer_insert(cut->writer, scratch, at, ex_constant(build, size), size);
    } else if (count) {
        writer_place(cut->writer, scratch, yes, at, ex_constant(build, size), size);

        size_t branch = writer_if(cut->writer, EX(build, NOT, ex_present(build, scratch)));
        writer_drop(cut->writer, program_built_in_drop_reasons[DROP_BAD_EDIT]);
        writer_end(cut->writer, branch);
        writer_remove(cut->writer, scratch);
    }
    if (!count || !cut->anchor.header)
        return;

    /* The header grows or shrinks with bytes that lie within it. */
    expr length = ex_length(build, cut->anchor);
    expr is_within = EX_BY(build, GREATER_EQUAL, length, count < 0 ? offset + size : offset);
    writer_place(cut->writer, cut->anchor, yes, cut->start,
                 EX(build, ADD, length, EX_BY(build, MULTIPLY, is_within, (uint64_t)count)),
                 PROGRAM_PARSE_DEPTH);
}

/* Copies bits within the anchor, in the order that is safe where they overlap. */
static void shift(const struct cut *cut, uint32_t from, uint32_t to, uint32_t count)
{
    for (uint32_t done = 0; done < count; done += PROGRAM_MAX_VALUE_BITS) {
        uint32_t length = MIN(count - done, PROGRAM_MAX_VALUE_BITS);
        uint32_t skip = to < from ? done : count - done - length;

        writer_set(cut->writer, ex_field(cut->build, cut->anchor, to + skip, length),
                   ex_field(cut->build, cut->anchor, from + skip, length));
    }
}

static void clear(const struct cut *cut, uint32_t offset, uint32_t count)
{
    for (uint32_t done = 0; done < count; done += PROGRAM_MAX_VALUE_BITS)
        writer_set(cut->writer,
                   ex_field(cut->build, cut->anchor, offset + done,
                            MIN(count - done, PROGRAM_MAX_VALUE_BITS)),
                   ex_constant(cut->build, 0));
}

/* The byte up to which bits shift: the next boundary, or for a part of a byte the header's end. */
static uint32_t boundary(const struct cut *cut)
{
    return cut->bits % 8 ? cut->anchor.header->min_length : DIV_ROUND_UP(cut->offset, 8);
}

int write_insert_bits(struct writer *writer)
{
    struct cut cut;

    TRY(start_cut(writer, &cut));

    uint32_t moved = 8 * boundary(&cut) - cut.offset;
    resize(&cut, boundary(&cut), (int)DIV_ROUND_UP(cut.bits, 8));
    shift(&cut, cut.offset, cut.offset + cut.bits, moved);
    clear(&cut, cut.offset, MIN(moved, cut.bits));
    writer_end(writer, cut.branch);
    return 0;
}

int write_remove_bits(struct writer *writer)
{
    struct token where = writer->lexer.token;
    struct cut cut;

    TRY(start_cut(writer, &cut));

    uint32_t whole = cut.bits / 8;
    uint32_t end = boundary(&cut) + (cut.bits % 8 ? 0 : whole);
    if (cut.offset + cut.bits > 8 * end)
        return lexer_fail(&writer->lexer, &where, "these bits run past the end of the header");
    shift(&cut, cut.offset + cut.bits, cut.offset, 8 * end - cut.offset - cut.bits);
    clear(&cut, 8 * end - cut.bits, cut.bits % 8);
    resize(&cut, end - whole, -(int)whole);
    writer_end(writer, cut.branch);
    return 0;
}
