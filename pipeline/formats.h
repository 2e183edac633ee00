/* Finds the names of what a program's parser refers to by number. */
#ifndef PIPELINE_FORMATS_H
#define PIPELINE_FORMATS_H

#include "pipeline/program.h"

const Pb__HeaderFormat *format_of_node(const Pb__Program *program, size_t node);

/* The field that lies exactly there, or NULL. */
const Pb__FieldFormat *format_find_field(const Pb__HeaderFormat *header, const Pb__Field *field);

/* Whether other tools need to be taught this node's header, and this is the first node with it. */
bool format_needs_code(const Pb__Program *program, size_t node);

static inline bool format_is_stock(const Pb__HeaderFormat *header)
{
    return !*header->owner;
}

#endif
