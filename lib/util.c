#include "lib/util.h"

#include <ctype.h>
#include <libgen.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <time.h>

void *or_abort(void *memory)
{
    if (!memory) {
        fputs("out of memory\n", stderr);
        abort();
    }
    return memory;
}

void *xmalloc(size_t size)
{
    return or_abort(malloc(size ? size : 1));
}

void *xcalloc(size_t count, size_t size)
{
    return or_abort(calloc(count ? count : 1, size ? size : 1));
}

void *xreallocarray(void *old, size_t count, size_t size)
{
    return or_abort(reallocarray(old, count ? count : 1, size ? size : 1));
}

void *xmemdup(const void *data, size_t size)
{
    void *copy = xmalloc(size);

    if (size)
        memcpy(copy, data, size);
    return copy;
}

char *xstrdup(const char *text)
{
    return or_abort(strdup(text));
}

char *xvasprintf(const char *format, va_list args)
{
    char *text;

    return or_abort(vasprintf(&text, format, args) < 0 ? NULL : text);
}

char *xasprintf(const char *format, ...)
{
    va_list args;

    va_start(args, format);
    char *text = xvasprintf(format, args);
    va_end(args);
    return text;
}

void *array_grow(void *array, size_t count, size_t size)
{
    if (!(count & (count - 1)))
        array = xreallocarray(array, count ? 2 * count : 1, size);
    memset((char *)array + count * size, 0, size);
    return array;
}

uint64_t time_now_ns(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * UINT64_C(1000000000) + now.tv_nsec;
}

uint64_t time_now_ms(void)
{
    return time_now_ns() / 1000000;
}

void random_bytes(void *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t got = getrandom((char *)data + done, size - done, 0);

        if (got > 0) {
            done += got;
        } else if (errno != EINTR) {
            perror("getrandom");
            abort();
        }
    }
}

bool parse_number(const char *text, uint64_t max, uint64_t *value)
{
    bool hex = text[0] == '0' && tolower((unsigned char)text[1]) == 'x';
    char *end;

    if (!isdigit((unsigned char)text[0]))
        return false;
    errno = 0;
    *value = strtoull(text, &end, hex ? 16 : 10);
    return !errno && !*end && *value <= max;
}

char *path_beside_program(const char *relative)
{
    char *program = realpath("/proc/self/exe", NULL);
    char *path = xasprintf("%s/%s", program ? dirname(program) : ".", relative);

    free(program);
    return path;
}

int read_file(const char *path, size_t limit, char **text, size_t *size, struct epc_error *error)
{
    FILE *file = fopen(path, "re");
    int status = 0;

    if (!file)
        return error_from_errno(error, "%s", path);

    char *contents = xmalloc(limit + 2);
    size_t length = fread(contents, 1, limit + 1, file);
    if (ferror(file))
        status = error_from_errno(error, "%s", path);
    else if (length > limit)
        status = epc_fail(error, -EFBIG, "%s: larger than the limit of %zu bytes", path, limit);
    fclose(file);
    if (status) {
        free(contents);
        return status;
    }
    contents[length] = '\0';
    *text = xreallocarray(contents, length + 1, 1);
    *size = length;
    return 0;
}
