/* The secret that clients of the northbound API may bring, as a file holds it. */
#ifndef LIB_TOKEN_H
#define LIB_TOKEN_H

#include "lib/util.h"

#define TOKEN_MIN_LENGTH 16
#define TOKEN_MAX_LENGTH 1024

/* The caller frees '*token'. */
int token_read(const char *path, char **token, struct epc_error *error);

#endif
