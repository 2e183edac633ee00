/* Zeroed memory that lies on huge pages once it is large enough to gain from them. */
#ifndef PIPELINE_TABLE_CPL_BLOCK_H
#define PIPELINE_TABLE_CPL_BLOCK_H

#include "lib/util.h"

void *block_alloc(size_t size) NEVER_NULL;
void block_free(void *block, size_t size);

#endif
