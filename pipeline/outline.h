/* A program's protocol tree, tables and memory as JSON. */
#ifndef PIPELINE_OUTLINE_H
#define PIPELINE_OUTLINE_H

#include <jansson.h>

#include "pipeline/program.h"

/* {"parser", "tables", "memory"}. The parser's nodes refer to each other by index; 0 is the root.
 */
json_t *outline_program(const Pb__Program *program);

json_t *outline_parser_node(const Pb__Program *program, size_t index);

#endif
