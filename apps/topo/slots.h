/* Arrays that grow on demand, such as those indexed by a node's slot. */
#ifndef APPS_TOPO_SLOTS_H
#define APPS_TOPO_SLOTS_H

#include <stdlib.h>
#include <string.h>

/* Gives 'array' with room for 'index', zeroing what is new. Like the controller, it aborts when
 * memory runs out. */
static inline void *slots_reach(void *array, size_t *count, size_t index, size_t size)
{
    if (index < *count)
        return array;

    size_t wanted = index < 2 * *count ? 2 * *count : index + 1;
    char *grown = reallocarray(array, wanted, size);
    if (!grown)
        abort();
    memset(grown + *count * size, 0, (wanted - *count) * size);
    *count = wanted;
    return grown;
}

#endif
