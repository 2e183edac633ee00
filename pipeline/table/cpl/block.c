#include "pipeline/table/cpl/block.h"

#include <stdlib.h>
#include <sys/mman.h>

#define HUGE_FROM (HUGE_PAGE_SIZE / 2)

static size_t whole_pages(size_t size)
{
    return DIV_ROUND_UP(size, HUGE_PAGE_SIZE) * HUGE_PAGE_SIZE;
}

void *block_alloc(size_t size)
{
    if (size < HUGE_FROM)
        return xcalloc(1, size);

    size = whole_pages(size);

    char *start = mmap(NULL, size + HUGE_PAGE_SIZE, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    size_t skipped = -(uintptr_t)or_abort(start == MAP_FAILED ? NULL : start) % HUGE_PAGE_SIZE;

    if (skipped)
        munmap(start, skipped);
    munmap(start + skipped + size, HUGE_PAGE_SIZE - skipped);
    madvise(start + skipped, size, MADV_HUGEPAGE); /* Small pages will do if this fails. */
    return start + skipped;
}

void block_free(void *block, size_t size)
{
    if (size < HUGE_FROM)
        free(block);
    else
        munmap(block, whole_pages(size));
}
