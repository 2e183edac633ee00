/* What the parts of `epcctl compile` share. All of them work from the compiled program alone. */
#ifndef CLI_COMPILE_COMPILE_H
#define CLI_COMPILE_COMPILE_H

#include <stdio.h>

#include "pipeline/formats.h"
#include "pipeline/outline.h"

/* tree.c */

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
