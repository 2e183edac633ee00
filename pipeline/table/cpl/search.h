/* Lookups in an image. Any thread may call these. */
#ifndef PIPELINE_TABLE_CPL_SEARCH_H
#define PIPELINE_TABLE_CPL_SEARCH_H

#include "pipeline/table/cpl/image.h"

typedef void search_batch(const struct image *image, const uint32_t *keys, size_t count,
                          uint32_t *values);

search_batch search_portable, search_avx2, search_avx512;

enum cpl_path search_best_path(void);

/* NULL if the processor lacks the path. */
search_batch *search_on_path(enum cpl_path path);

uint32_t search_one(const struct image *image, const uint32_t *key);

#endif
