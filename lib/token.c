#include "lib/token.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define BYTE_ORDER_MARK "\xef\xbb\xbf"
#define SPACE " \t\r\n"
#define MAX_FILE_SIZE 4096

int token_read(const char *path, char **token, struct epc_error *error)
{
    size_t length = 0;
    size_t size;
    char *text;
    int status = read_file(path, MAX_FILE_SIZE, &text, &size, error);

    if (status)
        return status;

    const char *start = text;
    if (!strncmp(start, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)))
        start += strlen(BYTE_ORDER_MARK);
    start += strspn(start, SPACE);
    while (isgraph((unsigned char)start[length]))
        length++;

    const char *end = start + length + strspn(start + length, SPACE);
    if (end == text + size && length >= TOKEN_MIN_LENGTH && length <= TOKEN_MAX_LENGTH)
        *token = or_abort(strndup(start, length));
    else
        status = epc_fail(
            error, -EINVAL,
            "%s must hold one word of %d to %d ASCII characters; `openssl rand -hex 32` makes one",
            path, TOKEN_MIN_LENGTH, TOKEN_MAX_LENGTH);
    free(text);
    return status;
}
