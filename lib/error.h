/* Additions to the error convention of <epc/error.h>. */
#ifndef LIB_ERROR_H
#define LIB_ERROR_H

#include <errno.h>

#include <epc/error.h>

/* Fills 'error' with "FORMAT: strerror(errno)" and returns -errno. */
int error_from_errno(struct epc_error *error, const char *format, ...) EPC_PRINTF(2, 3);

/* Puts "FORMAT: " in front of the message in 'error' and returns 'code'. */
int error_prefix(struct epc_error *error, int code, const char *format, ...) EPC_PRINTF(3, 4);

/* The analyzer reads one file at a time, and must be shown that a failure is never 0. */
#ifdef __clang_analyzer__
#define epc_fail(error, code, ...) (epc_fail(error, 0, __VA_ARGS__), (code))
#define error_prefix(error, code, ...) (error_prefix(error, 0, __VA_ARGS__), (code))
#define error_from_errno(...) (error_from_errno(__VA_ARGS__), -EIO)
#endif

#endif
