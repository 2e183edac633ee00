/* Long options, with the same one-line errors in every program. */
#ifndef LIB_FLAGS_H
#define LIB_FLAGS_H

#include <getopt.h>

#include "lib/util.h"

/* From a flag_fn: all is well, but read no further. */
#define FLAGS_STOP 1

/* To a flag_fn: the value is an argument that belongs to no option. */
#define FLAGS_OPERAND 1

/* Returns 0, FLAGS_STOP or a negative errno. */
typedef int flag_fn(void *context, int flag, const char *value, struct epc_error *error);

/* Calls 'take' for each option, with its 'val'. Any other argument is an error. */
int flags_parse(int argc, char **argv, const struct option *flags, flag_fn *take, void *context,
                struct epc_error *error);

/* Likewise, but other arguments may stand anywhere, and are taken as FLAGS_OPERAND. */
int flags_parse_with_operands(int argc, char **argv, const struct option *flags, flag_fn *take,
                              void *context, struct epc_error *error);

#endif
