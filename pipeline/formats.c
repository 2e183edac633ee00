#include "pipeline/formats.h"

#include <string.h>

const Pb__HeaderFormat *format_of_node(const Pb__Program *program, size_t node)
{
    static const Pb__HeaderFormat unnamed = {.name = "payload", .owner = ""};

    for (size_t i = 0; i < program->n_headers; i++) {
        if (program->headers[i]->slot == program->parser[node]->slot)
            return program->headers[i];
    }
    return &unnamed; /* The compiler ends some branches with a node that is no header. */
}

const Pb__FieldFormat *format_find_field(const Pb__HeaderFormat *header, const Pb__Field *field)
{
    for (size_t i = 0; i < header->n_fields; i++) {
        if (header->fields[i]->offset == field->offset && header->fields[i]->bits == field->length)
            return header->fields[i];
    }
    return NULL;
}

bool format_needs_code(const Pb__Program *program, size_t node)
{
    const Pb__HeaderFormat *header = format_of_node(program, node);

    for (size_t earlier = 0; earlier < node; earlier++) {
        if (!strcmp(format_of_node(program, earlier)->name, header->name))
            return false;
    }
    return !format_is_stock(header);
}
