/* Writes the memories of a parse stage, as rtl/parser/epc_parse_stage.v reads them. */
#ifndef PIPELINE_COMPILER_FPGA_PARSE_ROWS_H
#define PIPELINE_COMPILER_FPGA_PARSE_ROWS_H

#include "pipeline/compiler/fpga/image.h"
#include "pipeline/compiler/fpga/piece.h"
#include "pipeline/compiler/fpga/slots.h"

struct parse_rows {
    const Pb__Program *program;
    const struct circuit *circuit;
    const struct slots *slots;
    struct image *image;
};

/* A row of the offset RAM. */
void parse_rows_write_type(const struct parse_rows *rows, unsigned stage, size_t type,
                           const struct piece *piece);

/* Row 'index' of the TCAM and of the field RAM. */
void parse_rows_write_path(const struct parse_rows *rows, unsigned stage, unsigned index,
                           size_t type, const struct piece *piece, const struct path *path,
                           size_t next_type);

/* A parser that ends before its first header. */
void parse_rows_write_nothing(const struct parse_rows *rows);

/* The widths of the offset RAM and of the field RAM. */
unsigned parse_rows_type_bits(const struct parse_rows *rows);
unsigned parse_rows_path_bits(const struct parse_rows *rows);

#endif
