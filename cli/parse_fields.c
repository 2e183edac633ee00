#include "cli/parse_fields.h"

#include <stdlib.h>
#include <string.h>

#include "lib/yaml.h"
#include "pipeline/bits.h"
#include "pipeline/compiler/value.h"
#include "pipeline/interpreter.h"

#define MAX_HEADERS 1024 /* In one frame. */

/* So that the output equals tshark's. It shows no field of these headers unless it has so many of
 * their bytes, and it takes the addresses in front of a FabricPath tag for a part of that. */
static const struct {
    const char *header;
    uint32_t bytes;
} least_shown[] = {{"ethernet", 14}, {"mpls", 4}, {"tcp", 4}, {"udp", 4}};
#define OWNS_ADDRESSES "fabricpath"

struct column {
    const Pb__HeaderFormat *header;
    const Pb__FieldFormat *field;
    uint32_t least_bytes;
    const Pb__HeaderFormat *hidden_by; /* If that follows. May be NULL. */
    size_t next_header;                /* Among the frame's. */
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

static const Pb__HeaderFormat *find_header(const Pb__Program *model, const char *name)
{
    for (size_t i = 0; i < model->n_headers; i++) {
        if (!strcmp(model->headers[i]->name, name))
            return model->headers[i];
    }
    return NULL;
}

static int find_column(const Pb__Program *model, const char *header, const char *field,
                       struct column *column, struct epc_error *error)
{
    struct spelling spelling = {.name = field};

    for (size_t i = 0; i < ARRAY_SIZE(least_shown); i++) {
        if (!strcmp(least_shown[i].header, header))
            column->least_bytes = least_shown[i].bytes;
    }
    if (!strcmp(header, "ethernet"))
        column->hidden_by = find_header(model, OWNS_ADDRESSES);
    column->header = find_header(model, header);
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

static bool is_a(const struct parsed_header *header, const Pb__HeaderFormat *format)
{
    return format && header->slot - format->slot <= format->repeats;
}

static bool is_shown(const struct field_reader *reader, const struct column *column)
{
    const struct parsed_header *header = &reader->headers[column->next_header];

    return is_a(header, column->header) && header->length >= column->least_bytes &&
           (column->next_header + 1 == reader->n_headers || !is_a(header + 1, column->hidden_by));
}

const char *field_reader_next(struct field_reader *reader, size_t index)
{
    struct column *column = &reader->columns[index];
    const Pb__FieldFormat *field = column->field;

    for (; column->next_header < reader->n_headers;
         column->next_header++, column->next_element = 0) {
        const struct parsed_header *header = &reader->headers[column->next_header];
        size_t offset = field->offset + (size_t)column->next_element * field->bits;

        if (is_shown(reader, column) && column->next_element < MAX(field->count, 1) &&
            offset + field->bits <= (size_t)8 * header->length) {
            format_field(reader->data + header->start, offset, field, reader->text);
            column->next_element++;
            return reader->text;
        }
    }
    return NULL;
}
