/* The files in protocols/, which are built in and are part of every compilation. */
#ifndef PIPELINE_COMPILER_STOCK_H
#define PIPELINE_COMPILER_STOCK_H

#include <stddef.h>

struct stock_file {
    const char *name;
    const char *text;
};

extern const struct stock_file stock_files[];
extern const size_t n_stock_files; /* The first has the built-in names, and no protocol. */

#endif
