#include "pipeline/compiler/fpga/parse_rows.h"

#include <string.h>

#include "pipeline/bits.h"

#define TYPE_NIBBLES 2

static struct row offset_row(const struct circuit *circuit, const struct extraction *extraction)
{
    struct row row = {0};

    row_append(&row, extraction->first, 8);
    for (unsigned i = 0; i < circuit->parse_fields; i++)
        row_append(&row, i < extraction->n_fields ? extraction->offsets[i] - extraction->first : 0,
                   __builtin_ctz(circuit->bus_width / 8));
    return row;
}

static void append_measure(struct row *row, const struct piece *piece, unsigned start,
                           const struct measure *measure)
{
    unsigned field = 0, below = 0;

    if (measure->bits) {
        unsigned end = 8 * start + measure->offset + measure->bits;

        field = piece_find_field(piece, start + measure->offset / 8, (end - 1) / 8);
        below = 8 * piece->extraction.offsets[field] + 16 - end;
    }
    row_append(row, field, 3);
    row_append(row, bits_mask(measure->bits) << below, 16);
    row_append(row, MEASURE_MAX_SCALE + below - measure->scale, 5);
    row_append(row, measure->add, 16);
    row_append(row, measure->align, 3);
    row_append(row, measure->zero_is_most, 1);
}

static struct row field_row(const struct parse_rows *rows, const struct piece *piece,
                            const struct path *path, size_t next_type)
{
    static const struct outcome narrowing = {.limit.add = MEASURE_MAX, .advance = OUTCOME_NONE};
    unsigned count = path->n_headers, start = count ? path->headers[count - 1].start : 0;
    const struct outcome *last = count ? path->headers[count - 1].outcome : &narrowing;
    struct row row = {0};

    row_append(&row, path->next != OUTCOME_NONE, 1);
    row_append(&row, last->is_malformed, 1);
    row_append(&row, last->advance != OUTCOME_NONE, 1);
    row_append(&row, last->is_bounded, 1);
    row_append(&row, count, 3);
    row_append(&row, next_type, 6);
    row_append(&row, MAX(last->advance, 0), 10);
    row_append(&row, path->reach, 10);
    append_measure(&row, piece, start, &last->length);
    append_measure(&row, piece, start, &last->limit);
    for (unsigned i = 0; i < rows->circuit->parse_headers; i++) {
        row_append(&row,
                   i < count
                       ? slots_of_node(rows->slots, rows->program->parser[path->headers[i].node])
                       : 0,
                   rows->circuit->parse_slots);
        row_append(&row, i + 1 < count ? path->headers[i].outcome->length.add : 0, 10);
    }
    return row;
}

static void write_tcam_row(const struct parse_rows *rows, unsigned unit, unsigned index,
                           size_t type, const struct path *path)
{
    for (unsigned i = 0; i < TYPE_NIBBLES + 4 * rows->circuit->parse_fields; i++)
        image_set_column(rows->image, image_address(unit, MEMORY_TCAM, 0, 16 * i), index,
                         i < TYPE_NIBBLES ? 1 << (type >> 4 * i & 0xf)
                                          : path->values[i - TYPE_NIBBLES]);
}

void parse_rows_write_type(const struct parse_rows *rows, unsigned stage, size_t type,
                           const struct piece *piece)
{
    struct row row = offset_row(rows->circuit, &piece->extraction);

    image_store(rows->image, image_address(UNIT_PARSER + stage, MEMORY_PROGRAM, 0, type), &row);
}

void parse_rows_write_path(const struct parse_rows *rows, unsigned stage, unsigned index,
                           size_t type, const struct piece *piece, const struct path *path,
                           size_t next_type)
{
    struct row row = field_row(rows, piece, path, next_type);

    image_store(rows->image, image_address(UNIT_PARSER + stage, MEMORY_RESULTS, 0, index), &row);
    write_tcam_row(rows, UNIT_PARSER + stage, index, type, path);
}

void parse_rows_write_nothing(const struct parse_rows *rows)
{
    struct path path = {.next = OUTCOME_NONE};

    memset(path.values, 0xff, sizeof path.values);
    parse_rows_write_path(rows, 0, 0, 0, &(struct piece){0}, &path, 0);
}

unsigned parse_rows_type_bits(const struct parse_rows *rows)
{
    return offset_row(rows->circuit, &(struct extraction){0}).bits;
}

unsigned parse_rows_path_bits(const struct parse_rows *rows)
{
    return field_row(rows, &(struct piece){0}, &(struct path){0}, 0).bits;
}
