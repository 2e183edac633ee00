/* What the parts of `epcctl compile` share. All of them work from the compiled program alone. */
#ifndef CLI_COMPILE_COMPILE_H
#define CLI_COMPILE_COMPILE_H

#include <jansson.h>
#include <stdio.h>

#include "pipeline/program.h"

/* formats.c */

const Pb__HeaderFormat *format_of_node(const Pb__Program *program, size_t node);

/* The field that lies exactly there, or NULL. */
const Pb__FieldFormat *format_find_field(const Pb__HeaderFormat *header, const Pb__Field *field);

/* Whether other tools need to be taught this node's header, and this is the first node with it. */
bool format_needs_code(const Pb__Program *program, size_t node);

static inline bool format_is_stock(const Pb__HeaderFormat *header)
{
    return !*header->owner;
}

/* tree.c */

json_t *tree_describe(const Pb__Program *program);
void tree_print(const json_t *description);
void tree_write_dot(const Pb__Program *program, FILE *output);

/* fpga.c */

int fpga_parse_bus_width(const char *text, unsigned *bus_width, struct epc_error *error);

/* Gives the tree with a member "circuit" for fpga_print(), or an error. 'folder' may be NULL. */
json_t *fpga_describe(struct program *program, unsigned bus_width, const char *folder);
void fpga_print(const json_t *figures);

/* translate.c */

enum language {
    LANGUAGE_LUA,
    LANGUAGE_PYTHON,
};

/* Writes one of a parser node's expressions, or 'fallback' if it is absent, as an expression in
 * which `h` is the header. The functions that it calls are in that language's template. */
void translate_expression(const Pb__Expression *expression, uint64_t fallback,
                          enum language language, FILE *output);

/* wireshark.c, scapy.c */

void wireshark_write(const Pb__Program *program, FILE *output);
void scapy_write(const Pb__Program *program, FILE *output);

#endif
