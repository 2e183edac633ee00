/* Small helpers that everything uses. The x functions abort when memory runs out. */
#ifndef LIB_UTIL_H
#define LIB_UTIL_H

#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "lib/error.h"

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))
#define DIV_ROUND_UP(x, y) (((x) + (y)-1) / (y))
#define HUGE_PAGE_SIZE ((size_t)2 << 20)
#define UNUSED __attribute__((unused))
#define NEVER_NULL __attribute__((returns_nonnull))
#ifndef MIN
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#endif

#define SWAP(type, a, b)                                                                           \
    do {                                                                                           \
        type spare = (a);                                                                          \
        (a) = (b);                                                                                 \
        (b) = spare;                                                                               \
    } while (0)

/* For what a library has allocated. */
void *or_abort(void *memory) NEVER_NULL;

void *xmalloc(size_t size) NEVER_NULL;
void *xcalloc(size_t count, size_t size) NEVER_NULL;
void *xreallocarray(void *old, size_t count, size_t size) NEVER_NULL;
void *xmemdup(const void *data, size_t size) NEVER_NULL;
char *xstrdup(const char *text) NEVER_NULL;
char *xasprintf(const char *format, ...) EPC_PRINTF(1, 2) NEVER_NULL;
char *xvasprintf(const char *format, va_list args) EPC_PRINTF(1, 0) NEVER_NULL;

/* Makes room for one more element after the first 'count', and zeroes it. The capacity is implied:
 * the array doubles whenever 'count' is a power of two. */
void *array_grow(void *array, size_t count, size_t size) NEVER_NULL;

/* Appends a zeroed element to 'array', which starts as NULL, and gives a pointer to it. */
#define ARRAY_APPEND(array, count)                                                                 \
    ((array) = array_grow(array, count, sizeof *(array)), &(array)[(count)++])

/* On the monotonic clock. */
uint64_t time_now_ns(void);
uint64_t time_now_ms(void);

/* Fills 'data' from the kernel's cryptographic generator. */
void random_bytes(void *data, size_t size);

/* Reads all of 'text' as a decimal or 0x number from 0 to 'max'. */
bool parse_number(const char *text, uint64_t max, uint64_t *value);

/* 'relative' to the directory of the running program, whether built or installed. Free it. */
char *path_beside_program(const char *relative);

/* Reads a whole file of at most 'limit' bytes. The caller frees '*text', which ends in a zero. */
int read_file(const char *path, size_t limit, char **text, size_t *size, struct epc_error *error);

#endif
