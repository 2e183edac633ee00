#include "cli/parse_fields.h"

#include <stdlib.h>
#include <string.h>

#include "lib/yaml.h"
#include "pipeline/bits.h"
#include "pipeline/compiler/value.h"
#include "pipeline/interpreter.h"

#define MAX_HEADERS 1024 /* In one frame. */

struct column {
    const Pb__HeaderFormat *header;
    const Pb__FieldFormat *field;
    size_t next_header; /* Among the frame's. */
    uint32_t next_element;
};

struct field_reader {
    struct program *program;
    struct interpreter *interpreter;
    struct column *columns;
    size_t n_columns;
    const uint8_t *data;
    struct parsed_header headers[MAX_HEADERS];
    size_t n_headers;
    char text[VALUE_MAX_TEXT];
};

static int find_column(const Pb__Program *model, const char *header, const char *field,
                       struct column *column, struct epc_error *error)
{
    struct spelling spelling = {.name = field};

    for (size_t i = 0; i < model->n_headers; i++) {
        if (!strcmp(model->headers[i]->name, header))
            column->header = model->headers[i];
    }
    if (!column->header)
        return epc_fail(error, -EINVAL, "no 'after' leads to '%s'", header);
    for (size_t i = 0; i < column->header->n_fields; i++) {
        column->field = column->header->fields[i];
        if (!strcmp(column->field->name, field))
            return 0;
        spelling_offer(&spelling, column->field->name);
    }
    spelling_explain(&spelling, "field", error);
    return error_prefix(error, -EINVAL, "%s", header);
}

static int split_name(const char *name, char **header, struct epc_error *error)
{
    const char *dot = strchr(name, '.');

    if (!dot || strpbrk(dot + 1, ".[") || memchr(name, '[', dot - name))
        return epc_fail(error, -EINVAL,
                        "'%.64s' is not HEADER.FIELD, which shows every layer and repeat", name);
    *header = or_abort(strndup(name, dot - name));
    return 0;
}

int field_reader_create(struct source *const *sources, size_t n_sources, char *const *names,
                        size_t n_names, struct field_reader **reader, struct epc_error *error)
{
    struct field_reader *made = xcalloc(1, sizeof *made);
    char **headers = xcalloc(n_names, sizeof *headers);
    const struct compiler_options options = {
        .kept = (const char *const *)headers, .n_kept = n_names, .merges_layers = true};
    int status = 0;

    made->interpreter = interpreter_create(0);
    made->columns = xcalloc(n_names, sizeof *made->columns);
    made->n_columns = n_names;
    for (size_t i = 0; i < n_names && !status; i++)
        status = split_name(names[i], &headers[i], error);
    if (!status)
        status = compiler_compile_with(sources, n_sources, &options, &made->program, error);
    for (size_t i = 0; i < n_names; i++) {
        if (!status)
            status = find_column(made->program->model, headers[i], strchr(names[i], '.') + 1,
                                 &made->columns[i], error);
        free(headers[i]);
    }
    free(headers);
    if (status)
        field_reader_destroy(made);
    else
        *reader = made;
    return status;
}

void field_reader_destroy(struct field_reader *reader)
{
    if (!reader)
        return;
    interpreter_destroy(reader->interpreter);
    if (reader->program)
        program_unref(reader->program);
    free(reader->columns);
    free(reader);
}

void field_reader_parse(struct field_reader *reader, const uint8_t *data, size_t size)
{
    reader->data = data;
    reader->n_headers = interpreter_parse_deep(reader->interpreter, reader->program, data, size,
                                               reader->headers, MAX_HEADERS);
    for (size_t i = 0; i < reader->n_columns; i++)
        reader->columns[i].next_header = reader->columns[i].next_element = 0;
}

static void format_field(const uint8_t *header, size_t offset, const Pb__FieldFormat *field,
                         char text[VALUE_MAX_TEXT])
{
    uint8_t bytes[PROGRAM_MAX_PARAMETERS] = {0};

    for (uint32_t done = 0; done < field->bits; done += 8) {
        unsigned count = MIN(field->bits - done, 8);

        bits_put(bytes, -field->bits % 8 + done, count, bits_get(header, offset + done, count));
    }
    value_format(bytes, NULL, field->bits, field->format, text);
}

const char *field_reader_next(struct field_reader *reader, size_t index)
{
    struct column *column = &reader->columns[index];
    const Pb__FieldFormat *field = column->field;

    for (; column->next_header < reader->n_headers;
         column->next_header++, column->next_element = 0) {
        const struct parsed_header *header = &reader->headers[column->next_header];
        size_t offset = field->offset + (size_t)column->next_element * field->bits;

        if (header->slot - column->header->slot <= column->header->repeats &&
            column->next_element < MAX(field->count, 1) &&
            offset + field->bits <= (size_t)8 * header->length) {
            format_field(reader->data + header->start, offset, field, reader->text);
            column->next_element++;
            return reader->text;
        }
    }
    return NULL;
}
