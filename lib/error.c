#include "lib/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#undef epc_fail
#undef error_from_errno
#undef error_prefix

static void describe(struct epc_error *error, const char *cause, const char *format, va_list args)
    EPC_PRINTF(3, 0);

static void describe(struct epc_error *error, const char *cause, const char *format, va_list args)
{
    struct epc_error result;

    if (!error)
        return;
    /* Through a copy, because the arguments may point into the old message. */
    int length = vsnprintf(result.message, sizeof result.message, format, args);
    if (cause && length >= 0 && (size_t)length < sizeof result.message)
        snprintf(result.message + length, sizeof result.message - length, ": %s", cause);
    *error = result;
}

int epc_fail(struct epc_error *error, int code, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    describe(error, NULL, format, args);
    va_end(args);
    return code;
}

int error_from_errno(struct epc_error *error, const char *format, ...)
{
    int cause = errno ? errno : EIO;
    va_list args;

    va_start(args, format);
    describe(error, strerror(cause), format, args);
    va_end(args);
    return -cause;
}

int error_prefix(struct epc_error *error, int code, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    describe(error, error ? error->message : NULL, format, args);
    va_end(args);
    return code;
}
